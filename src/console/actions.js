// Buttons, dialogs and keys, and the notice that says what an action led to.

import { messageOf } from "./api.js";
import { el, fill, filledFields, find, keyed } from "./dom.js";
import { refreshAll } from "./feed.js";

/** @type {Map<string, (id: string) => unknown>} */
const handlers = new Map();

/**
 * @param {string} action
 * @param {(id: string) => unknown} handler What it throws is shown as a notice.
 * @returns {void}
 */
export function onAction(action, handler) {
  handlers.set(action, handler);
}

/**
 * @param {string} action
 * @param {string} id
 * @param {...import("./dom.js").Child} children
 * @returns {HTMLElement}
 */
export function button(action, id, ...children) {
  const node = keyed(`${action} ${id}`, el("button", "", ...children));
  node.setAttribute("type", "button");
  node.dataset.action = action;
  node.dataset.id = id;
  return node;
}

/**
 * @param {"good" | "warn" | "bad"} tone
 * @param {string} text
 * @returns {void}
 */
export function notify(tone, text) {
  fill("notice", el("div", `banner ${tone}`, el("span", "", text), button("hush", "", "Close")));
}

/**
 * @param {string} name
 * @param {(fields: Record<string, string>) => unknown} submit What it throws is shown in the form.
 * @returns {() => void} Opens the dialog.
 */
export function setUpDialog(name, submit) {
  const dialog = find(`${name}-dialog`, HTMLDialogElement);
  const form = find(`${name}-form`, HTMLFormElement);
  form.addEventListener("reset", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      await submit(filledFields(form));
      dialog.close();
    } catch (error) {
      if (dialog.open) fill(`${name}-error`, messageOf(error));
      else notify("bad", messageOf(error));
    }
    form.ariaBusy = null;
    refreshAll();
  });
  return () => {
    form.reset();
    // A request that hangs must not keep the next halt from being sent.
    form.ariaBusy = null;
    fill(`${name}-error`);
    dialog.showModal();
  };
}

/**
 * @param {MouseEvent} event
 * @returns {Promise<void>}
 */
async function onClick(event) {
  const pressed = event.target instanceof Element ? event.target.closest("button") : null;
  if (!pressed) return;
  // The second half of a double click lands on whatever the first half has put there.
  if (event.detail > 1 && !pressed.closest(".pager")) {
    event.preventDefault();
    event.stopPropagation();
    return;
  }
  try {
    await handlers.get(pressed.dataset.action ?? "")?.(pressed.dataset.id ?? "");
  } catch (error) {
    notify("bad", messageOf(error));
  }
}

/**
 * @param {KeyboardEvent} event
 * @returns {void}
 */
function onKey(event) {
  // Likewise, a key that is held down must not press the next dialog's button.
  if (event.key === "Enter" && event.repeat) event.preventDefault();

  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const { target } = event;
  if (!step || !(target instanceof HTMLElement) || target instanceof HTMLSelectElement) return;
  const stops = [...(target.closest("[data-arrows]")?.querySelectorAll("input, button") ?? [])];
  const next = stops[stops.indexOf(target) + step];
  if (next instanceof HTMLElement) {
    event.preventDefault();
    next.focus();
  }
}

onAction("hush", () => fill("notice"));
document.addEventListener("click", onClick, { capture: true });
document.addEventListener("keydown", onKey);
