// The ticket for one order in the open market.

import { onAction } from "./actions.js";
import { messageOf } from "./api.js";
import { isAmount, multiply, sign } from "./decimal.js";
import { el, fill, fillChoices, filledFields, find } from "./dom.js";
import { marketName, moneyText } from "./format.js";
import { review, typedAmount } from "./review.js";
import { chooseMarket, isChosen, isOwn, marketKey, onChange, state } from "./state.js";

/** @type {Record<string, string>} */
const DURATIONS = {
  gtc: "Until cancelled",
  gtd: "Until a time",
  ioc: "Immediate or cancel",
  fok: "Fill or kill",
};
const IMMEDIATE = ["ioc", "fok"];

const form = find("ticket", HTMLFormElement);
const type = find("ticket-type", HTMLSelectElement);
const price = find("ticket-price", HTMLInputElement);
const size = find("ticket-size", HTMLInputElement);
const duration = find("ticket-duration", HTMLSelectElement);

/**
 * A field that is not offered is disabled too, so that its value cannot be sent unseen.
 * @param {string} id
 * @param {boolean} isOffered
 * @returns {void}
 */
function offer(id, isOffered) {
  const input = find(id, HTMLInputElement);
  input.disabled = !isOffered;
  input.closest("label")?.toggleAttribute("hidden", !isOffered);
}

/**
 * Offers only what the venue can do with this type of order.
 * @returns {void}
 */
function showFields() {
  const can = state.me?.venues.find(({ name }) => name === state.market?.venue)?.capabilities;
  const isMarket = type.value === "market";
  /** @type {[string, string][]} */
  const durations = [];
  for (const [name, text] of Object.entries(DURATIONS)) {
    const isPossible = can?.time_in_force.includes(name) ?? true;
    if (isPossible && (!isMarket || IMMEDIATE.includes(name))) durations.push([name, text]);
  }
  fillChoices("ticket-duration", durations);
  offer("ticket-expiry", duration.value === "gtd");
  offer("ticket-post-only", Boolean(can?.post_only) && !IMMEDIATE.includes(duration.value));
  offer("ticket-reduce-only", Boolean(can?.reduce_only));
  fill("ticket-price-label", isMarket ? "Worst price" : "Price");
  price.placeholder = isMarket ? "optional" : "";
  find("ticket-fields", HTMLFieldSetElement).disabled = state.market === null;
}

/** @returns {void} */
function showFacts() {
  const { market, rules } = state;
  const fields = filledFields(form);
  fill(
    "ticket-market",
    ...(market ? [marketName(market), market.venue] : ["Open a market first."]),
  );
  find("ticket-review", HTMLElement).className = fields.side ?? "";
  fill("ticket-review", fields.side === "sell" ? "Preview sell…" : "Preview buy…");

  const facts = [];
  if (fields.price && fields.size && isAmount(fields.price) && isAmount(fields.size)) {
    const value = moneyText(multiply(fields.price, fields.size));
    facts.push(el("b", "", `Value ${value} ${rules?.quote ?? ""}`));
  }
  const held = state.positions.find((position) => isOwn(position) && isChosen(position));
  if (held) facts.push(el("span", "", `You hold ${held.size}`));
  fill("ticket-facts", ...facts);
  fill("ticket-tick", rules ? `tick ${rules.tick}` : "");
  fill("ticket-step", rules ? `min ${rules.min_size}` : "");
}

/** @returns {void} */
function show() {
  showFields();
  showFacts();
}

/**
 * @param {import("./types.js").Market} market
 * @returns {import("./types.js").NewOrder}
 */
function typedOrder({ venue, market }) {
  const fields = filledFields(form);
  const hasPrice = fields.type === "limit" || "price" in fields;
  if (fields.time_in_force === "gtd" && !fields.expires_at) throw new Error("Say when it expires.");
  return {
    venue,
    market,
    side: fields.side ?? "",
    type: fields.type,
    price: hasPrice ? typedAmount("price", fields.price) : undefined,
    size: typedAmount("size", fields.size),
    time_in_force: fields.time_in_force,
    expires_at: fields.expires_at && new Date(fields.expires_at).toISOString(),
    post_only: "post_only" in fields,
    reduce_only: "reduce_only" in fields,
  };
}

/**
 * @param {string} name
 * @returns {void}
 */
function setType(name) {
  type.value = name;
  showFields();
  duration.selectedIndex = 0;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!state.market) return;
  try {
    const lines = [{ order: typedOrder(state.market), label: state.market.label }];
    void review({ lines }, () => {
      size.value = "";
      show();
    });
  } catch (error) {
    fill("ticket-error", messageOf(error));
  }
});
type.addEventListener("change", () => setType(type.value));
for (const name of ["input", "change"]) {
  form.addEventListener(name, () => {
    fill("ticket-error");
    show();
  });
}

onAction("price", (level) => {
  price.value = level;
  show();
  size.focus();
});
onAction("close", (key) => {
  const held = state.positions.find((position) => isOwn(position) && marketKey(position) === key);
  if (!held) return;
  chooseMarket(held);
  form.reset();
  setType("market");
  find(sign(held.size) > 0 ? "ticket-sell" : "ticket-buy", HTMLInputElement).checked = true;
  size.value = held.size.replace("-", "");
  show();
  size.focus();
});
onChange(["market"], () => {
  // One market's price and size mean nothing in another.
  price.value = "";
  size.value = "";
  fill("ticket-error");
});
onChange(["market", "rules", "positions", "me"], show);
