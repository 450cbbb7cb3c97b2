// What several panels share: who is signed in, the chosen market, and one's own live orders.

/**
 * @typedef {import("./types.js").Market} Market
 * @typedef {object} State
 * @property {import("./types.js").Me | null} me
 * @property {Market | null} market
 * @property {import("./types.js").Rules | null} rules Of that market, once they are read.
 * @property {import("./types.js").Order[]} live
 * @property {import("./types.js").Position[]} positions
 */

/** @type {State} */
export const state = { me: null, market: null, rules: null, live: [], positions: [] };

const changes = new EventTarget();

/**
 * @template {keyof State} K
 * @param {K} name
 * @param {State[K]} value
 * @returns {void}
 */
export function set(name, value) {
  state[name] = value;
  changes.dispatchEvent(new Event(name));
}

/**
 * @param {(keyof State)[]} names
 * @param {() => void} listener
 * @returns {void}
 */
export function onChange(names, listener) {
  for (const name of names) changes.addEventListener(name, listener);
}

/** @returns {boolean} */
export function isAdmin() {
  return state.me?.scope === "admin";
}

/** @returns {boolean} */
export function mayTrade() {
  return isAdmin() || state.me?.scope === "trade";
}

/**
 * @param {{client: string}} holding An order or a position.
 * @returns {boolean}
 */
export function isOwn({ client }) {
  return client === state.me?.client;
}

/**
 * @param {{venue: string | null, market: string | null}} market
 * @returns {string}
 */
export function marketKey({ venue, market }) {
  return JSON.stringify([venue, market]);
}

/**
 * @param {{venue: string | null, market: string | null}} market
 * @returns {boolean}
 */
export function isChosen(market) {
  return state.market !== null && marketKey(market) === marketKey(state.market);
}

/**
 * @param {Market} market
 * @returns {void}
 */
export function chooseMarket({ venue, market, label }) {
  if (isChosen({ venue, market })) return;
  state.rules = null;
  set("market", { venue, market, label });
  sessionStorage.setItem(`market ${state.me?.client}`, JSON.stringify(state.market));
}

/**
 * Goes back to the market that was open before a reload.
 * @returns {void}
 */
export function restoreMarket() {
  const stored = sessionStorage.getItem(`market ${state.me?.client}`);
  if (stored) chooseMarket(JSON.parse(stored));
}
