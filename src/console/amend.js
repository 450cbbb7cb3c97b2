// Amending a resting order: a replace, which takes whatever has filled off the new size.

import { onAction, setUpDialog } from "./actions.js";
import { compare } from "./decimal.js";
import { fill, find } from "./dom.js";
import { marketText } from "./format.js";
import { shownOrder } from "./orders.js";
import { review, typedAmount } from "./review.js";
import { state } from "./state.js";

/** @type {import("./types.js").Order | null} */
let amended = null;

/**
 * @param {Record<string, string>} fields
 * @returns {void}
 */
function preview(fields) {
  const old = state.live.find(({ order_id }) => order_id === amended?.order_id) ?? amended;
  if (!old?.venue || !old.market) return;
  const price = typedAmount("price", fields.price);
  const size = typedAmount("size", fields.size);
  const filled = old.filled_size ?? "0";
  if (compare(size, filled) <= 0) {
    throw new Error(`${filled} has filled, so nothing would be left. Cancel the order instead.`);
  }
  if (compare(price, old.price ?? "0") === 0 && compare(size, old.size ?? "0") === 0) {
    throw new Error("Change the price or the size.");
  }
  const order = {
    venue: old.venue,
    market: old.market,
    side: old.side,
    price,
    size,
    time_in_force: old.time_in_force,
    expires_at: old.expires_at ?? undefined,
    post_only: old.post_only,
    reduce_only: old.reduce_only,
    options: old.options,
  };
  // Closed first, so that the focus goes back to the order's row after the confirmation.
  find("amend-dialog", HTMLDialogElement).close();
  void review({ lines: [{ order, label: old.label }], replaces: { id: old.order_id, filled } });
}

const openDialog = setUpDialog("amend", preview);

onAction("amend", (id) => {
  amended = shownOrder(id);
  const { side, size, price, venue, filled_size } = amended;
  const terms = `${side} ${size} at ${price} on ${venue}, with ${filled_size ?? "0"} filled`;
  fill("amend-what", `${marketText(amended)}: ${terms}`);
  openDialog();
  find("amend-size", HTMLInputElement).value = size ?? "";
  find("amend-price", HTMLInputElement).value = price ?? "";
  find("amend-price", HTMLInputElement).select();
});
