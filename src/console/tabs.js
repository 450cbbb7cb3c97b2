// Tabs are radio buttons, so the arrow keys move between them. Each is named after its panel.

import { find } from "./dom.js";
import { readWhatIsDue } from "./feed.js";

/**
 * @param {"view" | "blotter"} group
 * @param {string} name
 * @returns {void}
 */
export function openTab(group, name) {
  for (const tab of find(`${group}-tabs`, HTMLElement).querySelectorAll("input")) {
    tab.checked = tab.value === name;
    find(`${tab.value}-panel`, HTMLElement).hidden = !tab.checked;
  }
  readWhatIsDue();
}

for (const group of /** @type {const} */ (["view", "blotter"])) {
  find(`${group}-tabs`, HTMLElement).addEventListener("change", ({ target }) => {
    if (!(target instanceof HTMLInputElement)) return;
    openTab(group, target.value);
    if (group === "view") sessionStorage.setItem("view", target.value);
  });
}
