// The outcome and latency charts.

import { el, fill } from "./dom.js";

/** @typedef {{from: number, outcomes: number[], requests: number, added_us: number, venue_us: number}} Slice */

const SLICE_MS = 5000;
const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [440, 160, 34, 8, 138];
const OUTCOMES = [["accepted", "good"], ["rejected", "bad"], ["unknown", "warn"], ["not sent", "dim"]];

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {SVGElement}
 */
function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/**
 * @param {number} highest
 * @returns {number} A round number that halves neatly.
 */
function ceiling(highest) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return unit * ([2, 4, 6, 8, 10].find((step) => step * unit >= highest) ?? 10);
}

/**
 * @param {string} id
 * @param {number} top
 * @param {number} slices
 * @param {SVGElement[]} marks
 * @param {string[][]} legend
 * @returns {void}
 */
function draw(id, top, slices, marks, legend) {
  const grid = [0, 0.5, 1].flatMap((part) => {
    const y = BOTTOM - part * (BOTTOM - TOP);
    return [svg("line", { x1: LEFT, x2: WIDTH, y1: y, y2: y }), svg("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, String(top * part))];
  });
  const ends = [
    svg("text", { x: LEFT, y: BOTTOM + 15 }, `${(slices * SLICE_MS) / 60000} min ago`),
    svg("text", { x: WIDTH, y: BOTTOM + 15, "text-anchor": "end" }, "now"),
  ];
  const chart = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": id }, ...grid, ...ends, ...marks);
  fill(id, chart, el("div", "legend", ...legend.map(([name = "", tone = ""]) => el("span", tone, name))));
}

/**
 * @param {Slice[]} all
 * @returns {void}
 */
export function showCharts(all) {
  const newest = Math.max(Math.floor(Date.now() / SLICE_MS) * SLICE_MS, ...all.map((slice) => slice.from));
  const age = (/** @type {Slice} */ slice) => (newest - slice.from) / SLICE_MS;
  const recent = all.filter((slice) => age(slice) < 120);
  const slices = 12 * Math.ceil(Math.max(1, ...recent.map((slice) => age(slice) + 1)) / 12);
  const width = (WIDTH - LEFT) / slices;
  const x = (/** @type {Slice} */ slice) => WIDTH - (age(slice) + 0.5) * width;

  const most = ceiling(Math.max(0, ...recent.map((slice) => slice.outcomes.reduce((sum, count) => sum + count))));
  const bars = recent.flatMap((slice) => {
    let y = BOTTOM;
    return slice.outcomes.map((count, kind) => {
      const height = (count / most) * (BOTTOM - TOP);
      y -= height;
      return svg("rect", { class: OUTCOMES[kind]?.[1] ?? "", x: x(slice) - 0.38 * width, y, width: 0.76 * width, height });
    });
  });
  draw("outcomes", most, slices, bars, OUTCOMES);

  const timed = recent.filter((slice) => slice.requests > 0);
  const mean = (/** @type {Slice} */ slice, /** @type {"added_us" | "venue_us"} */ key) => slice[key] / slice.requests / 1000;
  const slowest = ceiling(Math.max(0, ...timed.flatMap((slice) => [mean(slice, "added_us"), mean(slice, "venue_us")])));
  const line = (/** @type {"added_us" | "venue_us"} */ key, /** @type {string} */ tone) => {
    const points = timed.map((slice) => ({ cx: x(slice), cy: BOTTOM - (mean(slice, key) / slowest) * (BOTTOM - TOP) }));
    const path = svg("polyline", { points: points.map(({ cx, cy }) => `${cx},${cy}`).join(" ") });
    return svg("g", { class: tone }, path, ...points.map((point) => svg("circle", { ...point, r: 2 })));
  };
  draw("latency", slowest, slices, [line("venue_us", "info"), line("added_us", "good")], [["at the venue", "info"], ["added by ordermux", "good"]]);
}
