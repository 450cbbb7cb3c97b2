// Where the venues' records differ from ours, for admins.

import { button, onAction } from "./actions.js";
import { call, messageOf } from "./api.js";
import { el, fill, find, table } from "./dom.js";
import { badge, clipped, counted, marketName, timeText, venueErrors } from "./format.js";
import { openTab } from "./tabs.js";

const COLUMNS = {
  Market: "lead",
  Venue: "bare",
  Kind: "bare",
  Ours: "number",
  Theirs: "number",
  State: "bare",
  "Venue order id": "wide dim",
};

/**
 * @param {import("./types.js").Difference} difference
 * @param {"confirmed" | "suspected"} word
 * @returns {import("./dom.js").Row}
 */
function differenceRow(difference, word) {
  const { venue, kind, ours, theirs, venue_order_id } = difference;
  const cells = [
    marketName(difference),
    venue,
    kind.replace("_", " "),
    ours,
    theirs,
    badge(word),
    venue_order_id ? clipped(venue_order_id) : "",
  ];
  return { key: "", cells };
}

/**
 * @param {import("./types.js").Reconciliation} answer
 * @returns {void}
 */
export function showReconciliation({ differences, suspected, errors }) {
  const rows = [
    ...differences.map((difference) => differenceRow(difference, "confirmed")),
    ...suspected.map((difference) => differenceRow(difference, "suspected")),
  ];
  const whenEmpty =
    errors.length > 0
      ? "No difference at the venues that answered."
      : "No difference found so far.";
  fill("reconciliation", table(COLUMNS, rows, whenEmpty), ...venueErrors(errors));

  if (differences.length === 0) return fill("difference-banner");
  const text = `Reconciliation found ${counted(differences.length, "difference")} with the venues.`;
  fill("difference-banner", el("div", "banner warn", text, button("differences", "", "Show")));
}

onAction("reconcile", async () => {
  fill("reconciliation-note", "Reading the venues…");
  try {
    showReconciliation(await call("GET", "/v1/reconciliation"));
    fill("reconciliation-note", `Compared at ${timeText(Date.now())}.`);
  } catch (error) {
    fill("reconciliation-note", `Not compared: ${messageOf(error)}`);
  }
});
onAction("differences", () => {
  openTab("view", "operations");
  find("reconciliation", HTMLElement).focus();
});
