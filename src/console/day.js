// The day's profit through time, worked backward from today's figure and the fills.

import { add, multiply, subtract, sum } from "./decimal.js";

/**
 * @typedef {import("./types.js").Fill} Fill
 * @typedef {import("./types.js").Position} Position
 * @typedef {{at: number, profit: string}} Point
 */

/**
 * @param {Fill | Position} holding
 * @returns {string}
 */
function keyOf({ client, venue, market }) {
  return JSON.stringify([client, venue, market]);
}

/**
 * ordermux keeps no history of prices, so each is taken to move evenly from one fill to the next,
 * and from the last to the mark. The last point is exact, and the others are estimates.
 * @param {Position[]} positions Those with no figure for today are left out.
 * @param {Fill[]} fills The newest first.
 * @param {{start: number, end: number, steps: number}} span It covers every fill.
 * @returns {Point[]} The oldest first.
 */
export function profitCurve(positions, fills, { start, end, steps }) {
  const known = positions.filter((position) => position.day_pnl !== null);
  const stepMs = (end - start) / steps;
  /** @type {string[]} */
  const gains = Array(steps).fill("0");

  /**
   * Shares an amount among the steps between two times.
   * @param {string} amount
   * @param {number} from
   * @param {number} to
   * @returns {void}
   */
  function spread(amount, from, to) {
    const first = Math.min(steps - 1, Math.floor((from - start) / stepMs));
    const last = Math.max(first, Math.min(steps, Math.ceil((to - start) / stepMs)) - 1);
    const share = multiply(amount, (1 / (last - first + 1)).toFixed(6));
    for (let step = first; step <= last; step += 1) gains[step] = add(gains[step] ?? "0", share);
  }

  const held = new Map(
    known.map((one) => [keyOf(one), { size: one.size, price: one.mark_price, at: end }]),
  );
  for (const fill of fills) {
    const later = held.get(keyOf(fill));
    if (!later || fill.price === null) continue;
    const at = Date.parse(fill.at);
    spread(multiply(later.size, subtract(later.price ?? fill.price, fill.price)), at, later.at);
    spread(subtract("0", dollarFees(fill)), at, at);
    const size = fill.side === "buy" ? subtract(later.size, fill.size) : add(later.size, fill.size);
    held.set(keyOf(fill), { size, price: fill.price, at });
  }

  let profit = sum(known.map((position) => position.day_pnl ?? "0"));
  const points = [{ at: end, profit }];
  for (let step = steps - 1; step >= 0; step -= 1) {
    profit = subtract(profit, gains[step] ?? "0");
    points.unshift({ at: start + step * stepMs, profit });
  }
  return points;
}

/**
 * @param {Fill} fill
 * @returns {string}
 */
function dollarFees({ fees }) {
  return sum(fees.filter((fee) => /usd/i.test(fee.asset ?? "")).map((fee) => fee.amount));
}
