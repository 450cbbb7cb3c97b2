// The preview and the confirmation that every order, basket and amendment goes through.

import { onAction } from "./actions.js";
import { call, messageOf } from "./api.js";
import { isAmount, multiply, normal, subtract, sum } from "./decimal.js";
import { el, fill, find, table } from "./dom.js";
import { refreshAll } from "./feed.js";
import { NOTHING, counted, marketText, moneyText, problemText } from "./format.js";
import { sideText, timeText } from "./format.js";
import { batches, isInDoubt, prepare, send } from "./outbox.js";

/**
 * @typedef {import("./outbox.js").Batch} Batch
 * @typedef {import("./types.js").Order} Order
 */

const dialog = find("review-dialog", HTMLDialogElement);
const confirmButton = find("review-confirm", HTMLButtonElement);
/** @type {{batch: Batch, onSent: () => void} | null} */
let reviewed = null;

/**
 * @param {string} name
 * @param {string | undefined} text
 * @returns {string}
 */
export function typedAmount(name, text) {
  if (!text) throw new Error(`Give a ${name}.`);
  if (isAmount(text)) return normal(text);
  throw new Error(`The ${name} must be above zero, in digits with a point for decimals: 1250.5`);
}

/**
 * @param {import("./outbox.js").Draft} draft
 * @param {() => void} [onSent]
 * @returns {Promise<void>}
 */
export function review(draft, onSent) {
  for (const { order } of draft.lines) {
    for (const [name, value] of Object.entries(order.options ?? {})) {
      // The browser has read it as a float, and may not write it back as it was.
      if (typeof value === "number" && !Number.isSafeInteger(value)) {
        throw new Error(`The option ${name} is a number that a browser may round. Use a string.`);
      }
    }
  }
  return reviewBatch(prepare(draft), onSent);
}

/**
 * @param {Batch} batch
 * @param {() => void} [onSent]
 * @returns {Promise<void>}
 */
export async function reviewBatch(batch, onSent = () => {}) {
  if (dialog.open) return;
  const thisReview = (reviewed = { batch, onSent });
  confirmButton.disabled = true;
  dialog.classList.toggle("wide", Boolean(batch.file));
  fill("review-title", titleOf(batch));
  fill("review-confirm", batch.replaces ? "Replace order" : "Place");
  fill("review-body", el("p", "empty", "Checking…"));
  fill("review-error");
  dialog.showModal();
  try {
    const orders = ordersToCheck(batch);
    /** @type {{results: Order[]}} */
    const { results } = await call("POST", "/v1/orders", { orders, dry_run: true });
    if (reviewed === thisReview) showPreview(batch, results);
  } catch (error) {
    if (reviewed !== thisReview) return;
    fill("review-body");
    fill("review-error", `There is no preview: ${messageOf(error)}`);
  }
}

/**
 * @param {Batch} batch
 * @returns {string}
 */
function titleOf({ file, replaces }) {
  if (file) return `Confirm the basket ${file}`;
  return replaces ? "Confirm the amendment" : "Confirm the order";
}

/**
 * A replace has no dry run, so what would be left of it is checked as a new order.
 * @param {Batch} batch
 * @returns {import("./types.js").NewOrder[]}
 */
function ordersToCheck({ lines, replaces }) {
  return lines.map(({ order }) => {
    if (!replaces) return order;
    const size = subtract(order.size ?? "0", replaces.filled);
    return { ...order, size, client_order_id: undefined };
  });
}

/**
 * @param {Batch} batch
 * @param {Order[]} results
 * @returns {void}
 */
function showPreview(batch, results) {
  const fresh = results.filter((result) => !result.status);
  // The dry run counts neither the room that the old order gives back, nor the rounding of what is
  // left of it. The replace checks again, before it cancels anything.
  const mayPass = batch.replaces ? ["risk_limit", "off_step"] : [];
  const faults = fresh.filter(({ error }) => error && !mayPass.includes(error.code));
  const [first] = results;
  const details = batch.file || !first ? basketDetails(batch, results) : orderDetails(batch, first);
  const notes = warnings(batch, results).map((text) => el("p", "banner warn", text));
  fill("review-body", ...details, ...notes);

  if (faults.length > 0) {
    const ofBasket = `${counted(faults.length, "order")} would be refused. Mend the file first.`;
    fill("review-error", batch.file ? ofBasket : problemText(faults[0]?.error ?? null));
  }
  if (!batch.replaces) {
    fill("review-confirm", `Place ${batch.file ? counted(fresh.length, "order") : "order"}`);
  }
  confirmButton.disabled = faults.length > 0 || fresh.length === 0;
}

/**
 * @param {Batch} batch
 * @param {Order[]} results
 * @returns {string[]}
 */
function warnings(batch, results) {
  const all = [];
  const placed = results.filter((result) => result.status).length;
  const others = batches().filter((other) => other !== batch);
  const twin = others.find((other) => other.terms === batch.terms);
  if (placed > 0) {
    all.push(`${counted(placed, "order")} went to the venue earlier, and will not go again.`);
  } else if (batch.sentAt) {
    all.push(`This repeats the request of ${timeText(batch.sentAt)}. It cannot be placed twice.`);
  } else if (twin?.sentAt) {
    all.push(`You sent the same at ${timeText(twin.sentAt)}. This would be in addition to it.`);
  }
  if (others.some(isInDoubt)) all.push("An earlier order may be live. This would not replace it.");
  if (batch.replaces && results[0]?.error?.code === "risk_limit") {
    all.push(`This fits only if the old order frees enough room: ${results[0].error.message}`);
  }
  return all;
}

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
function orderDetails({ lines: [line], replaces }, result) {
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
    const text = `That is ${order.size}, less the ${replaces.filled} that has filled.`;
    nodes.push(el("p", "dim", `${text} Whatever fills before the cancel comes off it too.`));
  }
  return nodes;
}

/**
 * @param {Batch} batch
 * @param {Order[]} results
 * @returns {HTMLElement[]}
 */
function basketDetails({ lines }, results) {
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

onAction("confirm", async () => {
  if (!reviewed || confirmButton.disabled) return;
  const { batch, onSent } = reviewed;
  let request;
  try {
    request = send(batch);
  } catch (error) {
    return fill("review-error", `Nothing was sent: ${messageOf(error)}`);
  }
  reviewed = null;
  dialog.close();
  onSent();
  dialog.dispatchEvent(new Event("sent"));
  await request;
  dialog.dispatchEvent(new Event("answered"));
  refreshAll();
});
onAction("leave-review", () => dialog.close());
