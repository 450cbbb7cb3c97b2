// What a dry run says of an order or a basket, laid out for a person to confirm.

import { multiply, sign, sum } from "./decimal.js";
import { el, table } from "./dom.js";
import { NOTHING, counted, marketText, moneyText, problemText } from "./format.js";
import { sideText, timeText } from "./format.js";

/**
 * @typedef {import("./outbox.js").Batch} Batch
 * @typedef {import("./types.js").Order} Order
 */

/**
 * @param {Order} order
 * @returns {string | null} Before fees.
 */
function valueOf({ notional, price, size, routing }) {
  if (notional) return notional;
  return routing?.expected_cost ?? (price && size ? multiply(price, size) : null);
}

/**
 * @param {Order} order
 * @returns {string}
 */
function termsOf(order) {
  const terms = [order.type, order.time_in_force];
  if (order.expires_at) terms.push(`until ${timeText(order.expires_at)}`);
  if (order.post_only) terms.push("post only");
  if (order.reduce_only) terms.push("reduce only");
  if (order.options) terms.push(JSON.stringify(order.options));
  return terms.filter(Boolean).join(", ");
}

/**
 * @param {Batch} batch
 * @param {Order} result
 * @returns {HTMLElement[]}
 */
export function orderDetails({ lines: [line], replaces }, result) {
  if (!line) return [];
  const { order } = line;
  const value = valueOf(result);
  const facts = {
    Market: marketText({ market: order.market, label: result.label ?? line.label }),
    Venue: order.venue ?? "",
    Terms: termsOf(result),
    Value: value ? `${moneyText(value)}, before fees` : "set by the book",
  };
  const list = el("dl", "");
  for (const [name, text] of Object.entries(facts)) {
    list.append(el("dt", "", name), el("dd", "", text));
  }
  const amounts = ` ${result.size ?? order.size} at ${order.price ?? "market"}`;
  const nodes = [el("p", "headline", sideText(order.side), amounts), list];
  if (!order.price && result.price) {
    const text = `The worst price would be ${result.price} now. It follows the book until you confirm.`;
    nodes.push(el("p", "dim", text));
  }
  if (replaces) {
    const less = `That is ${order.size}, less the ${replaces.filled} that has filled. `;
    const later = "Whatever fills before the old order is cancelled comes off the size.";
    nodes.push(el("p", "dim", sign(replaces.filled) > 0 ? less : "", later));
  }
  return nodes;
}

/**
 * @param {Batch} batch
 * @param {Order[]} results
 * @returns {HTMLElement[]}
 */
export function basketDetails({ lines }, results) {
  const columns = {
    Row: "",
    Market: "lead prose",
    Venue: "bare",
    Side: "bare",
    Price: "number",
    Size: "number",
    Value: "number",
    Terms: "bare dim",
    Check: "wide prose",
  };
  const rows = results.map((result, index) => {
    const value = valueOf(result);
    const cells = [
      String(lines[index]?.row ?? index + 1),
      marketText(result),
      result.venue ?? "by price",
      sideText(result.side ?? ""),
      result.price ?? "market",
      result.size ?? NOTHING,
      value ? moneyText(value) : NOTHING,
      termsOf(result),
      checkOf(result),
    ];
    return { key: "", cells, isRefused: !result.status && result.error !== null };
  });
  // A fault must not hide far down a long list.
  rows.sort((a, b) => Number(b.isRefused) - Number(a.isRefused));
  const list = el("div", "scroll", table(columns, rows, ""));
  list.tabIndex = 0;
  return [list, el("p", "total", totalsOf(results.filter((result) => !result.status)))];
}

/**
 * @param {Order} result
 * @returns {HTMLElement}
 */
function checkOf({ status, error }) {
  if (status) return el("span", "warn", `already sent: ${status}`);
  return error ? el("span", "bad", problemText(error)) : el("span", "good", "ok");
}

/**
 * @param {Order[]} orders
 * @returns {string}
 */
function totalsOf(orders) {
  const total = (/** @type {string} */ side) => {
    const values = orders.filter((order) => order.side === side).map(valueOf);
    return moneyText(sum(values.map((value) => value ?? "0")));
  };
  const unpriced = orders.filter((order) => valueOf(order) === null).length;
  const apart = unpriced > 0 ? `, apart from ${counted(unpriced, "order")} with no price` : "";
  return `Buys ${total("buy")} · Sells ${total("sell")}, before fees${apart}`;
}
