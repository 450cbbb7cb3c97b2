// The shapes of the API's answers. Only the type checker reads this file.

/**
 * @typedef {{code: string, message: string, venue_message?: string | null}} Problem
 * @typedef {{venue: string, error: Problem}} VenueError
 * @typedef {{name: string, limit: number, remaining: number | null}} Budget
 * @typedef {{stream: boolean, time_in_force: string[], post_only: boolean,
 *   reduce_only: boolean}} Capabilities
 * @typedef {{name: string, kind: string, account: string, health: string,
 *   streaming: boolean | null, capabilities: Capabilities, last_error: Problem | null,
 *   budgets: Budget[]}} Venue
 * @typedef {{halt_id: string, reason: string, venue: string | null, client: string | null,
 *   allow_reducing?: boolean, by: string, at: string}} Halt
 * @typedef {{client: string, scope: "read" | "trade" | "admin", not_ready: string | null,
 *   venues: Venue[], halts: Halt[]}} Me
 */

/**
 * @typedef {{max_open_orders: number | null, max_open_notional: string | null,
 *   max_daily_notional: string | null, max_daily_loss?: string | null}} Limits
 * @typedef {{kind: string, name: string, open_orders: number, open_notional: string,
 *   daily_notional: string, day_pnl: string | null, limits: Limits}} Exposure
 * @typedef {{account: string, live: number, unknown: number, stranded: boolean}} Account
 * @typedef {{from: number, outcomes: number[], requests: number, added_us: number,
 *   venue_us: number}} Slice
 * @typedef {{at: string, by: string, action: string, detail: string}} AuditEntry
 * @typedef {{config: {error: string | null, needs_restart: string[]}, venues: Venue[],
 *   exposure: Exposure[], accounts: Account[], recent: Slice[], audit: AuditEntry[],
 *   reconciliation: Reconciliation}} Status
 * @typedef {{venue: string, market: string, label?: string | null, kind: string,
 *   ours: string, theirs: string, venue_order_id: string | null}} Difference
 * @typedef {{differences: Difference[], suspected: Difference[],
 *   errors: VenueError[]}} Reconciliation
 */

/**
 * @typedef {{client_order_id?: string, venue?: string, market?: string, instrument?: string,
 *   side: string, type?: string, price?: string, size?: string, notional?: string,
 *   time_in_force?: string, expires_at?: string, post_only?: boolean, reduce_only?: boolean,
 *   round?: boolean, options?: object}} NewOrder
 * @typedef {{outcome: "accepted" | "rejected" | "unknown" | "not_sent", replayed: boolean,
 *   order_id: string, client_order_id: string | null, client: string, venue: string | null,
 *   market: string | null, label?: string | null, instrument?: string, parent_order_id?: string,
 *   side: string, type: string, time_in_force: string, price: string | null, size: string | null,
 *   notional: string | null, expires_at: string | null, post_only: boolean, reduce_only: boolean,
 *   options?: object, status: string | null, filled_size: string | null,
 *   average_price: string | null, cancel_requested: boolean, presumed?: boolean,
 *   created_at: string, error: Problem | null, routing?: {expected_cost: string | null}}} Order
 * @typedef {{orders: Order[], next_cursor: string | null}} Listing
 * @typedef {{results: Order[], more?: number, warning?: string,
 *   wiped?: {venue: string, error: Problem | null}[]}} Cancelled
 * @typedef {{row: number | null, column: string | null, message: string}} Fault
 */

/**
 * @typedef {{venue: string, market: string, label?: string | null}} Market
 * @typedef {Market & {name?: string | null, tradable?: boolean}} Listed
 * @typedef {{market: string, label?: string | null, quote: string, open: boolean, tick: string,
 *   step: string, min_size: string, min_notional: string}} Rules
 * @typedef {{price: string, size: string}} Level
 * @typedef {{bids: Level[], asks: Level[], as_of: string}} Book
 * @typedef {{amount: string, asset: string | null, estimated: boolean}} Fee
 * @typedef {Market & {fill_id: string, order_id: string, client_order_id: string | null,
 *   client: string, side: string, price: string | null, size: string, fees: Fee[],
 *   liquidity: string | null, settlement: string, at: string}} Fill
 * @typedef {{fills: Fill[], next_cursor: string | null}} Fills
 * @typedef {Market & {client: string, size: string, unsettled_size: string,
 *   average_price: string | null, mark_price: string | null, realized_pnl: string,
 *   unrealized_pnl: string | null, day_pnl: string | null, in_dollars: boolean,
 *   fees: Fee[]}} Position
 * @typedef {{venue: string, asset: string, total: string, available: string,
 *   as_of: string}} Balance
 */

export {};
