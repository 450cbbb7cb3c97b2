// Sending at most once. Every order has its client_order_id, and is in the tab's storage, before
// it is sent. After a lost reply or a reload the console only reads; sending again needs a new
// confirmation, and uses the same ids.

import { Failure, call, messageOf, read } from "./api.js";
import { isLive } from "./orders.js";
import { state } from "./state.js";

/**
 * @typedef {import("./types.js").NewOrder} NewOrder
 * @typedef {import("./types.js").Order} Order
 * @typedef {Pick<Order, "status" | "size" | "filled_size" | "average_price" | "error" |
 *   "presumed">} Result Its status is null if it was not sent.
 * @typedef {object} Line
 * @property {NewOrder} order
 * @property {string | null} [label]
 * @property {number} [row] In its file.
 * @property {Result} [result] Absent while nothing is known.
 * @property {number} [lookedUpAt]
 * @typedef {object} Draft An order, a basket or an amendment.
 * @property {Line[]} lines
 * @property {string} [file]
 * @property {{id: string, filled: string}} [replaces]
 * @typedef {object} Sending
 * @property {string} id
 * @property {string} terms What was asked, apart from the ids that the console chose.
 * @property {number} [sentAt]
 * @property {string} [trouble] Why the last request got no results.
 * @property {boolean} [isRefused] Every request was refused as a whole, so none sent an order.
 * @property {Result} [old] The order to replace, as it stood in the answer.
 * @typedef {Draft & Sending} Batch
 */

const MAX_FINISHED = 3;
const MAX_UNFINISHED = 20;
const LOOKUPS_AT_ONCE = 10;
/** For rate budget and market rules. A person minds a refusal more than a short wait. */
export const WAIT_MS = 5000;
const BASKET_WAIT_MS = 60000;

/** @type {Batch[] | null} */
let stored = null;
/** @type {Set<Batch>} */
const underway = new Set();

const storageKey = () => `outbox ${state.me?.client}`;

/** @returns {Batch[]} The newest first. */
export function batches() {
  stored ??= JSON.parse(sessionStorage.getItem(storageKey()) ?? "[]");
  return stored ?? [];
}

/**
 * @param {Batch[]} all
 * @returns {void}
 */
function store(all) {
  sessionStorage.setItem(storageKey(), JSON.stringify(all));
  stored = all;
}

/** @returns {void} */
function storeResults() {
  try {
    store(batches());
  } catch {
    // The ids are stored, so a reload can look the results up again.
  }
}

/**
 * @param {Batch} batch
 * @param {Line} line
 * @returns {string} The order's status, or `sending`, `no_answer` or `not_sent`.
 */
export function standing(batch, { result }) {
  if (result?.status) return result.status;
  if (underway.has(batch)) return "sending";
  return result || batch.isRefused ? "not_sent" : "no_answer";
}

/**
 * @param {Batch} batch
 * @returns {boolean} Whether an order of it may or may not be live.
 */
export function isInDoubt(batch) {
  const doubts = ["sending", "no_answer", "unknown"];
  return batch.lines.some((line) => doubts.includes(standing(batch, line)));
}

/**
 * @param {Batch} batch
 * @returns {boolean}
 */
export function canSendAgain(batch) {
  return !underway.has(batch) && batch.lines.some(({ result }) => !result?.status);
}

/**
 * @param {Batch} batch
 * @returns {boolean} Whether forgetting its ids could lead to an order being placed twice.
 */
function isUnfinished(batch) {
  const isPartlySent = canSendAgain(batch) && batch.lines.some(({ result }) => result?.status);
  return isInDoubt(batch) || isPartlySent;
}

/**
 * Gives the orders their ids. Whoever enters the same thing again while the first is unfinished
 * gets the first one's ids, so that nothing of it is placed twice.
 * @param {Draft} draft
 * @returns {Batch}
 */
