// The open market's book, with one's own orders marked.

import { button } from "./actions.js";
import { marketPath, read } from "./api.js";
import { add, compare, normal, places, round, subtract } from "./decimal.js";
import { el, fill, find, isShown, keyed } from "./dom.js";
import { feed } from "./feed.js";
import { badge, marketText, timeText } from "./format.js";
import { isChosen, mayTrade, onChange, set, state } from "./state.js";

/**
 * @typedef {import("./types.js").Book} Book
 * @typedef {import("./types.js").Rules} Rules
 * @typedef {{price: string, size: string | null, own: string | null}} Rung
 */

const DEPTH = 20;

/** @type {Book | null} */
let book = null;
let isCentred = false;

/**
 * An own order gets a rung even where the book has none, such as beyond its depth.
 * @param {import("./types.js").Level[]} levels
 * @param {"buy" | "sell"} side
 * @returns {Rung[]} The highest price first.
 */
function rungs(levels, side) {
  /** @type {Map<string, Rung>} */
  const byPrice = new Map();
  for (const { price, size } of levels) byPrice.set(normal(price), { price, size, own: null });
  for (const order of state.live) {
    const { price, size } = order;
    if (order.status !== "open" || order.side !== side || !isChosen(order)) continue;
    if (!price || !size) continue;
    const rung = byPrice.get(normal(price)) ?? { price, size: null, own: null };
    rung.own = add(rung.own ?? "0", subtract(size, order.filled_size ?? "0"));
    byPrice.set(normal(price), rung);
  }
  return [...byPrice.values()].sort((a, b) => compare(b.price, a.price));
}

/**
 * @param {Rung[]} all
 * @param {"bid" | "ask"} side
 * @returns {HTMLElement}
 */
function ladder(all, side) {
  const largest = Math.max(...all.map(({ size }) => Number(size)));
  const tickPlaces = places(state.rules?.tick ?? "1");
  const nodes = all.map(({ price, size, own }) => {
    const bar = el("span", "bar");
    bar.style.width = `${Math.round((Number(size) / largest) * 100) || 0}%`;
    const cells = [
      bar,
      el("span", "price", round(price, Math.max(tickPlaces, places(price)))),
      el("span", "", size ?? ""),
      el("span", "", own ? el("mark", "", own) : ""),
    ];
    const node = mayTrade() ? button("price", normal(price), ...cells) : el("div", "", ...cells);
    node.className = own ? `rung ${side} own` : `rung ${side}`;
    node.ariaLabel = `${side} ${price}, size ${size ?? "not shown"}${own ? `, yours ${own}` : ""}`;
    // The arrow keys move through the book, so Tab need not.
    node.tabIndex = -1;
    return keyed(normal(price), node);
  });
  return el("div", `${side}s`, ...nodes);
}

/** @returns {void} */
function showBook() {
  if (!book) return;
  const [bid] = book.bids;
  const [ask] = book.asks;
  let spread = bid || ask ? "One side is empty" : "The book is empty";
  if (bid && ask) spread = `Spread ${subtract(ask.price, bid.price)}`;
  const middle = el("div", "spread", el("span", "", spread), el("span", "", timeText(book.as_of)));
  const asks = ladder(rungs(book.asks, "sell"), "ask");
  const bids = ladder(rungs(book.bids, "buy"), "bid");
  (asks.lastElementChild ?? bids.firstElementChild)?.setAttribute("tabindex", "0");
  fill("book", asks, middle, bids);

  const panel = find("book", HTMLElement);
  panel.classList.remove("stale");
  const shownMiddle = panel.querySelector(".spread");
  if (!isCentred && shownMiddle instanceof HTMLElement) {
    panel.scrollTop = shownMiddle.offsetTop - (panel.clientHeight - shownMiddle.offsetHeight) / 2;
    isCentred = true;
  }
}

/** @returns {void} */
function showTitle() {
  if (!state.market) return;
  const { venue, market } = state.market;
  const health = state.me?.venues.find(({ name }) => name === venue)?.health ?? "";
  const title = el("bdi", "", marketText(state.market));
  title.title = market;
  fill("book-title", title);
  fill("book-venue", `${venue} `, badge(state.rules?.open === false ? "closed" : health));
}

/** @returns {string} */
function path() {
  return state.market ? marketPath(state.market) : "";
}

const isWanted = () => state.market !== null && isShown("book");

const refreshBook = feed({
  everyMs: 1000,
  isWanted,
  read: (signal) => read(`${path()}/book`, { depth: String(DEPTH) }, signal),
  show(/** @type {Book} */ answer) {
    book = answer;
    showBook();
  },
  errorLine: "book-error",
  fail() {
    if (book) find("book", HTMLElement).classList.add("stale");
    else fill("book");
    book = null;
  },
  steady: "book",
});

const refreshRules = feed({
  everyMs: 15000,
  isCostly: true,
  isWanted,
  read: (signal) => read(path(), {}, signal),
  show(/** @type {Rules} */ rules) {
    // A market that was opened by another spelling goes by its id from now on.
    if (state.market) {
      state.market.market = rules.market;
      state.market.label ??= rules.label;
    }
    set("rules", rules);
  },
});

onChange(["market"], () => {
  book = null;
  isCentred = false;
  fill("book", el("p", "empty", "Reading the book…"));
  fill("book-error");
  refreshRules();
  refreshBook();
});
onChange(["market", "rules", "me"], showTitle);
