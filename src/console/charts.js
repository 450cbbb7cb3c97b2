// The outcome and latency charts.

import { el, fill, svg } from "./dom.js";

/**
 * @typedef {import("./types.js").Slice} Slice
 * @typedef {{name: string, tone: string}} Series
 * @typedef {{slice: Slice, x: number}} Column
 * @typedef {{columns: Column[], columnWidth: number, minutes: number}} Timeline
 */

const SLICE_MS = 5000;
const SLICES_A_MINUTE = 12;
const MAX_SLICES = 120;

const WIDTH = 440;
const HEIGHT = 160;
// The edges of the plot, within the picture.
const LEFT = 34;
const TOP = 8;
const BOTTOM = 138;

/** In the order of a slice's `outcomes`. */
const OUTCOMES = [
  { name: "accepted", tone: "good" },
  { name: "rejected", tone: "bad" },
  { name: "unknown", tone: "warn" },
  { name: "not sent", tone: "dim" },
];
/** @type {(Series & {key: "venue_us" | "added_us"})[]} */
const LATENCIES = [
  { name: "at the venue", tone: "info", key: "venue_us" },
  { name: "added by ordermux", tone: "good", key: "added_us" },
];

/**
 * @param {Slice[]} slices
 * @returns {void}
 */
export function showCharts(slices) {
  const timeline = layOut(slices);
  showOutcomes(timeline);
  showLatency(timeline);
}

/**
 * Places the slices on an axis of whole minutes that ends now.
 * @param {Slice[]} slices
 * @returns {Timeline}
 */
function layOut(slices) {
  const now = Math.floor(Date.now() / SLICE_MS) * SLICE_MS;
  const newest = Math.max(now, ...slices.map((slice) => slice.from));
  const age = (/** @type {Slice} */ slice) => (newest - slice.from) / SLICE_MS;
  const recent = slices.filter((slice) => age(slice) < MAX_SLICES);
  const oldestAge = Math.max(0, ...recent.map(age));
  const minutes = Math.ceil((oldestAge + 1) / SLICES_A_MINUTE);
  const columnWidth = (WIDTH - LEFT) / (minutes * SLICES_A_MINUTE);
  const columns = recent.map((slice) => ({ slice, x: WIDTH - (age(slice) + 0.5) * columnWidth }));
  return { columns, columnWidth, minutes };
}

/**
 * @param {Timeline} timeline
 * @returns {void}
 */
function showOutcomes({ columns, columnWidth, minutes }) {
  const totals = columns.map(({ slice }) => slice.outcomes.reduce((sum, count) => sum + count));
  const highest = axisEnd(totals);
  const width = 0.76 * columnWidth;
  const bars = [];
  for (const { slice, x } of columns) {
    let y = BOTTOM;
    for (const [index, { tone }] of OUTCOMES.entries()) {
      const height = heightOf(slice.outcomes[index] ?? 0, highest);
      y -= height;
      bars.push(svg("rect", { class: tone, x: x - width / 2, y, width, height }));
    }
  }
  draw("outcomes", [...axes(highest, minutes), ...bars], OUTCOMES);
}

/**
 * @param {Timeline} timeline
 * @returns {void}
 */
function showLatency({ columns, minutes }) {
  const timed = columns.filter(({ slice }) => slice.requests > 0);
  const means = LATENCIES.flatMap(({ key }) => timed.map(({ slice }) => meanMs(slice, key)));
  const highest = axisEnd(means);
  const lines = [];
  for (const { tone, key } of LATENCIES) {
    const points = timed.map(({ slice, x }) => {
      return { cx: x, cy: BOTTOM - heightOf(meanMs(slice, key), highest) };
    });
    const path = svg("polyline", { points: points.map(({ cx, cy }) => `${cx},${cy}`).join(" ") });
    const dots = points.map((point) => svg("circle", { ...point, r: 2 }));
    lines.push(svg("g", { class: tone }, path, ...dots));
  }
  draw("latency", [...axes(highest, minutes), ...lines], LATENCIES);
}

/**
 * @param {Slice} slice
 * @param {"venue_us" | "added_us"} key
 * @returns {number}
 */
function meanMs(slice, key) {
  return slice[key] / slice.requests / 1000;
}

/**
 * @param {number} value
 * @param {number} highest
 * @returns {number}
 */
function heightOf(value, highest) {
  return (value / highest) * (BOTTOM - TOP);
}

/**
 * @param {number[]} values
 * @returns {number} A round number that covers them all and halves neatly.
 */
function axisEnd(values) {
  const highest = Math.max(1, ...values);
  const unit = 10 ** Math.floor(Math.log10(highest));
  const steps = [2, 4, 6, 8].find((steps) => steps * unit >= highest) ?? 10;
  return steps * unit;
}

/**
 * @param {number} highest
 * @param {number} minutes
 * @returns {SVGElement[]}
 */
function axes(highest, minutes) {
  const marks = [];
  for (const value of [0, highest / 2, highest]) {
    const y = BOTTOM - heightOf(value, highest);
    marks.push(svg("line", { x1: LEFT, x2: WIDTH, y1: y, y2: y }));
    marks.push(svg("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, String(value)));
  }
  marks.push(svg("text", { x: LEFT, y: BOTTOM + 15 }, `${minutes} min ago`));
  marks.push(svg("text", { x: WIDTH, y: BOTTOM + 15, "text-anchor": "end" }, "now"));
  return marks;
}

/**
 * @param {string} id
 * @param {SVGElement[]} marks
 * @param {Series[]} series
 * @returns {void}
 */
function draw(id, marks, series) {
  const attributes = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": id };
  const legend = series.map(({ name, tone }) => el("span", tone, name));
  fill(id, svg("svg", attributes, ...marks), el("div", "legend", ...legend));
}
