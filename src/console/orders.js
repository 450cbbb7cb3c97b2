// The tables of orders. Amounts are shown as the text that they arrive in.

import { button, el, fill, table } from "./dom.js";
import { badge, problemText, timeText } from "./format.js";

/** @typedef {import("./api.js").Order} Order */

const HEADINGS = [
  "Time",
  "Client order id",
  "Client",
  "Venue",
  "Market",
  "Side",
  "Price",
  "Size",
  "Filled",
  "Status",
  "Note",
  "",
];

/**
 * @param {string} id
 * @param {Order[]} orders
 * @returns {void}
 */
export function showOrders(id, orders) {
  fill(id, table(HEADINGS, orders.map(orderRow), "No order matches."));
}

/**
 * @param {Order} order
 * @returns {boolean}
 */
export function isLive(order) {
  return ["pending", "unknown", "open"].includes(order.status);
}

/**
 * @param {Order} order
 * @returns {import("./dom.js").Child[]}
 */
function orderRow(order) {
  const market = order.market ?? order.instrument ?? "";
  const shortMarket = market.length > 20 ? `${market.slice(0, 6)}…${market.slice(-4)}` : market;
  const unnamed = order.instrument ? `leg of ${order.instrument}` : "–";
  const isBeingCancelled = isLive(order) && order.cancel_requested;
  const note = isBeingCancelled ? "being cancelled" : problemText(order.error);
  return [
    timeText(order.created_at),
    clipped(order.client_order_id ?? unnamed, order.order_id),
    order.client,
    order.venue ?? "by price",
    clipped(shortMarket, market),
    el("span", order.side === "buy" ? "good" : "bad", order.side),
    order.price ?? "market",
    order.size ?? `for ${order.notional}`,
    filledText(order),
    badge(order.status),
    el("span", "dim", clipped(note, note)),
    actions(order),
  ];
}

/**
 * @param {Order} order
 * @returns {string}
 */
function filledText(order) {
  if (order.average_price) return `${order.filled_size} at ${order.average_price}`;
  return order.filled_size ?? "–";
}

/**
 * @param {Order} order
 * @returns {HTMLElement}
 */
function actions(order) {
  const buttons = el("span", "");
  // An order by instrument has no venue, and is resolved through its legs.
  if (order.status === "unknown" && order.venue) {
    buttons.append(button("Resolve…", "resolve", order.order_id));
  }
  if (isLive(order)) buttons.append(button("Cancel", "cancel", order.order_id));
  return buttons;
}

/**
 * @param {string} text
 * @param {string} tooltip
 * @returns {HTMLElement}
 */
function clipped(text, tooltip) {
  const node = el("span", "text", text);
  node.title = tooltip;
  return node;
}
