// Where the venues' records differ from ours, for admins.

import { button, onAction } from "./actions.js";
import { read } from "./api.js";
import { el, fill, find, table } from "./dom.js";
import { feed } from "./feed.js";
import { NOTHING, badge, counted, marketName, venueErrors } from "./format.js";
import { isAdmin } from "./state.js";
import { openTab } from "./tabs.js";

const COLUMNS = {
  Market: "lead",
  Venue: "bare",
  Kind: "bare",
  Ours: "number",
  Theirs: "number",
  State: "number bare",
};

/**
 * @param {import("./types.js").Difference} difference
 * @param {"confirmed" | "suspected"} word
 * @returns {import("./dom.js").Row}
 */
function differenceRow(difference, word) {
  const { venue, kind, ours, theirs } = difference;
  const figures = [ours ?? NOTHING, theirs ?? NOTHING];
  const cells = [marketName(difference), venue, kind.replace("_", " "), ...figures, badge(word)];
  return { key: "", cells };
}

/**
 * @param {import("./types.js").Reconciliation} answer
 * @returns {void}
 */
function show({ differences, suspected, errors }) {
  const rows = [
    ...differences.map((difference) => differenceRow(difference, "confirmed")),
    ...suspected.map((difference) => differenceRow(difference, "suspected")),
  ];
  const whenEmpty =
    errors.length > 0 ? "No difference at the venues that answered." : "No difference.";
  fill("reconciliation", table(COLUMNS, rows, whenEmpty), ...venueErrors(errors));

  if (differences.length === 0) return fill("difference-banner");
  const text = `Reconciliation found ${counted(differences.length, "difference")} with the venues.`;
  fill("difference-banner", el("div", "banner warn", text, button("differences", "", "Show")));
}

feed({
  everyMs: 10000,
  isCostly: true,
  isWanted: isAdmin,
  read: (signal) => read("/v1/reconciliation", {}, signal),
  show,
  errorLine: "reconciliation-error",
});

onAction("differences", () => {
  openTab("view", "operations");
  find("reconciliation", HTMLElement).focus();
});
