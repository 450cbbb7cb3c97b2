// Uploading a basket. The server reads the file, so the console and the command read it alike.

import { onAction } from "./actions.js";
import { Failure, call, messageOf } from "./api.js";
import { fill, find, table } from "./dom.js";
import { NOTHING } from "./format.js";
import { review } from "./review.js";

const MAX_BYTES = 2 << 20;
/** As many as one request takes. */
const MAX_ORDERS = 1000;

const picker = find("basket-file", HTMLInputElement);

/**
 * @param {File} file
 * @returns {Promise<void>}
 */
async function upload(file) {
  if (file.size > MAX_BYTES) throw new Error("the file is larger than 2 MiB");
  /** @type {{orders: import("./types.js").NewOrder[], rows: number[]}} */
  const { orders, rows } = await call("POST", "/v1/baskets/parse", file);
  if (orders.length > MAX_ORDERS) {
    throw new Error(`it has over ${MAX_ORDERS} orders; split it, or use \`ordermux place\``);
  }
  const lines = orders.map((order, index) => ({ order, row: rows[index] }));
  await review({ file: file.name, lines });
}

/**
 * @param {File} file
 * @param {unknown} error
 * @returns {void}
 */
function showFaults(file, error) {
  const named = error instanceof Failure ? error.faults : [];
  const faults =
    named.length > 0 ? named : [{ row: null, column: null, message: messageOf(error) }];
  const rows = faults.map(({ row, column, message }) => {
    return { key: "", cells: [String(row ?? NOTHING), column ?? NOTHING, message] };
  });
  fill("faults-file", file.name);
  fill("faults", table({ Row: "", Column: "", Cause: "wide prose" }, rows, ""));
  find("faults-dialog", HTMLDialogElement).showModal();
}

picker.addEventListener("change", async () => {
  const file = picker.files?.[0];
  if (!file) return;
  try {
    await upload(file);
  } catch (error) {
    showFaults(file, error);
  }
  // So that choosing the same file again, once it is mended, counts as a change.
  picker.value = "";
});
onAction("basket", () => picker.click());
onAction("close-faults", () => find("faults-dialog", HTMLDialogElement).close());
