// The day so far: profit, turnover, and a chart of both. Only its coordinates are floats.

import { read } from "./api.js";
import { profitCurve } from "./day.js";
import { multiply, round, sign, sum } from "./decimal.js";
import { el, fill, isShown, svg } from "./dom.js";
import { feed } from "./feed.js";
import { counted, moneyText, profit, timeText } from "./format.js";
import { marketKey } from "./state.js";

/**
 * @typedef {import("./day.js").Point} Point
 * @typedef {import("./types.js").Fill} Fill
 * @typedef {import("./types.js").Position} Position
 * @typedef {{positions: Position[], fills: Fill[], foreignMarkets: number, isPartial: boolean}} Day
 */

const MAX_FILLS = 1000;
const SHORTEST_SPAN_MS = 60000;
const BARS = 40;

const WIDTH = 360;
const HEIGHT = 220;
const LEFT = 4;
const RIGHT = 308;
const LINE_TOP = 10;
const LINE_BOTTOM = 150;
const BARS_TOP = 164;
const BARS_BOTTOM = 200;

/**
 * @param {AbortSignal} signal
 * @returns {Promise<Day>}
 */
async function readDay(signal) {
  const from = `${new Date().toISOString().slice(0, 10)}T00:00:00Z`;
  /** @type {import("./types.js").Fills} */
  const page = await read("/v1/fills", { from, limit: String(MAX_FILLS) }, signal);
  /** @type {{positions: Position[]}} */
  const { positions } = await read("/v1/positions", {}, signal);
  const foreign = new Set(positions.filter((position) => !position.in_dollars).map(marketKey));
  return {
    positions: positions.filter((position) => position.in_dollars),
    fills: page.fills.filter((trade) => !foreign.has(marketKey(trade))),
    foreignMarkets: foreign.size,
    isPartial: page.next_cursor !== null,
  };
}

/**
 * @param {Fill} trade
 * @returns {string}
 */
function valueOf({ price, size }) {
  return multiply(price ?? "0", size);
}

/**
 * @param {Point[]} points
 * @param {(at: number) => number} xOf
 * @returns {SVGElement[]}
 */
function profitLine(points, xOf) {
  const values = points.map((point) => Number(point.profit));
  const highest = Math.max(0, ...values);
  const lowest = Math.min(0, ...values);
  const yOf = (/** @type {number} */ value) => {
    return LINE_BOTTOM - ((value - lowest) / (highest - lowest || 1)) * (LINE_BOTTOM - LINE_TOP);
  };

  const marks = [];
  const levels = ["0"];
  for (const extreme of [highest, lowest]) {
    const exact = points[values.indexOf(extreme)]?.profit;
    if (exact && Math.abs(yOf(extreme) - yOf(0)) > 14) levels.push(round(exact, 2));
  }
  for (const level of levels) {
    const y = yOf(Number(level));
    marks.push(svg("line", { x1: LEFT, x2: RIGHT, y1: y, y2: y }));
    marks.push(svg("text", { x: RIGHT + 6, y: y + 4 }, level));
  }

  const line = points.map((point) => `${xOf(point.at)},${yOf(Number(point.profit))}`).join(" ");
  const area = `${xOf(points[0]?.at ?? 0)},${yOf(0)} ${line} ${RIGHT},${yOf(0)}`;
  const last = points.at(-1)?.profit ?? "0";
  const shapes = [
    svg("polygon", { points: area }),
    svg("polyline", { points: line }),
    svg("circle", { cx: RIGHT, cy: yOf(Number(last)), r: 3 }),
  ];
  return [...marks, svg("g", { class: sign(last) < 0 ? "bad" : "good" }, ...shapes)];
}

/**
 * @param {Fill[]} fills
 * @param {(at: number) => number} xOf
 * @returns {SVGElement[]}
 */
function turnoverBars(fills, xOf) {
  const width = (RIGHT - LEFT) / BARS;
  /** @type {number[]} */
  const totals = Array(BARS).fill(0);
  for (const trade of fills) {
    const index = Math.min(BARS - 1, Math.floor((xOf(Date.parse(trade.at)) - LEFT) / width));
    totals[index] = (totals[index] ?? 0) + Number(valueOf(trade));
  }
  const largest = Math.max(...totals) || 1;
  const bars = totals.map((total, index) => {
    const height = total > 0 ? Math.max(1, (total / largest) * (BARS_BOTTOM - BARS_TOP)) : 0;
    const x = LEFT + index * width;
    return svg("rect", { class: "info", x, y: BARS_BOTTOM - height, width: width - 2, height });
  });
  const base = svg("line", { x1: LEFT, x2: RIGHT, y1: BARS_BOTTOM, y2: BARS_BOTTOM });
  return [base, ...bars, svg("text", { x: RIGHT + 6, y: BARS_BOTTOM }, "traded")];
}

/**
 * @param {Day} day
 * @returns {Element}
 */
function chart({ positions, fills }) {
  const times = fills.map((trade) => Date.parse(trade.at));
  if (times.length === 0) return el("p", "empty", "No fill today.");
  const now = Math.max(Date.now(), ...times);
  const start = Math.min(now - SHORTEST_SPAN_MS, ...times);
  const xOf = (/** @type {number} */ at) => LEFT + ((at - start) / (now - start)) * (RIGHT - LEFT);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Today's profit and turnover" },
    ...profitLine(profitCurve(positions, fills, { start, end: now, steps: 2 * BARS }), xOf),
    ...turnoverBars(fills, xOf),
    svg("text", { x: LEFT, y: HEIGHT - 4 }, timeText(start)),
    svg("text", { x: RIGHT, y: HEIGHT - 4, "text-anchor": "end" }, "now"),
  );
}

/**
 * @param {Day} day
 * @returns {void}
 */
function show(day) {
  const { positions, fills, foreignMarkets, isPartial } = day;
  const total = (/** @type {"day_pnl" | "unrealized_pnl"} */ name) => {
    const known = positions.flatMap((position) => position[name] ?? []);
    return profit(known.length === 0 && positions.length > 0 ? null : sum(known));
  };
  const traded = moneyText(round(sum(fills.map(valueOf)), 2));
  const figures = {
    Profit: total("day_pnl"),
    Unrealized: total("unrealized_pnl"),
    Traded: isPartial ? `over ${traded}` : traded,
  };
  const nodes = Object.entries(figures).map(([name, figure]) => {
    return el("div", "", el("small", "dim", name), el("b", "", figure));
  });
  fill("today-figures", ...nodes);
  fill("today-chart", chart(day));

  const notes = fills.length > 0 ? ["The line is estimated from the fills' prices."] : [];
  const unpriced = positions.filter((position) => position.day_pnl === null).length;
  if (unpriced > 0) notes.push(`Left out: ${counted(unpriced, "position")} with no price.`);
  if (foreignMarkets > 0)
    notes.push(`Left out: ${counted(foreignMarkets, "market")} not in dollars.`);
  if (isPartial) notes.push(`Only the newest ${MAX_FILLS} fills are drawn.`);
  fill("today-note", notes.join(" "));
}

feed({
  everyMs: 4000,
  isWanted: () => isShown("today-chart"),
  read: readDay,
  show,
  errorLine: "today-error",
});
