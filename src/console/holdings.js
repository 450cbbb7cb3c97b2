// Positions, fills and balances.

import { button } from "./actions.js";
import { read } from "./api.js";
import { sign } from "./decimal.js";
import { el, fill, isShown, table } from "./dom.js";
import { feed } from "./feed.js";
import { NOTHING, averageText, clipped, feesText, marketName, profit } from "./format.js";
import { sideText, timeText, venueErrors } from "./format.js";
import { Pager } from "./pager.js";
import { marketLink } from "./search.js";
import { isOwn, marketKey, mayTrade, set } from "./state.js";

/**
 * @typedef {import("./dom.js").Row} Row
 * @typedef {import("./types.js").Balance} Balance
 * @typedef {import("./types.js").Position} Position
 */

const POSITION_COLUMNS = {
  Market: "lead",
  Venue: "bare",
  Client: "client bare",
  Size: "number",
  Average: "number",
  Mark: "number",
  Unrealized: "number",
  Realized: "number",
  Today: "number",
  Fees: "number dim",
  "": "buttons",
};
const FILL_COLUMNS = {
  Time: "bare",
  Market: "lead",
  Venue: "bare",
  Client: "client bare",
  Side: "bare",
  Price: "number",
  Size: "number",
  Fees: "number dim",
  Liquidity: "minor dim",
  Settlement: "bare dim",
  "Client order id": "minor dim",
};
const BALANCE_COLUMNS = {
  Asset: "lead",
  Venue: "bare",
  Total: "number",
  Available: "number",
  "As of": "number dim",
};

/**
 * @param {Position} position
 * @returns {Row}
 */
function positionRow(position) {
  const { size, unsettled_size } = position;
  const canClose = mayTrade() && isOwn(position) && sign(size) !== 0;
  const unsettled = sign(unsettled_size) === 0 ? "" : `(${unsettled_size} unsettled) `;
  // Cents would hide a profit in bitcoin.
  const amount = position.in_dollars ? profit : averageText;
  const cells = [
    marketLink(position),
    position.venue,
    position.client,
    el("span", "", el("small", "dim", unsettled), size),
    averageText(position.average_price),
    averageText(position.mark_price),
    amount(position.unrealized_pnl),
    amount(position.realized_pnl),
    amount(position.day_pnl),
    feesText(position.fees),
    canClose ? button("close", marketKey(position), "Close…") : "",
  ];
  return { key: `${position.client} ${marketKey(position)}`, cells };
}

/**
 * @param {import("./types.js").Fill} trade
 * @returns {Row}
 */
function fillRow(trade) {
  const cells = [
    timeText(trade.at),
    marketLink(trade),
    trade.venue,
    trade.client,
    sideText(trade.side),
    averageText(trade.price),
    trade.size,
    feesText(trade.fees),
    trade.liquidity ?? NOTHING,
    trade.settlement,
    clipped(trade.client_order_id ?? NOTHING, trade.order_id),
  ];
  return { key: trade.fill_id, cells };
}

/**
 * @param {Balance} balance
 * @returns {Row}
 */
function balanceRow({ venue, asset, total, available, as_of }) {
  const cells = [marketName({ market: asset }), venue, total, available, timeText(as_of)];
  return { key: `${venue} ${asset}`, cells };
}

feed({
  everyMs: 2000,
  isWanted: () => isShown("trading-panel"),
  read: (signal) => read("/v1/positions", {}, signal),
  show(/** @type {{positions: Position[]}} */ { positions }) {
    set("positions", positions);
    fill("positions", table(POSITION_COLUMNS, positions.map(positionRow), "No position yet."));
  },
  errorLine: "positions-error",
  steady: "positions",
});

const refreshFills = feed({
  everyMs: 2000,
  isWanted: () => isShown("fills"),
  read: (signal) => read("/v1/fills", pager.query(), signal),
  show(/** @type {import("./types.js").Fills} */ { fills, next_cursor }) {
    fill("fills", table(FILL_COLUMNS, fills.map(fillRow), "No fill yet."));
    pager.show(next_cursor);
  },
  errorLine: "fills-error",
  steady: "fills",
});
/** @type {Pager} */
const pager = new Pager("fills", refreshFills);

feed({
  everyMs: 5000,
  isCostly: true,
  isWanted: () => isShown("balances"),
  read: (signal) => read("/v1/balances", {}, signal),
  show(/** @type {{balances: Balance[], errors: import("./types.js").VenueError[]}} */ answer) {
    const rows = answer.balances.map(balanceRow);
    fill("balances", table(BALANCE_COLUMNS, rows, "No balance."), ...venueErrors(answer.errors));
  },
  errorLine: "balances-error",
});
