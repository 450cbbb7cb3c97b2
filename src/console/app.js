// Signing in, refreshing, and the operator's actions.

import { Refused, Unrecorded, call, listOrders } from "./api.js";
import { showCharts } from "./charts.js";
import { find } from "./dom.js";
import { isLive, showOrders } from "./orders.js";
import { showStatus } from "./panels.js";

/** @typedef {import("./api.js").Order} Order */

const REFRESH_MS = 1000;
/** Rows must not move under a pointer that is on its way to a Cancel button. */
const STEADY_MS = 1500;

const filters = find("filters", HTMLFormElement);
/** @type {Order[]} */
let unknownOrders = [];
let orderToResolve = "";
let newestRefresh = 0;
let pointerMovedAt = -Infinity;

/**
 * @param {unknown} error
 * @returns {string}
 */
function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * @param {HTMLFormElement} form
 * @returns {Record<string, string>}
 */
function filledFields(form) {
  /** @type {Record<string, string>} */
  const fields = {};
  for (const [name, value] of new FormData(form)) {
    if (value !== "") fields[name] = String(value);
  }
  return fields;
}

/**
 * @param {"notice" | "offline"} id What the last action led to, or why refreshing fails.
 * @param {string} text Empty hides the banner.
 * @returns {void}
 */
function setBanner(id, text) {
  const banner = find(id, HTMLElement);
  banner.textContent = text;
  banner.hidden = text === "";
}

/**
 * @param {string | null} token
 * @param {string} [why]
 * @returns {void}
 */
function setToken(token, why = "") {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  find("login-error", HTMLElement).textContent = why;
  void refresh();
}

/**
 * @param {boolean} isSignedIn
 * @returns {void}
 */
function showSignedIn(isSignedIn) {
  find("console", HTMLElement).hidden = !isSignedIn;
  find("login", HTMLElement).hidden = isSignedIn;
}

/** @returns {Promise<void>} */
async function refresh() {
  newestRefresh += 1;
  const thisRefresh = newestRefresh;
  if (!sessionStorage.getItem("token")) return showSignedIn(false);
  try {
    /** @type {import("./api.js").Status} */
    const status = await call("GET", "/v1/status");
    if (thisRefresh !== newestRefresh) return;
    showSignedIn(true);
    showStatus(status);
    showCharts(status.recent);

    const [listed, unknown] = await Promise.all([
      listOrders(filledFields(filters)),
      listOrders({ status: "unknown" }),
    ]);
    setBanner("offline", "");
    if (thisRefresh !== newestRefresh || performance.now() - pointerMovedAt < STEADY_MS) return;
    unknownOrders = unknown.orders;
    find("unknown-card", HTMLElement).hidden = unknownOrders.length === 0;
    find("order-count", HTMLElement).textContent = listed.next_cursor ? "the newest 100" : "";
    showOrders("unknown", unknownOrders);
    showOrders("orders", listed.orders);
  } catch (error) {
    if (error instanceof Refused) return setToken(null, error.message);
    showSignedIn(true);
    setBanner("offline", `What is shown may be out of date: ${messageOf(error)}`);
  }
}

/**
 * @param {string} name
 * @param {(fields: Record<string, string>) => Promise<unknown>} send
 * @returns {() => void} Opens the dialog.
 */
function setUpDialog(name, send) {
  const dialog = find(`${name}-dialog`, HTMLDialogElement);
  const form = find(`${name}-form`, HTMLFormElement);
  const errorLine = form.querySelector("p");
  form.addEventListener("reset", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await send(filledFields(form));
      form.reset();
    } catch (error) {
      errorLine?.replaceChildren(messageOf(error));
    }
    await refresh();
  });
  return () => {
    form.reset();
    errorLine?.replaceChildren();
    dialog.showModal();
  };
}

/**
 * @param {Record<string, string>} fields
 * @returns {Promise<void>}
 */
async function halt(fields) {
  setBanner("notice", "");
  try {
    await call("POST", "/v1/halts", { ...fields, cancel_open: "cancel_open" in fields });
  } catch (error) {
    if (!(error instanceof Unrecorded)) throw error;
    const summary = "The halt is in effect, but is not recorded yet, so a restart may lose it.";
    setBanner("notice", `${summary} (${error.message})`);
  }
}

/**
 * @param {string} id
 * @returns {Promise<void>}
 */
async function cancel(id) {
  /** @type {{results: Order[]}} */
  const answer = await call("POST", "/v1/orders/cancel", { orders: [{ order_id: id }] });
  const [order] = answer.results;
  if (order && isLive(order)) {
    const why = order.error?.message ?? "";
    setBanner("notice", `The cancel is not confirmed yet, and ordermux keeps trying. ${why}`);
  }
}

const openHaltDialog = setUpDialog("halt", halt);
const openResolveDialog = setUpDialog("resolve", (fields) => {
  return call("POST", `/v1/orders/${orderToResolve}/resolve`, fields);
});

/**
 * @param {Order} order
 * @returns {string}
 */
function describe(order) {
  const terms = `${order.side} ${order.size ?? order.notional} at ${order.price ?? "market"}`;
  return `${terms} on ${order.venue}, ${order.market}, sent ${order.created_at}`;
}

/**
 * @param {string} id
 * @returns {void}
 */
function startResolving(id) {
  const order = unknownOrders.find((other) => other.order_id === id);
  find("resolve-what", HTMLElement).textContent = order ? describe(order) : id;
  orderToResolve = id;
  openResolveDialog();
}

document.addEventListener("click", async ({ target }) => {
  if (!(target instanceof HTMLElement)) return;
  const { action, id } = target.dataset;
  if (!id) return;
  setBanner("notice", "");
  try {
    if (action === "resume") await call("DELETE", `/v1/halts/${id}`);
    if (action === "cancel") await cancel(id);
    if (action === "resolve") startResolving(id);
  } catch (error) {
    setBanner("notice", messageOf(error));
  }
  pointerMovedAt = -Infinity;
  await refresh();
});
document.addEventListener("pointermove", ({ target }) => {
  const isOverOrders = target instanceof Element && target.closest("#orders, #unknown");
  pointerMovedAt = isOverOrders ? performance.now() : -Infinity;
});
find("login", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find("token", HTMLInputElement);
  setToken(input.value.trim());
  input.value = "";
});
filters.addEventListener("submit", (event) => event.preventDefault());
filters.addEventListener("input", refresh);
find("halt", HTMLElement).addEventListener("click", openHaltDialog);
find("sign-out", HTMLElement).addEventListener("click", () => setToken(null));

// A fragment never reaches a server or its logs, and it leaves the address bar at once.
const linkedToken = new URLSearchParams(location.hash.slice(1)).get("token");
if (linkedToken) sessionStorage.setItem("token", linkedToken);
history.replaceState(null, "", location.pathname);

for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
