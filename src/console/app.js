// Signing in, refreshing, and the operator's actions.

import { showCharts } from "./charts.js";
import { find } from "./dom.js";
import { LIVE, showOrders, showStatus } from "./panels.js";

/** @typedef {import("./panels.js").Order} Order */

const REFRESH_MS = 1000;
/** Rows must not move under a pointer that is on its way to a Cancel button. */
const STEADY_MS = 1500;
const filters = find("filters", HTMLFormElement);
const notice = find("notice", HTMLElement);

/** @type {Order[]} */
let unknown = [];
let resolving = "";
let newestRefresh = 0;
let pointerMovedAt = 0;
let isOffline = false;

class Refused extends Error {}

const explain = (/** @type {unknown} */ error) => (error instanceof Error ? error.message : String(error));

/**
 * @template T
 * @param {string} method
 * @param {string} target
 * @param {object} [body]
 * @returns {Promise<T>}
 */
async function call(method, target, body) {
  const headers = { authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(target, { method, headers, body: body ? JSON.stringify(body) : null, signal: AbortSignal.timeout(30000) });
  const answer = await response.json();
  if (response.ok) return answer;
  throw [401, 403].includes(response.status) ? new Refused(answer.detail) : new Error(answer.detail);
}

/**
 * @param {HTMLFormElement} form
 * @returns {Record<string, string>} The fields that are filled in.
 */
function filled(form) {
  return Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]).filter(([, value]) => value !== ""));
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

const tell = (/** @type {string} */ text) => Object.assign(notice, { textContent: text, hidden: text === "" });

/** @returns {Promise<void>} */
async function refresh() {
  const turn = ++newestRefresh;
  const show = (/** @type {boolean} */ signedIn) => {
    find("console", HTMLElement).hidden = !signedIn;
    find("login", HTMLElement).hidden = signedIn;
  };
  if (!sessionStorage.getItem("token")) return show(false);
  try {
    /** @type {import("./panels.js").Status} */
    const status = await call("GET", "/v1/status");
    if (turn !== newestRefresh) return;
    show(true);
    showStatus(status);
    showCharts(status.recent);
    /** @type {(query: string) => Promise<{orders: Order[], next_cursor: string | null}>} */
    const list = (query) => call("GET", `/v1/orders?${query}`);
    const [listed, lost] = await Promise.all([list(String(new URLSearchParams(filled(filters)))), list("status=unknown")]);
    if (isOffline) tell("");
    isOffline = false;
    if (turn !== newestRefresh || Date.now() - pointerMovedAt < STEADY_MS) return;
    unknown = lost.orders;
    find("unknown-card", HTMLElement).hidden = unknown.length === 0;
    find("order-count", HTMLElement).textContent = listed.next_cursor ? "the newest 100" : "";
    showOrders("unknown", unknown);
    showOrders("orders", listed.orders);
  } catch (error) {
    if (error instanceof Refused) return setToken(null, error.message);
    isOffline = true;
    show(true);
    tell(`What is shown may be out of date: ${explain(error)}`);
  }
}

/**
 * @param {string} name
 * @param {(fields: Record<string, string>) => Promise<unknown>} send
 * @returns {() => void} Opens the dialog.
 */
function dialog(name, send) {
  const [box, form] = [find(`${name}-dialog`, HTMLDialogElement), find(`${name}-form`, HTMLFormElement)];
  const complain = (/** @type {string} */ text) => form.querySelector("p")?.replaceChildren(text);
  form.addEventListener("reset", () => box.close());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send(filled(form)).then(() => form.reset(), (error) => complain(explain(error))).finally(refresh);
  });
  return () => {
    form.reset();
    complain("");
    box.showModal();
  };
}

const openHalt = dialog("halt", (fields) => call("POST", "/v1/halts", { ...fields, cancel_open: "cancel_open" in fields }));
const openResolve = dialog("resolve", (fields) => call("POST", `/v1/orders/${resolving}/resolve`, fields));

/**
 * @param {string | undefined} action
 * @param {string} id
 * @returns {Promise<void>}
 */
async function act(action, id) {
  tell("");
  if (action === "resume") {
    await call("DELETE", `/v1/halts/${id}`);
  } else if (action === "cancel") {
    /** @type {{results: Order[]}} */
    const { results: [order] } = await call("POST", "/v1/orders/cancel", { orders: [{ order_id: id }] });
    if (order && LIVE.includes(order.status)) tell(`The cancel is not confirmed yet, and ordermux keeps trying. ${order.error?.message ?? ""}`);
  } else {
    const order = unknown.find((other) => other.order_id === id);
    const what = order ? `${order.side} ${order.size ?? order.notional} at ${order.price ?? "market"} on ${order.venue}, ${order.market}, sent ${order.created_at}` : id;
    find("resolve-what", HTMLElement).textContent = what;
    resolving = id;
    openResolve();
  }
}

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLElement) || !target.dataset.id) return;
  act(target.dataset.action, target.dataset.id).catch((error) => tell(explain(error))).finally(() => {
    pointerMovedAt = 0;
    void refresh();
  });
});
document.addEventListener("pointermove", ({ target }) => {
  pointerMovedAt = target instanceof Element && target.closest("#orders, #unknown") ? Date.now() : 0;
});
find("login", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find("token", HTMLInputElement);
  setToken(input.value.trim());
  input.value = "";
});
filters.addEventListener("submit", (event) => event.preventDefault());
filters.addEventListener("input", refresh);
find("halt", HTMLElement).addEventListener("click", openHalt);
find("sign-out", HTMLElement).addEventListener("click", () => setToken(null));

// A fragment never reaches a server or its logs, and it leaves the address bar at once.
const linked = new URLSearchParams(location.hash.slice(1)).get("token");
if (linked) sessionStorage.setItem("token", linked);
history.replaceState(null, "", location.pathname);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
