// The preview and the confirmation that every order, basket and amendment goes through.

import { onAction } from "./actions.js";
import { call, messageOf } from "./api.js";
import { isAmount, normal, sign, subtract } from "./decimal.js";
import { el, fill, find } from "./dom.js";
import { refreshAll } from "./feed.js";
import { counted, problemText, timeText } from "./format.js";
import { WAIT_MS, batches, isInDoubt, prepare, send } from "./outbox.js";
import { basketDetails, orderDetails } from "./preview.js";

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
    const body = { orders: ordersToCheck(batch), max_wait_ms: WAIT_MS, dry_run: true };
    /** @type {{results: Order[]}} */
    const { results } = await call("POST", "/v1/orders", body);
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
  const faults = fresh.filter(({ error }) => error && !mayPassAsReplace(batch, error));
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
 * The dry run counts neither the room that the old order gives back, nor the rounding of what is
 * left of it. The replace checks again, before it cancels anything.
 * @param {Batch} batch
 * @param {import("./types.js").Problem} problem
 * @returns {boolean}
 */
function mayPassAsReplace({ replaces }, { code }) {
  if (!replaces) return false;
  if (code === "off_step") return sign(replaces.filled) > 0;
  return code === "risk_limit" || code === "halted";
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
  const problem = results[0]?.error;
  if (problem && mayPassAsReplace(batch, problem)) {
    all.push(
      `As an extra order this would be refused, and it may be as a replacement: ${problem.message}`,
    );
  }
  return all;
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
