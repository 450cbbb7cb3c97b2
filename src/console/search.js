// Finding a market. With nothing typed, the list has the markets that are in use.

import { button, onAction } from "./actions.js";
import { read } from "./api.js";
import { el, fill, filledFields, find } from "./dom.js";
import { feed } from "./feed.js";
import { marketName, venueErrors } from "./format.js";
import { chooseMarket, isChosen, marketKey, mayTrade, onChange, state } from "./state.js";
import { openTab } from "./tabs.js";

/**
 * @typedef {import("./types.js").Listed} Listed
 * @typedef {{markets: Listed[], errors: import("./types.js").VenueError[]}} Found
 */

const TYPING_PAUSE_MS = 200;
const MAX_IN_USE = 50;

const form = find("search", HTMLFormElement);
const words = find("search-words", HTMLInputElement);
/** @type {Found | null} Null until what is typed has been answered. */
let found = null;
let opensFirst = false;
let typingTimer = 0;

/**
 * @param {Listed} market
 * @param {...import("./dom.js").Child} children
 * @returns {HTMLElement}
 */
function marketButton({ venue, market, label }, ...children) {
  return button("market", JSON.stringify({ venue, market, label }), ...children);
}

/**
 * @param {{venue: string | null, market: string | null, label?: string | null}} row
 * @returns {HTMLElement} The market's name, which opens it.
 */
export function marketLink(row) {
  const { venue, market, label } = row;
  if (!venue || !market) return marketName(row);
  const link = marketButton({ venue, market, label }, marketName(row));
  link.className = "link";
  return link;
}

/** @returns {Listed[]} */
function marketsInUse() {
  /** @type {Map<string, Listed>} */
  const markets = new Map();
  const wanted = filledFields(form).venue;
  for (const { venue, market, label } of [...state.positions, ...state.live]) {
    if (!venue || !market || (wanted && venue !== wanted)) continue;
    markets.set(marketKey({ venue, market }), { venue, market, label });
  }
  const sorted = [...markets].sort(([a], [b]) => a.localeCompare(b));
  return sorted.map(([, market]) => market);
}

/**
 * @param {Listed} market
 * @returns {HTMLElement}
 */
function resultButton(market) {
  const facts = [market.venue, market.tradable === false ? "closed" : "", market.name];
  const detail = el("small", "clipped", facts.filter(Boolean).join(" · "));
  const node = marketButton(market, marketName(market), detail);
  node.className = "result";
  node.ariaCurrent = String(isChosen(market));
  return node;
}

/** @returns {void} */
function showResults() {
  const { q, venue } = filledFields(form);
  if (!q) {
    const markets = marketsInUse().slice(0, MAX_IN_USE);
    const hint = el("p", "empty", "Search by words, a symbol or a token id.");
    fill("search-error");
    fill("results", ...(markets.length > 0 ? markets.map(resultButton) : [hint]));
    if (!state.market && markets[0]) chooseMarket(markets[0]);
    return;
  }
  if (!found) return;
  const nodes = found.markets.map(resultButton);
  if (nodes.length === 0) {
    nodes.push(el("p", "empty", "No market matches. To open one by its id, choose its venue."));
    // A catalogue that is down, or that lacks a market, must not stop trading by id.
    if (venue && /^[\w.:-]+$/.test(q)) nodes.push(resultButton({ venue, market: q }));
  }
  fill("results", ...nodes, ...venueErrors(found.errors));
}

/**
 * @param {import("./types.js").Market} market
 * @returns {void}
 */
function open(market) {
  openTab("view", "trading");
  chooseMarket(market);
  find("book-card", HTMLElement).scrollIntoView({ block: "nearest" });
  // On a phone, the keyboard would cover the book.
  if (mayTrade() && !matchMedia("(pointer: coarse)").matches) {
    find("ticket-price", HTMLElement).focus({ preventScroll: true });
  }
}

const search = feed({
  everyMs: Infinity,
  isCostly: true,
  isWanted: () => "q" in filledFields(form),
  read: (signal) => read("/v1/markets", filledFields(form), signal),
  show(/** @type {Found} */ answer) {
    found = answer;
    showResults();
    if (opensFirst && answer.markets[0]) open(answer.markets[0]);
    opensFirst = false;
  },
  errorLine: "search-error",
  fail() {
    found = { markets: [], errors: [] };
    showResults();
  },
});

form.addEventListener("input", () => {
  found = null;
  opensFirst = false;
  clearTimeout(typingTimer);
  typingTimer = window.setTimeout(search, TYPING_PAUSE_MS);
  showResults();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(typingTimer);
  opensFirst = true;
  search();
});
// An answer that comes late must not take the focus from where it has gone.
words.addEventListener("blur", () => (opensFirst = false));
document.addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.closest("dialog, .text");
  if (event.key !== "/" || isTyping || !state.me || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  openTab("view", "trading");
  words.focus();
  words.select();
});
onAction("market", (id) => open(JSON.parse(id)));
onChange(["market", "live", "positions"], showResults);
