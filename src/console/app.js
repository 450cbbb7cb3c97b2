// Signing in and out, and which parts of the page a token gets.

import "./amend.js";
import "./banners.js";
import "./basket.js";
import "./book.js";
import "./holdings.js";
import "./operations.js";
import "./receipts.js";
import "./search.js";
import "./stops.js";
import "./ticket.js";
import "./today.js";

import { onAction } from "./actions.js";
import { Failure, messageOf, readAtOnce } from "./api.js";
import { el, fill, fillChoices, find } from "./dom.js";
import { feed, readWhatIsDue } from "./feed.js";
import { isAdmin, mayTrade, restoreMarket, set, state } from "./state.js";
import { openTab } from "./tabs.js";

/** @typedef {import("./types.js").Me} Me */

const refreshMe = feed({
  everyMs: 1000,
  isWanted: () => sessionStorage.getItem("token") !== null,
  read: (signal) => readAtOnce("/v1/me", {}, signal),
  show: showMe,
  fail(error) {
    if (error instanceof Failure && error.status === 401) return signOut(error.message);
    if (!state.me) return showLogin(messageOf(error));
    const text = `What is shown may be out of date: ${messageOf(error)}`;
    fill("offline", el("div", "banner bad", text));
  },
});

/**
 * @param {Me} me
 * @returns {void}
 */
function showMe(me) {
  // An edit of the configuration has changed what this token is.
  if (state.me && (state.me.client !== me.client || state.me.scope !== me.scope)) {
    return location.reload();
  }
  const isFirst = state.me === null;
  set("me", me);
  fill("offline");
  for (const id of ["search-venue", "venue-filter", "halt-venue", "cancel-all-venue"]) {
    /** @type {[string, string][]} */
    const venues = me.venues.map(({ name }) => [name, name]);
    fillChoices(id, [["", "All venues"], ...venues]);
  }
  if (isFirst) enter(me);
}

/**
 * @param {Me} me
 * @returns {void}
 */
function enter(me) {
  for (const node of document.querySelectorAll("[data-needs]")) {
    const isAllowed = node.getAttribute("data-needs") === "admin" ? isAdmin() : mayTrade();
    node.toggleAttribute("hidden", !isAllowed);
  }
  document.body.dataset.scope = me.scope;
  fill("who", `${me.client} · ${me.scope === "read" ? "read only" : me.scope}`);
  find("login", HTMLElement).hidden = true;
  find("console", HTMLElement).hidden = false;
  if (isAdmin()) openTab("view", sessionStorage.getItem("view") ?? "trading");
  restoreMarket();
  readWhatIsDue();
}

/**
 * @param {string} why
 * @returns {void}
 */
function showLogin(why) {
  find("login", HTMLElement).hidden = false;
  fill("login-error", why);
  find("token", HTMLElement).focus();
}

/**
 * @param {string} why
 * @returns {void}
 */
function signOut(why) {
  sessionStorage.removeItem("token");
  if (!state.me) return showLogin(why);
  // A fresh page holds nothing of this client's for the next one to see.
  sessionStorage.setItem("signed out", why);
  location.reload();
}

/** @returns {boolean} Whether the address had a token. */
function takeLinkedToken() {
  // A fragment never reaches a server or its logs, and it leaves the address bar at once.
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
  return Boolean(token);
}

find("login", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find("token", HTMLInputElement);
  const token = input.value.trim();
  input.value = "";
  if (!/^[ -~]+$/.test(token)) return showLogin("A token has only ASCII characters.");
  sessionStorage.setItem("token", token);
  refreshMe();
});
onAction("sign-out", () => signOut(""));
window.addEventListener("hashchange", () => {
  if (takeLinkedToken()) location.reload();
});

takeLinkedToken();
if (sessionStorage.getItem("token")) refreshMe();
else showLogin(sessionStorage.getItem("signed out") ?? "");
sessionStorage.removeItem("signed out");
