// Paging through a list that gives cursors, newest first.

import { find } from "./dom.js";

export class Pager {
  /** @type {string[]} The cursors that led to this page. */
  #trail = [];
  /** @type {string | null} */
  #next = null;
  #name;

  /**
   * @param {string} name The start of its elements' ids.
   * @param {() => void} refresh
   */
  constructor(name, refresh) {
    this.#name = name;
    find(`${name}-older`, HTMLElement).addEventListener("click", () => {
      if (this.#next === null) return;
      this.#trail.push(this.#next);
      this.#next = null;
      refresh();
    });
    find(`${name}-newer`, HTMLElement).addEventListener("click", () => {
      if (this.#trail.pop() === undefined) return;
      this.#next = null;
      refresh();
    });
  }

  /** @returns {Record<string, string>} */
  query() {
    const cursor = this.#trail.at(-1);
    return cursor ? { limit: "25", cursor } : { limit: "25" };
  }

  /** @returns {void} */
  rewind() {
    this.#trail = [];
    this.#next = null;
  }

  /**
   * @param {string | null} next
   * @returns {void}
   */
  show(next) {
    this.#next = next;
    // A button that is really disabled would drop the focus.
    find(`${this.#name}-older`, HTMLElement).ariaDisabled = String(next === null);
    find(`${this.#name}-newer`, HTMLElement).ariaDisabled = String(this.#trail.length === 0);
    find(`${this.#name}-page`, HTMLElement).textContent = `Page ${this.#trail.length + 1}`;
  }
}
