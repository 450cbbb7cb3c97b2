// Cancelling, halting, resuming and resolving.

import { notify, onAction, setUpDialog } from "./actions.js";
import { Failure, call, messageOf } from "./api.js";
import { fill, find } from "./dom.js";
import { refreshAll } from "./feed.js";
import { counted, marketText } from "./format.js";
import { isLive, shownOrder } from "./orders.js";
import { state } from "./state.js";

/** @typedef {import("./types.js").Cancelled} Cancelled */

/** In the list of clients. No client can have this name. */
export const WHOLE_ACCOUNT = "*";

let orderToResolve = "";
/** @type {import("./types.js").Market | null} */
let offeredMarket = null;

/**
 * @param {string} target
 * @param {object} body
 * @returns {Promise<Cancelled>}
 */
async function sendCancel(target, body) {
  try {
    return await call("POST", target, body);
  } catch (error) {
    throw new Error(`The cancel is not confirmed: ${messageOf(error)}. It is safe to repeat.`);
  } finally {
    refreshAll();
  }
}

/**
 * Says "cancelled" only of orders that are.
 * @param {Cancelled} answer
 * @returns {void}
 */
function reportCancel({ results, more = 0, warning, wiped = [] }) {
  const live = results.filter(isLive);
  const filled = results.filter((order) => order.status === "filled");
  const absent = results.filter((order) => order.error?.code === "unknown_order");
  // An order that was stopped while it waited has no status either, and is `skipped`.
  const unchecked = results.filter(({ status, error }) => {
    return !status && error && !["skipped", "unknown_order"].includes(error.code);
  });
  const gone = results.length - live.length - filled.length - absent.length - unchecked.length;

  const doubts = [];
  if (live.length + more > 0) {
    const orders = counted(live.length + more, "order");
    doubts.push(`The cancel of ${orders} is not confirmed yet, and ordermux keeps trying.`);
    doubts.push(live.find((order) => order.error)?.error?.message ?? "");
  }
  if (filled.length > 0) doubts.push(`${counted(filled.length, "order")} had already filled.`);
  if (absent.length > 0)
    doubts.push(`ordermux has no record of ${counted(absent.length, "order")}.`);
  if (unchecked[0]) doubts.push(`Repeat the cancel: ${unchecked[0].error?.message}.`);
  for (const { venue, error } of wiped) {
    if (error) doubts.push(`${venue} did not confirm: ${error.message}.`);
  }
  if (warning) doubts.push(warning);

  const cleared = wiped.filter(({ error }) => !error).map(({ venue }) => venue);
  const done = [];
  if (gone > 0) done.push(`Cancelled ${counted(gone, "order")}.`);
  if (cleared.length > 0) done.push(`Cancelled everything at ${cleared.join(", ")}.`);
  notify(
    doubts.length > 0 ? "warn" : "good",
    [...done, ...doubts].join(" ") || "No order was live.",
  );
}

/**
 * @param {({order_id: string} | {client_order_id: string})[]} orders
 * @returns {Promise<void>}
 */
export async function cancel(orders) {
  reportCancel(await sendCancel("/v1/orders/cancel", { orders }));
}

/**
 * @param {Record<string, string>} fields
 * @returns {Promise<void>}
 */
async function cancelAll({ venue, client, chosen }) {
  const where = chosen ? { venue: offeredMarket?.venue, market: offeredMarket?.market } : { venue };
  const whose = client === WHOLE_ACCOUNT ? { whole_account: true } : { client };
  reportCancel(await sendCancel("/v1/orders/cancel-all", { ...where, ...whose }));
}

/**
 * @param {Record<string, string>} fields
 * @returns {Promise<void>}
 */
async function halt({ venue, client, reason, cancel_open, allow_reducing }) {
  fill("notice");
  const flags = { cancel_open: Boolean(cancel_open), allow_reducing: Boolean(allow_reducing) };
  try {
    await call("POST", "/v1/halts", { venue, client, reason, ...flags });
  } catch (error) {
    if (!(error instanceof Failure && error.isInEffect)) throw error;
    const summary = "The halt is in effect, but is not recorded yet, so a restart may lose it.";
    notify("warn", `${summary} (${error.message})`);
  }
}

const openCancelAll = setUpDialog("cancel-all", cancelAll);
const openResolve = setUpDialog("resolve", (fields) => {
  return call("POST", `/v1/orders/${orderToResolve}/resolve`, fields);
});

onAction("halt", setUpDialog("halt", halt));
onAction("cancel", (id) => cancel([{ order_id: id }]));
onAction("cancel-all", () => {
  offeredMarket = state.market;
  find("cancel-all-only", HTMLElement).hidden = offeredMarket === null;
  if (offeredMarket) {
    fill("cancel-all-market", `${marketText(offeredMarket)} on ${offeredMarket.venue}`);
  }
  find("cancel-all-venue", HTMLSelectElement).disabled = false;
  openCancelAll();
});
onAction("resume", async (id) => {
  await call("DELETE", `/v1/halts/${id}`);
  refreshAll();
});
onAction("resolve", (id) => {
  const order = shownOrder(id);
  const terms = `${order.side} ${order.size ?? order.notional} at ${order.price ?? "market"}`;
  const market = order.label ? `${order.label} (${order.market})` : order.market;
  fill("resolve-what", `${terms} on ${order.venue}, ${market}, sent ${order.created_at}`);
  orderToResolve = id;
  openResolve();
});

const onlyChosen = find("cancel-all-chosen", HTMLInputElement);
onlyChosen.addEventListener("change", () => {
  find("cancel-all-venue", HTMLSelectElement).disabled = onlyChosen.checked;
});
