// What has become of the orders that this tab sent. Doubt is never shown as failure.

import { button, onAction } from "./actions.js";
import { el, fill, find, keyed, table } from "./dom.js";
import { feed } from "./feed.js";
import { averageText, badge, counted, marketName, problemText } from "./format.js";
import { sideText, timeText } from "./format.js";
import { isLive } from "./orders.js";
import { batches, canSendAgain, dismiss, follow, isInDoubt, standing } from "./outbox.js";
import { reviewBatch } from "./review.js";
import { mayTrade, onChange } from "./state.js";
import { cancel } from "./stops.js";

/**
 * @typedef {import("./outbox.js").Batch} Batch
 * @typedef {import("./outbox.js").Line} Line
 */

const BASKET_COLUMNS = { Row: "", Order: "lead", Status: "bare", Note: "wide prose dim" };

/**
 * @param {Batch} batch
 * @param {Line} line
 * @returns {string}
 */
function explain(batch, line) {
  const { result } = line;
  switch (standing(batch, line)) {
    case "sending":
      return "";
    case "no_answer":
      return "It may be live. The console is looking for it, and sending it again is safe.";
    case "unknown":
      return "It may be live. ordermux is looking for it at the venue.";
    case "not_sent":
      return result ? problemText(result.error) : (batch.trouble ?? "");
  }
  if (result?.presumed) return "That is presumed, and not proven.";
  if (result?.average_price) {
    return `Filled ${result.filled_size} at ${averageText(result.average_price)}.`;
  }
  return result && !isLive(result) ? problemText(result.error) : "";
}

/**
 * @param {Line} line
 * @returns {HTMLElement}
 */
function terms({ order, label, result }) {
  const size = result?.size ?? order.size ?? `for ${order.notional}`;
  const amounts = el("span", "", sideText(order.side), ` ${size} at ${order.price ?? "market"}`);
  const venue = el("span", "dim", order.venue ?? "by price");
  const node = el("span", "terms", amounts, marketName({ ...order, label }), venue);
  node.title = order.client_order_id ?? "";
  return node;
}

/**
 * @param {Batch} batch
 * @param {Line} line
 * @returns {HTMLElement[]}
 */
function orderSummary(batch, line) {
  const notes = [explain(batch, line)];
  if (batch.trouble && standing(batch, line) === "no_answer") notes.push(`(${batch.trouble})`);
  if (batch.replaces) {
    const was = batch.old?.status;
    notes.push(was ? `The order to replace was then ${was.replace("_", " ")}.` : "An amendment.");
  }
  return [badge(standing(batch, line)), terms(line), el("span", "dim", notes.join(" "))];
}

/**
 * @param {Batch} batch
 * @returns {HTMLElement[]}
 */
function basketSummary(batch) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  const rows = batch.lines.map((line) => {
    const word = standing(batch, line);
    counts.set(word, (counts.get(word) ?? 0) + 1);
    return { key: "", cells: [String(line.row), terms(line), badge(word), explain(batch, line)] };
  });
  const summary = el("summary", "", el("bdi", "", batch.file ?? ""));
  summary.append(`, ${counted(rows.length, "order")}`);
  for (const [word, count] of counts) {
    const tally = badge(word);
    tally.prepend(`${count} `);
    summary.append(" ", tally);
  }
  if (isInDoubt(batch)) summary.append(el("span", "dim", " Those with no result may be live."));
  return [el("details", "", summary, el("div", "scroll", table(BASKET_COLUMNS, rows, "")))];
}

/**
 * @param {Batch} batch
 * @returns {HTMLElement}
 */
function receipt(batch) {
  const [line] = batch.lines;
  const summary = batch.file || !line ? basketSummary(batch) : orderSummary(batch, line);
  const buttons = el("span", "buttons");
  if (canSendAgain(batch)) buttons.append(button("send-again", batch.id, "Send again…"));
  if (isInDoubt(batch) || batch.lines.some(({ result }) => result && isLive(result))) {
    buttons.append(button("cancel-sent", batch.id, batch.file ? "Cancel basket" : "Cancel"));
  }
  if (batch.lines.every((one) => standing(batch, one) !== "sending")) {
    buttons.append(button("dismiss", batch.id, "Dismiss"));
  }
  const time = el("span", "dim", timeText(batch.sentAt ?? 0));
  const body = el("div", "summary", time, ...summary);
  return keyed(batch.id, el("div", isInDoubt(batch) ? "receipt doubt" : "receipt", body, buttons));
}

/** @returns {void} */
function show() {
  if (mayTrade()) fill("receipts", ...batches().map(receipt));
}

/**
 * @param {string} action
 * @param {(batch: Batch) => unknown} handler
 * @returns {void}
 */
function onBatch(action, handler) {
  onAction(action, (id) => {
    const batch = batches().find((other) => other.id === id);
    return batch && handler(batch);
  });
}

feed({
  everyMs: 1000,
  isWanted: () => mayTrade() && batches().length > 0,
  read: follow,
  show,
});
onChange(["me"], show);

const reviewDialog = find("review-dialog", HTMLElement);
reviewDialog.addEventListener("answered", show);
reviewDialog.addEventListener("sent", () => {
  show();
  find("receipts", HTMLElement).firstElementChild?.scrollIntoView({ block: "nearest" });
});
onBatch("send-again", (batch) => reviewBatch(batch));
onBatch("cancel-sent", ({ lines }) => {
  const unfinished = lines.filter(({ result }) => !result || isLive(result));
  return cancel(unfinished.map(({ order }) => ({ client_order_id: order.client_order_id ?? "" })));
});
onBatch("dismiss", ({ id }) => {
  dismiss(id);
  show();
});
