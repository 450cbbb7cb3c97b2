// The admins' panels, which show /v1/status. Amounts are shown as the text that they arrive in.

import { read } from "./api.js";
import { showCharts } from "./charts.js";
import { round, sign, subtract } from "./decimal.js";
import { el, fill, fillChoices, isShown, table } from "./dom.js";
import { feed } from "./feed.js";
import { badge, problemText, timeText } from "./format.js";
import { showReconciliation } from "./reconciliation.js";
import { isAdmin, state } from "./state.js";
import { WHOLE_ACCOUNT } from "./stops.js";

/**
 * @typedef {import("./types.js").Account} Account
 * @typedef {import("./types.js").Exposure} Exposure
 * @typedef {import("./types.js").Status} Status
 * @typedef {import("./types.js").Venue} Venue
 */

feed({
  everyMs: 1000,
  isWanted: isAdmin,
  read: (signal) => read("/v1/status", {}, signal),
  show: showStatus,
  errorLine: "status-error",
});

/**
 * @param {Status} status
 * @returns {void}
 */
function showStatus(status) {
  showTotals(status.accounts);
  showClients(status.exposure);
  fill("warnings", ...warnings(status));
  fill("venues", ...status.venues.map((venue) => venueCard(venue, status.accounts)));
  showExposure(status.exposure);
  showReconciliation(status.reconciliation);
  showAudit(status.audit);
  if (isShown("outcomes")) showCharts(status.recent);
}

/**
 * @param {Account[]} accounts
 * @returns {void}
 */
function showTotals(accounts) {
  let live = 0;
  let unknown = 0;
  for (const account of accounts) {
    live += account.live;
    unknown += account.unknown;
  }
  fill("totals", `${live} live · ${unknown} unknown`);
}

/**
 * @param {Status} status
 * @returns {HTMLElement[]}
 */
function warnings({ config, accounts }) {
  const all = [];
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
  for (const exposure of exposures) {
    const { name, kind, limits, open_orders, open_notional, daily_notional, day_pnl } = exposure;
    if (limits.max_open_notional !== null || (kind === "client" && open_orders > 0)) {
      gauges.push(gauge(`${name} · open, $`, open_notional, limits.max_open_notional));
    }
    if (limits.max_daily_notional !== null) {
      gauges.push(gauge(`${name} · today, $`, daily_notional, limits.max_daily_notional));
    }
    if (limits.max_daily_loss) {
      gauges.push(gauge(`${name} · today's loss, $`, lossText(day_pnl), limits.max_daily_loss));
    }
    if (limits.max_open_orders !== null) {
      gauges.push(gauge(`${name} · open orders`, open_orders, limits.max_open_orders));
    }
  }
  if (gauges.length === 0) gauges.push(el("p", "dim", "No limit is set, and nothing is open."));
  fill("exposure", ...gauges);
}

/**
 * @param {string | null} profit
 * @returns {string}
 */
function lossText(profit) {
  if (profit === null) return "unknown";
  return sign(profit) < 0 ? round(subtract("0", profit), 2) : "0";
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
 * @param {import("./types.js").AuditEntry[]} entries
 * @returns {void}
 */
function showAudit(entries) {
  const columns = { Time: "bare", By: "", Action: "bare", Detail: "wide prose" };
  const rows = entries.map(({ at, by, action, detail }) => {
    return { key: at, cells: [timeText(at), by, action, detail] };
  });
  fill("audit", table(columns, rows, "No halt, resolution or reload yet."));
}

/**
 * Fills the lists of clients, in the order filter and in the dialogs.
 * @param {Exposure[]} exposures
 * @returns {void}
 */
function showClients(exposures) {
  /** @type {[string, string][]} */
  const clients = exposures.filter(({ kind }) => kind === "client").map(({ name }) => [name, name]);
  fillChoices("client-filter", [["", "All clients"], ...clients]);
  fillChoices("halt-client", [["", "All clients"], ...clients]);
  fillChoices("cancel-all-client", [
    ["", `My own (${state.me?.client})`],
    ...clients.filter(([name]) => name !== state.me?.client),
    [WHOLE_ACCOUNT, "The whole account, other programs' too"],
  ]);
  document.body.classList.toggle("several-clients", clients.length > 1);
}