export function prepare(draft) {
  const terms = JSON.stringify([draft.replaces?.id, draft.lines.map(({ order }) => order)]);
  const same = batches().filter((batch) => batch.terms === terms);
  const earlier = same.find((batch) => isInDoubt(batch) || canSendAgain(batch));
  if (earlier) return earlier;

  const bytes = [...crypto.getRandomValues(new Uint8Array(8))];
  const id = `web-${bytes.map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
  const lines = draft.lines.map((line, index) => {
    const chosen = draft.file ? `${id}-${index + 1}` : id;
    const client_order_id = line.order.client_order_id ?? chosen;
    return { ...line, order: { ...line.order, client_order_id } };
  });
  return { ...draft, id, terms, lines };
}

/**
 * Throws, with nothing sent, unless the batch could be stored.
 * @param {Batch} batch
 * @returns {Promise<void>} Ends with the request, and never fails.
 */
export function send(batch) {
  if (underway.has(batch)) return Promise.resolve();
  const others = batches().filter((other) => other !== batch);
  if (others.filter(isUnfinished).length >= MAX_UNFINISHED) {
    throw new Error("too many earlier orders are in doubt; dismiss those that you have checked");
  }
  const wasInDoubt = batch.sentAt !== undefined && isInDoubt(batch);
  const lines = batch.lines.map((line) => {
    return line.result?.status ? line : { ...line, result: undefined };
  });
  const sending = { ...batch, lines, sentAt: Date.now(), trouble: undefined, isRefused: false };
  const old = others.filter((other) => !isUnfinished(other)).slice(MAX_FINISHED - 1);
  const kept = others.filter((other) => !old.includes(other));
  store([sending, ...kept]);

  stored = [Object.assign(batch, sending), ...kept];
  underway.add(batch);
  return transmit(batch, wasInDoubt);
}

/**
 * @param {Batch} batch
 * @param {boolean} wasInDoubt
 * @returns {Promise<void>}
 */
async function transmit(batch, wasInDoubt) {
  try {
    const results = await request(batch);
    for (const [index, line] of batch.lines.entries()) {
      const order = results[index];
      if (order && isConclusive(order, wasInDoubt)) learn(line, order);
      else batch.trouble = order?.error?.message;
    }
  } catch (error) {
    batch.trouble = messageOf(error);
    batch.isRefused = !wasInDoubt && error instanceof Failure && error.status < 500;
  }
  underway.delete(batch);
  storeResults();
}

/**
 * @param {Batch} batch
 * @returns {Promise<Order[]>}
 */
async function request(batch) {
  const orders = batch.lines.map(({ order }) => order);
  if (!batch.replaces) {
    const body = { orders, max_wait_ms: batch.file ? BASKET_WAIT_MS : WAIT_MS };
    return (await call("POST", "/v1/orders", body)).results;
  }
  const pair = { cancel: { order_id: batch.replaces.id }, place: orders[0], deduct_filled: true };
  const body = { orders: [pair], max_wait_ms: WAIT_MS };
  const [replaced] = (await call("POST", "/v1/orders/replace", body)).results;
  batch.old = resultOf(replaced.cancel);
  return [replaced.place];
}

/**
 * Some refusals speak only of this request, and say nothing of an earlier copy.
 * @param {Order} order
 * @param {boolean} wasInDoubt
 * @returns {boolean}
 */
function isConclusive({ outcome, status, error }, wasInDoubt) {
  if (status) return true;
  if (outcome !== "not_sent" || error?.code === "journal_unavailable") return false;
  return !wasInDoubt || !["id_conflict", "invalid_order"].includes(error?.code ?? "");
}

/**
 * @param {Order} order
 * @returns {Result}
 */
function resultOf({ status, size, filled_size, average_price, error, presumed }) {
  return { status, size, filled_size, average_price, error, presumed };
}

/**
 * @param {Line} line
 * @param {Order} order
 * @returns {void}
 */
function learn(line, order) {
  // An order that was seen while pending can still be withdrawn before it is sent.
  const wasSent = line.result?.status && line.result.status !== "pending";
  if (wasSent && !order.status) return;
  line.result = resultOf(order);
  line.label = order.label ?? line.label;
}

/**
 * Finds out what has become of the orders that are live or in doubt. It only reads.
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
export async function follow(signal) {
  const live = new Map(state.live.map((order) => [order.client_order_id, order]));
  const missing = [];
  for (const line of batches().flatMap((batch) => batch.lines)) {
    if (line.result && !isLive(line.result) && !line.result.presumed) continue;
    const order = live.get(line.order.client_order_id ?? "");
    if (order) learn(line, order);
    else missing.push(line);
  }
  missing.sort((a, b) => (a.lookedUpAt ?? 0) - (b.lookedUpAt ?? 0));
  for (const line of missing.slice(0, LOOKUPS_AT_ONCE)) {
    const client_order_id = line.order.client_order_id ?? "";
    const query = { client: state.me?.client ?? "", client_order_id };
    /** @type {import("./types.js").Listing} */
    const { orders } = await read("/v1/orders", query, signal);
    line.lookedUpAt = Date.now();
    if (orders[0]) learn(line, orders[0]);
    else if (line.result?.status === "pending") line.result = undefined;
  }
  storeResults();
}

/**
 * @param {string} id
 * @returns {void}
 */
export function dismiss(id) {
  store(batches().filter((batch) => batch.id !== id));
}
