// How a status, an error and a time are shown, wherever they appear.

import { el } from "./dom.js";

/** @type {Record<string, string>} */
const TONES = {
  up: "good",
  filled: "good",
  open: "info",
  pending: "info",
  unknown: "warn",
  paused: "warn",
  failing: "warn",
  rejected: "bad",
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
 * @param {import("./api.js").Problem | null} problem
 * @returns {string}
 */
export function problemText(problem) {
  if (!problem) return "";
  return `${problem.code}: ${problem.venue_message ?? problem.message}`;
}

/**
 * @param {string} time
 * @returns {string} The local time, with the date unless it is today's.
 */
export function timeText(time) {
  const date = new Date(time);
  const clock = date.toLocaleTimeString([], { hourCycle: "h23" });
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? clock : `${date.toLocaleDateString()} ${clock}`;
}
