// Calling the API with the token.

const READ_TIMEOUT_MS = 15000;
/** Longer than an order may wait for rate budget, and then for its venue. */
const CALL_TIMEOUT_MS = 120000;
/** A browser opens six connections to a host. Slow reads must leave some for a cancel. */
const MAX_READS = 3;

/** @type {(() => void)[]} */
const waitingReads = [];
let runningReads = 0;

/** ordermux answered that the request failed as a whole. Any other error leaves it in doubt. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {{detail: string, in_effect?: boolean, faults?: import("./types.js").Fault[]}} problem
   */
  constructor(status, problem) {
    super(problem.detail);
    this.status = status;
    this.isInEffect = problem.in_effect === true;
    this.faults = problem.faults ?? [];
  }
}

/**
 * @template T
 * @param {string} method
 * @param {string} target
 * @param {object} [body] A file goes as it is, and anything else as JSON.
 * @param {AbortSignal} [signal]
 * @returns {Promise<T>}
 */
export async function call(method, target, body, signal = AbortSignal.timeout(CALL_TIMEOUT_MS)) {
  const response = await fetch(target, {
    method,
    headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` },
    body: body instanceof Blob ? body : JSON.stringify(body),
    cache: "no-store",
    signal,
  });
  if (response.ok) return response.json();
  if (response.headers.get("content-type") === "application/problem+json") {
    throw new Failure(response.status, await response.json());
  }
  throw new Error(`something in front of ordermux answered ${response.status}`);
}

/**
 * A read that waits its turn.
 * @template T
 * @param {string} path
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
export async function read(path, query, signal) {
  if (runningReads < MAX_READS) runningReads += 1;
  else await new Promise((resolve) => waitingReads.push(() => resolve(null)));
  try {
    return await readAtOnce(path, query, signal);
  } finally {
    const next = waitingReads.shift();
    if (next) next();
    else runningReads -= 1;
  }
}

/**
 * @template T
 * @param {string} path
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
export function readAtOnce(path, query, signal) {
  const bounded = AbortSignal.any([signal, AbortSignal.timeout(READ_TIMEOUT_MS)]);
  const parameters = String(new URLSearchParams(query));
  return call("GET", parameters ? `${path}?${parameters}` : path, undefined, bounded);
}

/**
 * @param {import("./types.js").Market} market
 * @returns {string}
 */
export function marketPath({ venue, market }) {
  return `/v1/venues/${encodeURIComponent(venue)}/markets/${encodeURIComponent(market)}`;
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function messageOf(error) {
  if (!(error instanceof Error)) return String(error);
  const isSilence = error.name === "TimeoutError" || /fetch|load failed/i.test(error.message);
  return isSilence && !(error instanceof Failure) ? "ordermux did not answer" : error.message;
}
