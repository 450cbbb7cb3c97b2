// Whether orders can go, in the header and in banners.

import { button } from "./actions.js";
import { el, fill, keyed } from "./dom.js";
import { timeText } from "./format.js";
import { isAdmin, onChange, state } from "./state.js";

/**
 * @param {import("./types.js").Halt} halt
 * @returns {HTMLElement}
 */
function haltBanner(halt) {
  const scope = `${halt.client ?? "all clients"} on ${halt.venue ?? "all venues"}`;
  const except = halt.allow_reducing ? ", except for reducing orders" : "";
  const text = `Halted for ${scope}${except}, by ${halt.by} at ${timeText(halt.at)}: `;
  const banner = el("div", "banner bad", el("span", "", text, el("bdi", "", halt.reason)));
  if (isAdmin()) banner.append(button("resume", halt.halt_id, "Resume"));
  return keyed(halt.halt_id, banner);
}

onChange(["me"], () => {
  if (!state.me) return;
  const { halts, not_ready } = state.me;
  let word = "trading";
  if (halts.length > 0) word = "halted";
  if (not_ready) word = "not ready";
  fill("state", el("span", word === "trading" ? "badge good" : "badge bad", word));

  const banners = halts.map(haltBanner);
  if (not_ready) banners.unshift(el("div", "banner bad", `Not taking orders: ${not_ready}`));
  fill("banners", ...banners);
});
