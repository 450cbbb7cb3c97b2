// The panels that show /v1/status. Amounts are shown as the text that they arrive in.

import { button, el, fill, find, table } from "./dom.js";
import { badge, problemText, timeText } from "./format.js";

/**
 * @typedef {import("./api.js").Account} Account
 * @typedef {import("./api.js").Exposure} Exposure
 * @typedef {import("./api.js").Status} Status
 * @typedef {import("./api.js").Venue} Venue
 */

/**
 * @param {Status} status
 * @returns {void}
 */
export function showStatus(status) {
  showHeader(status);
  fill("banners", ...banners(status));
  fill("venues", ...status.venues.map((venue) => venueCard(venue, status.accounts)));
  showExposure(status.exposure);
  showAudit(status.audit);
  showChoices("venue", status.exposure);
  showChoices("client", status.exposure);
}

/**
 * @param {Status} status
 * @returns {void}
 */
function showHeader(status) {
  let word = "trading";
  if (status.halts.length > 0) word = "halted";
  if (status.not_ready) word = "not ready";
  const state = find("state", HTMLElement);
  state.textContent = word;
  state.className = word === "trading" ? "badge good" : "badge bad";

  let live = 0;
  let unknown = 0;
  for (const account of status.accounts) {
    live += account.live;
    unknown += account.unknown;
  }
  find("totals", HTMLElement).textContent = `${live} live · ${unknown} unknown`;
}

/**
 * @param {Status} status
 * @returns {HTMLElement[]}
 */
function banners({ not_ready, config, halts, accounts }) {
  const all = [];
  if (not_ready) all.push(el("div", "banner bad", `Not taking orders: ${not_ready}`));
  for (const halt of halts) {
    const scope = `${halt.client ?? "all clients"} on ${halt.venue ?? "all venues"}`;
    const text = `Halted for ${scope}, by ${halt.by} at ${timeText(halt.at)}: ${halt.reason}`;
    all.push(el("div", "banner bad", text, button("Resume", "resume", halt.halt_id)));
  }
  if (config.error) {
    all.push(warning(`The edited configuration is not in force: ${config.error}`));
  }
  if (config.needs_restart.length > 0) {
    all.push(warning(`A restart is needed for ${config.needs_restart.join(", ")}`));
  }
  for (const { stranded, live, account } of accounts) {
    if (stranded) {
      all.push(
        warning(`No configured venue follows the ${live} live orders of account ${account}`),
      );
    }
  }
  return all;
}

/**
 * @param {string} text
 * @returns {HTMLElement}
 */
function warning(text) {
  return el("div", "banner warn", text);
}

/**
 * @param {Venue} venue
 * @param {Account[]} accounts
 * @returns {HTMLElement}
 */
function venueCard(venue, accounts) {
  const live = accounts.find((account) => account.account === venue.account)?.live ?? 0;
  const card = el("div", "card");
  card.append(el("div", "row", el("h2", "", venue.name), badge(venue.health)));
  card.append(el("div", "dim", `${howFollowed(venue)} · ${live} live`));

  const budgets = venue.budgets.map(({ name, limit, remaining }) => {
    return { name, limit, used: limit - (remaining ?? limit) };
  });
  budgets.sort((a, b) => b.used / b.limit - a.used / a.limit);
  for (const { name, used, limit } of budgets.slice(0, 2)) {
    card.append(gauge(name.replaceAll("_", " "), used, limit));
  }
  if (venue.last_error) {
    card.append(el("div", "gauge warn", problemText(venue.last_error).slice(0, 160)));
  }
  return card;
}

/**
 * @param {Venue} venue
 * @returns {string}
 */
function howFollowed(venue) {
  if (venue.streaming === null) return "followed elsewhere";
  if (venue.streaming) return "streaming";
  return venue.capabilities.stream ? "stream down" : "polled";
}

/**
 * @param {Exposure[]} exposures
 * @returns {void}
 */
function showExposure(exposures) {
  const gauges = [];
  for (const { name, kind, limits, open_orders, open_notional, daily_notional } of exposures) {
    if (limits.max_open_notional !== null || (kind === "client" && open_orders > 0)) {
      gauges.push(gauge(`${name} · open, $`, open_notional, limits.max_open_notional));
    }
    if (limits.max_daily_notional !== null) {
      gauges.push(gauge(`${name} · today, $`, daily_notional, limits.max_daily_notional));
    }
    if (limits.max_open_orders !== null) {
      gauges.push(gauge(`${name} · open orders`, open_orders, limits.max_open_orders));
    }
  }
  if (gauges.length === 0) gauges.push(el("p", "dim", "No limit is set, and nothing is open."));
  fill("exposure", ...gauges);
}

/**
 * @param {string} label
 * @param {string | number} used
 * @param {string | number | null} limit
 * @returns {HTMLElement}
 */
function gauge(label, used, limit) {
  const share = limit === null ? 0 : Math.min(1, Number(used) / Number(limit) || 0);
  let tone = "info";
  if (share > 0.7) tone = "warn";
  if (share > 0.9) tone = "bad";
  const bar = el("div", tone);
  bar.style.width = `${Math.round(share * 100)}%`;
  const figures = el("span", "", `${used} / ${limit ?? "no limit"}`);
  const caption = el("div", "row", el("span", "dim", label), figures);
  return el("div", "gauge", caption, el("div", "track", bar));
}

/**
 * @param {import("./api.js").AuditEntry[]} entries
 * @returns {void}
 */
function showAudit(entries) {
  const headings = ["Time", "By", "Action", "Detail"];
  const rows = entries.map((entry) => [timeText(entry.at), entry.by, entry.action, entry.detail]);
  fill("audit", table(headings, rows, "No halt, resolution or reload yet."));
}

/**
 * Fills the lists of venues or of clients, in the order filter and in the halt dialog.
 * @param {"venue" | "client"} kind
 * @param {Exposure[]} exposures
 * @returns {void}
 */
function showChoices(kind, exposures) {
  const owners = exposures.filter((exposure) => exposure.kind === kind);
  for (const id of [`${kind}-filter`, `halt-${kind}`]) {
    const options = owners.map(({ name }) => new Option(name, name));
    fill(id, new Option(`All ${kind}s`, ""), ...options);
  }
}
