// What the API's answers look like on the page. Amounts are shown as the text that they arrive in.

import { button, el, fill, find, table } from "./dom.js";

/**
 * @typedef {{code: string, message: string, venue_message: string | null}} Problem
 * @typedef {{name: string, limit: number, remaining: number | null}} Budget
 * @typedef {{name: string, kind: string, account: string, health: string, streaming: boolean | null,
 *   capabilities: {stream: boolean}, last_error: Problem | null, budgets: Budget[]}} Venue
 * @typedef {{kind: string, name: string, open_orders: number, open_notional: string, daily_notional: string,
 *   limits: {max_open_orders: number | null, max_open_notional: string | null, max_daily_notional: string | null}}} Exposure
 * @typedef {{halt_id: string, reason: string, venue: string | null, client: string | null, by: string, at: string}} Halt
 * @typedef {{account: string, live: number, unknown: number, stranded: boolean}} Account
 * @typedef {{not_ready: string | null, config: {error: string | null, needs_restart: string[]}, venues: Venue[],
 *   halts: Halt[], exposure: Exposure[], accounts: Account[], recent: import("./charts.js").Slice[],
 *   audit: {at: string, by: string, action: string, detail: string}[]}} Status
 * @typedef {{order_id: string, client_order_id: string | null, client: string, venue: string | null, market: string | null,
 *   instrument?: string, side: string, price: string | null, size: string | null, notional: string | null, status: string,
 *   filled_size: string | null, average_price: string | null, cancel_requested: boolean, created_at: string,
 *   error: Problem | null}} Order
 */

/** @type {Record<string, string>} */
const TONES = {
  up: "good", filled: "good", open: "info", pending: "info", unknown: "warn", paused: "warn", failing: "warn",
  rejected: "bad", cut_off: "bad", halted: "bad",
};
export const LIVE = ["pending", "unknown", "open"];

const badge = (/** @type {string} */ word) => el("span", `badge ${TONES[word] ?? "dim"}`, word.replace("_", " "));
const said = (/** @type {Problem | null} */ problem) => (problem ? `${problem.code}: ${problem.venue_message ?? problem.message}` : "");

/**
 * @param {string} time
 * @returns {string} The local time, with the date unless it is today's.
 */
function when(time) {
  const date = new Date(time);
  const clock = date.toLocaleTimeString([], { hourCycle: "h23" });
  return date.toDateString() === new Date().toDateString() ? clock : `${date.toLocaleDateString()} ${clock}`;
}

/**
 * @param {string} shown
 * @param {string} [whole]
 * @returns {HTMLElement}
 */
function clipped(shown, whole = shown) {
  return Object.assign(el("span", "text", shown), { title: whole });
}

/**
 * @param {string} label
 * @param {string | number} used
 * @param {string | number | null} limit
 * @returns {HTMLElement}
 */
function gauge(label, used, limit) {
  const part = limit === null ? 0 : Math.min(1, Number(used) / Number(limit) || 0);
  const bar = el("div", part > 0.9 ? "bad" : part > 0.7 ? "warn" : "info");
  bar.style.width = `${Math.round(part * 100)}%`;
  const figures = el("span", "", `${used} / ${limit ?? "no limit"}`);
  return el("div", "gauge", el("div", "row", el("span", "dim", label), figures), el("div", "track", bar));
}

/**
 * @param {Venue} venue
 * @param {Account[]} accounts
 * @returns {HTMLElement}
 */
function venueCard(venue, accounts) {
  const following = venue.streaming === null ? "followed elsewhere" : venue.streaming ? "streaming" : venue.capabilities.stream ? "stream down" : "polled";
  const live = accounts.find((account) => account.account === venue.account)?.live ?? 0;
  const used = (/** @type {Budget} */ budget) => budget.limit - (budget.remaining ?? budget.limit);
  const tightest = [...venue.budgets].sort((a, b) => used(b) / b.limit - used(a) / a.limit).slice(0, 2);
  return el(
    "div", "card",
    el("div", "row", el("h2", "", venue.name), badge(venue.health)),
    el("div", "dim", `${following} · ${live} live`),
    ...tightest.map((budget) => gauge(budget.name.replaceAll("_", " "), used(budget), budget.limit)),
    venue.last_error && el("div", "gauge warn", said(venue.last_error).slice(0, 160)),
  );
}

/**
 * @param {Status} status
 * @returns {HTMLElement[]}
 */
