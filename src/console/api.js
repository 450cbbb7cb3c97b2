// Calling the API with the operator's token, and the shapes of its answers.

/**
 * @typedef {{code: string, message: string, venue_message: string | null}} Problem
 * @typedef {{name: string, limit: number, remaining: number | null}} Budget
 * @typedef {{name: string, kind: string, account: string, health: string,
 *   streaming: boolean | null, capabilities: {stream: boolean}, last_error: Problem | null,
 *   budgets: Budget[]}} Venue
 * @typedef {{max_open_orders: number | null, max_open_notional: string | null,
 *   max_daily_notional: string | null}} Limits
 * @typedef {{kind: string, name: string, open_orders: number, open_notional: string,
 *   daily_notional: string, limits: Limits}} Exposure
 * @typedef {{halt_id: string, reason: string, venue: string | null, client: string | null,
 *   by: string, at: string}} Halt
 * @typedef {{account: string, live: number, unknown: number, stranded: boolean}} Account
 * @typedef {{from: number, outcomes: number[], requests: number, added_us: number,
 *   venue_us: number}} Slice
 * @typedef {{at: string, by: string, action: string, detail: string}} AuditEntry
 * @typedef {{not_ready: string | null, config: {error: string | null, needs_restart: string[]},
 *   venues: Venue[], halts: Halt[], exposure: Exposure[], accounts: Account[], recent: Slice[],
 *   audit: AuditEntry[]}} Status
 * @typedef {{order_id: string, client_order_id: string | null, client: string,
 *   venue: string | null, market: string | null, instrument?: string, side: string,
 *   price: string | null, size: string | null, notional: string | null, status: string,
 *   filled_size: string | null, average_price: string | null, cancel_requested: boolean,
 *   created_at: string, error: Problem | null}} Order
 * @typedef {{orders: Order[], next_cursor: string | null}} Listing
 */

const TIMEOUT_MS = 30000;

/** The token is wrong, or is not an admin's. */
export class Refused extends Error {}

/** The request is in effect, but the journal could not record it. */
export class Unrecorded extends Error {}

/**
 * @template T
 * @param {string} method
 * @param {string} target
 * @param {object} [body]
 * @returns {Promise<T>}
 */
export async function call(method, target, body) {
  const response = await fetch(target, {
    method,
    headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` },
    body: body ? JSON.stringify(body) : null,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const answer = await response.json();
  if (response.ok) return answer;
  if (answer.in_effect) throw new Unrecorded(answer.detail);
  if (response.status === 401 || response.status === 403) throw new Refused(answer.detail);
  throw new Error(answer.detail);
}

/**
 * @param {Record<string, string>} filters
 * @returns {Promise<Listing>}
 */
export function listOrders(filters) {
  return call("GET", `/v1/orders?${new URLSearchParams(filters)}`);
}
