// The tables of orders. Prices and sizes are shown as the text that they arrive in.

import { button } from "./actions.js";
import { read } from "./api.js";
import { el, fill, filledFields, find, isShown, table } from "./dom.js";
import { feed } from "./feed.js";
import { NOTHING, averageText, badge, clipped, problemText, sideText, timeText } from "./format.js";
import { Pager } from "./pager.js";
import { marketLink } from "./search.js";
import { isAdmin, isOwn, mayTrade, onChange, set, state } from "./state.js";

/**
 * @typedef {import("./types.js").Listing} Listing
 * @typedef {import("./types.js").Order} Order
 */

const LIVE = ["pending", "unknown", "open"];
const COLUMNS = {
  Time: "minor",
  Market: "lead",
  Venue: "bare",
  Client: "client bare",
  Side: "bare",
  Price: "number",
  Size: "number",
  Filled: "number",
  Status: "bare",
  "Client order id": "minor dim",
  Note: "wide dim",
  "": "buttons",
};

const filters = find("filters", HTMLFormElement);
/** @type {{orders: Order[], unknown: Order[]}} */
const shown = { orders: [], unknown: [] };

/**
 * @param {{status: string | null}} order
 * @returns {boolean}
 */
export function isLive(order) {
  return LIVE.includes(order.status ?? "");
}

/**
 * @param {string} id
 * @returns {Order}
 */
export function shownOrder(id) {
  const order = [...shown.orders, ...shown.unknown].find((other) => other.order_id === id);
  if (!order) throw new Error("That order is no longer listed.");
  return order;
}

/**
 * @param {Order} order
 * @returns {import("./dom.js").Row}
 */
function orderRow(order) {
  const unnamed = order.instrument ? `leg of ${order.instrument}` : NOTHING;
  const cells = [
    timeText(order.created_at),
    marketLink(order),
    order.venue ?? "by price",
    order.client,
    sideText(order.side),
    order.price ?? "market",
    order.size ?? `for ${order.notional}`,
    filledText(order),
    badge(order.status ?? ""),
    clipped(order.client_order_id ?? unnamed, `${order.client_order_id ?? ""}\n${order.order_id}`),
    noteOn(order) && clipped(noteOn(order)),
    buttons(order),
  ];
  return { key: order.order_id, cells };
}

/**
 * @param {Order} order
 * @returns {string}
 */
function noteOn(order) {
  if (isLive(order) && order.cancel_requested) return "being cancelled";
  if (order.status === "unknown") {
    // The rest of the message is advice for programs.
    const [cause] = problemText(order.error).split(". The order may be live");
    return `may be live (${cause})`;
  }
  if (order.presumed) return "presumed, not proven";
  return order.status === "pending" ? "" : problemText(order.error);
}

/**
 * @param {Order} order
 * @returns {string}
 */
function filledText(order) {
  if (order.average_price) return `${order.filled_size} at ${averageText(order.average_price)}`;
  return order.filled_size ?? NOTHING;
}

/**
 * @param {Order} order
 * @returns {HTMLElement}
 */
function buttons(order) {
  const all = el("span", "");
  if (!mayTrade() || !isLive(order)) return all;
  // An order by instrument has no venue, and is resolved through its legs.
  if (isAdmin() && order.status === "unknown" && order.venue) {
    all.append(button("resolve", order.order_id, "Resolve…"));
  }
  // A replacement belongs to whoever sends it, so an admin amends only its own orders.
  const isResting = order.status === "open" && order.type === "limit" && !order.cancel_requested;
  if (isResting && isOwn(order) && !order.instrument) {
    all.append(button("amend", order.order_id, "Amend…"));
  }
  all.append(button("cancel", order.order_id, "Cancel"));
  return all;
}

/** @returns {Record<string, string>} */
function query() {
  const { chosen, ...fields } = filledFields(filters);
  if (chosen && state.market) {
    fields.venue = state.market.venue;
    fields.market = state.market.market;
  }
  return { ...fields, ...pager.query() };
}

const refreshOrders = feed({
  everyMs: 1000,
  isWanted: () => isShown("orders"),
  read: (signal) => read("/v1/orders", query(), signal),
  show(/** @type {Listing} */ { orders, next_cursor }) {
    shown.orders = orders;
    const whenEmpty = next_cursor
      ? "None on this page. There are older ones."
      : "No order matches.";
    fill("orders", table(COLUMNS, orders.map(orderRow), whenEmpty));
    pager.show(next_cursor);
  },
  errorLine: "orders-error",
  steady: "orders",
});
const pager = new Pager("orders", refreshOrders);

feed({
  everyMs: 1000,
  isWanted: () => state.me !== null,
  read: (signal) => read("/v1/orders", { status: "unknown" }, signal),
  show(/** @type {Listing} */ { orders }) {
    shown.unknown = orders;
    fill("unknown", table(COLUMNS, orders.map(orderRow), ""));
    find("unknown-card", HTMLElement).hidden = orders.length === 0;
  },
  errorLine: "unknown-error",
  // Its card moves everything below it.
  steady: "page",
});

feed({
  everyMs: 1000,
  isWanted: () => state.me !== null,
  read(signal) {
    const own = { client: state.me?.client ?? "", status: LIVE.join(), limit: "1000" };
    return read("/v1/orders", own, signal);
  },
  show(/** @type {Listing} */ { orders, next_cursor }) {
    set("live", orders);
    // An admin's totals are everyone's, and come with the status.
    if (isAdmin()) return;
    const atVenues = orders.filter((order) => order.venue);
    const unknown = atVenues.filter((order) => order.status === "unknown");
    fill("totals", `${atVenues.length}${next_cursor ? "+" : ""} live · ${unknown.length} unknown`);
  },
});

/** @returns {void} */
function applyFilters() {
  // The open market has its own venue.
  find("venue-filter", HTMLSelectElement).disabled = "chosen" in filledFields(filters);
  pager.rewind();
  refreshOrders();
}

filters.addEventListener("submit", (event) => event.preventDefault());
filters.addEventListener("input", applyFilters);
onChange(["market"], () => {
  if ("chosen" in filledFields(filters)) applyFilters();
});
