// How a status, an error, a market, an amount and a time are shown, wherever they appear.

import { normal, places, round, sign } from "./decimal.js";
import { el } from "./dom.js";

export const NOTHING = "–";
const TOKEN_ID = /^\d{21,}$/;

/** @type {Record<string, string>} */
const TONES = {
  up: "good",
  filled: "good",
  open: "info",
  pending: "info",
  sending: "info",
  unknown: "warn",
  no_answer: "warn",
  paused: "warn",
  failing: "warn",
  suspected: "warn",
  confirmed: "bad",
  rejected: "bad",
  not_sent: "bad",
  cut_off: "bad",
  halted: "bad",
};

/**
 * @param {string} word An order's status, or a venue's health.
 * @returns {HTMLElement}
 */
export function badge(word) {
  return el("span", `badge ${TONES[word] ?? "dim"}`, word.replace("_", " "));
}

/**
 * @param {string} side
 * @returns {HTMLElement}
 */
export function sideText(side) {
  return el("span", side.toLowerCase() === "buy" ? "good" : "bad", side);
}

/**
 * @param {import("./types.js").Problem | null} problem
 * @returns {string}
 */
export function problemText(problem) {
  if (!problem) return "";
  return `${problem.code}: ${problem.venue_message ?? problem.message}`;
}

/**
 * @param {import("./types.js").VenueError[]} errors
 * @returns {HTMLElement[]}
 */
export function venueErrors(errors) {
  return errors.map(({ venue, error }) => el("p", "note warn", `${venue}: ${error.message}`));
}

/**
 * @param {{market?: string | null, label?: string | null, instrument?: string}} market
 * @returns {string}
 */
export function marketText({ market, label, instrument }) {
  const id = market ?? instrument ?? "";
  return label ?? (TOKEN_ID.test(id) ? `${id.slice(0, 6)}…${id.slice(-4)}` : id);
}

/**
 * A long label loses its middle, since its end tells Yes from No.
 * @param {{market?: string | null, label?: string | null, instrument?: string}} market
 * @returns {HTMLElement}
 */
export function marketName(market) {
  const text = marketText(market);
  const cut = text.includes(" · ") ? text.lastIndexOf(" · ") : text.length;
  const node = el(
    "span",
    "name",
    el("bdi", "", text.slice(0, cut)),
    el("bdi", "", text.slice(cut)),
  );
  node.title = market.label ? `${market.label}\n${market.market}` : (market.market ?? text);
  return node;
}

/**
 * @param {string} text
 * @param {string} [tooltip]
 * @returns {HTMLElement}
 */
export function clipped(text, tooltip = text) {
  const node = el("bdi", "clipped", text);
  node.title = tooltip;
  return node;
}

/**
 * @param {string} amount
 * @returns {string} Exact, with at least two places. A thin space cannot be taken for a point.
 */
export function moneyText(amount) {
  const [whole = "", fraction] = round(amount, Math.max(2, places(amount))).split(".");
  return `${whole.replace(/\B(?=(\d{3})+$)/g, "\u202f")}.${fraction}`;
}

/**
 * @param {string | null} amount
 * @returns {HTMLElement} In cents, with the exact figure as its tooltip.
 */
export function profit(amount) {
  if (amount === null) return el("span", "dim", NOTHING);
  const cents = round(amount, 2);
  const tone = ["bad", "dim", "good"][sign(cents) + 1] ?? "";
  const node = el("span", tone, sign(cents) > 0 ? "+" : "", moneyText(cents));
  node.title = amount;
  return node;
}

/**
 * @param {string | null} price
 * @returns {string} An average, which may have 28 digits, to at most six places.
 */
export function averageText(price) {
  if (price === null) return NOTHING;
  const short = normal(round(price, 6));
  return places(price) <= 6 || sign(short) === 0 ? price : `≈${short}`;
}

/**
 * @param {import("./types.js").Fee[]} fees
 * @returns {string}
 */
export function feesText(fees) {
  const paid = fees.filter(({ amount }) => sign(amount) !== 0);
  const texts = paid.map(({ amount, asset, estimated }) => {
    const unit = TOKEN_ID.test(asset ?? "") ? "shares" : (asset ?? "");
    return `${estimated ? "≈" : ""}${amount} ${unit}`;
  });
  if (fees.length === 0) return NOTHING;
  return texts.join(", ") || (fees.some(({ estimated }) => estimated) ? "≈0" : "0");
}

/**
 * @param {number} count
 * @param {string} noun
 * @returns {string}
 */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * @param {string | number} time
 * @returns {string} The local time, with the date unless it is today's.
 */
export function timeText(time) {
  const date = new Date(time);
  const clock = date.toLocaleTimeString([], { hourCycle: "h23" });
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? clock : `${date.toLocaleDateString()} ${clock}`;
}