function banners({ not_ready, config, halts, accounts }) {
  const halted = (/** @type {Halt} */ halt) => `Halted for ${halt.client ?? "all clients"} on ${halt.venue ?? "all venues"}, by ${halt.by} at ${when(halt.at)}: ${halt.reason}`;
  return [
    ...(not_ready ? [el("div", "banner bad", `Not taking orders: ${not_ready}`)] : []),
    ...halts.map((halt) => el("div", "banner bad", halted(halt), button("Resume", "resume", halt.halt_id))),
    ...(config.error ? [el("div", "banner warn", `The edited configuration is not in force: ${config.error}`)] : []),
    ...(config.needs_restart.length ? [el("div", "banner warn", `A restart is needed for ${config.needs_restart.join(", ")}`)] : []),
    ...accounts.filter((account) => account.stranded).map(({ live, account }) => el("div", "banner warn", `No configured venue follows the ${live} live orders of account ${account}`)),
  ];
}

/**
 * @param {Exposure} exposure
 * @returns {HTMLElement[]}
 */
function exposureGauges({ name, kind, limits, open_orders, open_notional, daily_notional }) {
  const { max_open_notional, max_daily_notional, max_open_orders } = limits;
  return [
    ...(max_open_notional !== null || (kind === "client" && open_orders > 0) ? [gauge(`${name} · open, $`, open_notional, max_open_notional)] : []),
    ...(max_daily_notional !== null ? [gauge(`${name} · today, $`, daily_notional, max_daily_notional)] : []),
    ...(max_open_orders !== null ? [gauge(`${name} · open orders`, open_orders, max_open_orders)] : []),
  ];
}

/**
 * @param {Status} status
 * @returns {void}
 */
export function showStatus(status) {
  const [word, tone] = status.not_ready ? ["not ready", "bad"] : status.halts.length ? ["halted", "bad"] : ["trading", "good"];
  Object.assign(find("state", HTMLElement), { className: `badge ${tone}`, textContent: word });
  const total = (/** @type {"live" | "unknown"} */ key) => status.accounts.reduce((sum, account) => sum + account[key], 0);
  find("totals", HTMLElement).textContent = `${total("live")} live · ${total("unknown")} unknown`;
  fill("banners", ...banners(status));
  fill("venues", ...status.venues.map((venue) => venueCard(venue, status.accounts)));
  const gauges = status.exposure.flatMap(exposureGauges);
  fill("exposure", ...(gauges.length ? gauges : [el("p", "dim", "No limit is set, and nothing is open.")]));
  fill("audit", table(["Time", "By", "Action", "Detail"], status.audit.map((entry) => [when(entry.at), entry.by, entry.action, entry.detail]), "No halt, resolution or reload yet."));
  for (const [kind, ...ids] of [["venue", "venue-filter", "halt-venue"], ["client", "client-filter", "halt-client"]]) {
    const names = status.exposure.filter((scope) => scope.kind === kind).map((scope) => scope.name);
    for (const id of ids) fill(id, new Option(`All ${kind}s`, ""), ...names.map((name) => new Option(name, name)));
  }
}

/**
 * @param {Order} order
 * @returns {import("./dom.js").Child[]}
 */
function orderRow(order) {
  const market = order.market ?? order.instrument ?? "";
  const isLive = LIVE.includes(order.status);
  return [
    when(order.created_at),
    clipped(order.client_order_id ?? (order.instrument ? `leg of ${order.instrument}` : "–"), order.order_id),
    order.client,
    order.venue ?? "by price",
    clipped(market.length > 20 ? `${market.slice(0, 6)}…${market.slice(-4)}` : market, market),
    el("span", order.side === "buy" ? "good" : "bad", order.side),
    order.price ?? "market",
    order.size ?? `for ${order.notional}`,
    order.average_price ? `${order.filled_size} at ${order.average_price}` : (order.filled_size ?? "–"),
    badge(order.status),
    el("span", "dim", clipped(isLive && order.cancel_requested ? "being cancelled" : said(order.error))),
    el("span", "", order.status === "unknown" && order.venue ? button("Resolve…", "resolve", order.order_id) : null, isLive ? button("Cancel", "cancel", order.order_id) : null),
  ];
}

/**
 * @param {string} id
 * @param {Order[]} orders
 * @returns {void}
 */
export function showOrders(id, orders) {
  const heads = ["Time", "Client order id", "Client", "Venue", "Market", "Side", "Price", "Size", "Filled", "Status", "Note", ""];
  fill(id, table(heads, orders.map(orderRow), "No order matches."));
}
