// Keeping panels fresh. Each has its own feed, so a slow or failing read holds up no other.

import { messageOf } from "./api.js";
import { fill, find } from "./dom.js";

const TICK_MS = 250;
/** Rows must not move under a pointer that is on its way to a button. */
const STEADY_MS = 1500;

/**
 * @template T
 * @typedef {object} Source
 * @property {number} everyMs
 * @property {() => boolean} isWanted
 * @property {(signal: AbortSignal) => Promise<T>} read
 * @property {(answer: T) => void} show
 * @property {string} [errorLine] The element that says why a read failed.
 * @property {(error: unknown) => void} [fail]
 * @property {string} [steady] The element that stays still while the pointer moves over it.
 * @property {boolean} [isCostly] It asks the venues, so an action does not refresh it.
 */

/** @type {{tick: () => void, refresh: () => void, isCostly: boolean}[]} */
const feeds = [];
/** @type {{over: Node, at: number} | null} */
let pointer = null;

/**
 * @template T
 * @param {Source<T>} source
 * @returns {() => void} Reads again at once, and drops any read that is under way.
 */
export function feed(source) {
  /** @type {AbortController | null} */
  let reading = null;
  let dueAt = 0;

  async function run() {
    const { signal } = (reading = new AbortController());
    try {
      const answer = await source.read(signal);
      if (signal.aborted) return;
      if (!isPointedAt(source.steady)) source.show(answer);
      if (source.errorLine) fill(source.errorLine);
    } catch (error) {
      if (signal.aborted) return;
      if (source.errorLine) fill(source.errorLine, `Not up to date: ${messageOf(error)}`);
      source.fail?.(error);
    }
    reading = null;
    dueAt = performance.now() + source.everyMs;
  }

  function tick() {
    if (!reading && performance.now() >= dueAt && source.isWanted()) void run();
  }

  function refresh() {
    reading?.abort();
    reading = null;
    dueAt = 0;
    pointer = null;
    tick();
  }

  feeds.push({ tick, refresh, isCostly: source.isCostly ?? false });
  return refresh;
}

/**
 * @param {string | undefined} id
 * @returns {boolean}
 */
function isPointedAt(id) {
  if (!id || !pointer || performance.now() - pointer.at > STEADY_MS) return false;
  return find(id, HTMLElement).contains(pointer.over);
}

/**
 * Shows what an action has changed.
 * @returns {void}
 */
export function refreshAll() {
  for (const { refresh, isCostly } of feeds) {
    if (!isCostly) refresh();
  }
}

/**
 * Starts every read that is due. A tab in the background reads nothing.
 * @returns {void}
 */
export function readWhatIsDue() {
  if (document.hidden) return;
  for (const { tick } of feeds) tick();
}

document.addEventListener("pointermove", ({ target }) => {
  pointer = target instanceof Node ? { over: target, at: performance.now() } : null;
});
setInterval(readWhatIsDue, TICK_MS);
