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
 * ordermux keeps no history of prices, so at each earlier time a position is valued at the price
 * of its latest fill. The last point is exact, and the others are estimates.
 * @param {Position[]} positions Those with no figure for today are left out.
 * @param {Fill[]} fills The newest first.
 * @param {number} now
 * @returns {Point[]} The oldest first.
 */
export function profitCurve(positions, fills, now) {
  const known = positions.filter((position) => position.day_pnl !== null);
  let profit = sum(known.map((position) => position.day_pnl ?? "0"));
  const points = [{ at: now, profit }];

  // What each position gained between one of its fills and the next, or the present.
  const held = new Map(known.map((one) => [keyOf(one), { size: one.size, price: one.mark_price }]));
  /** @type {Map<string, Fill | null>} */
  const nextFill = new Map();
  /** @type {Map<Fill | null, string>} */
  const gainAt = new Map();
  for (const fill of fills) {
    const later = held.get(keyOf(fill));
    if (!later || fill.price === null) continue;
    const gain = multiply(later.size, subtract(later.price ?? fill.price, fill.price));
    const seenAt = nextFill.get(keyOf(fill)) ?? null;
    gainAt.set(seenAt, add(gainAt.get(seenAt) ?? "0", gain));
    nextFill.set(keyOf(fill), fill);
    later.size = fill.side === "buy" ? subtract(later.size, fill.size) : add(later.size, fill.size);
    later.price = fill.price;
  }

  profit = subtract(profit, gainAt.get(null) ?? "0");
  for (const fill of fills) {
    if (!held.has(keyOf(fill))) continue;
    points.push({ at: Date.parse(fill.at), profit });
    profit = add(subtract(profit, gainAt.get(fill) ?? "0"), dollarFees(fill));
  }
  return points.reverse();
}

/**
 * @param {Fill} fill
 * @returns {string}
 */
function dollarFees({ fees }) {
  return sum(fees.filter((fee) => /usd/i.test(fee.asset ?? "")).map((fee) => fee.amount));
}
