// Building the page from nodes. Strings only ever become text, never markup.

/** @typedef {Node | string | null} Child */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter((child) => child !== null));
  return node;
}

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(id, kind) {
  const node = document.getElementById(id);
  if (!(node instanceof kind)) throw new Error(`the page has no ${id}`);
  return node;
}

/**
 * Leaves an unchanged panel alone, so that a selection or the focus in it survives a refresh.
 * @param {string} id
 * @param {...Node} children
 * @returns {void}
 */
export function fill(id, ...children) {
  const panel = find(id, HTMLElement);
  const same = panel.childNodes.length === children.length && children.every((child, at) => child.isEqualNode(panel.childNodes[at] ?? null));
  if (!same) panel.replaceChildren(...children);
}

/**
 * One listener on the page handles every such button.
 * @param {string} label
 * @param {"cancel" | "resolve" | "resume"} action
 * @param {string} id
 * @returns {HTMLElement}
 */
export function button(label, action, id) {
  const node = el("button", "", label);
  Object.assign(node.dataset, { action, id });
  return node;
}

/**
 * @param {string[]} heads
 * @param {Child[][]} rows
 * @param {string} whenEmpty
 * @returns {HTMLElement}
 */
export function table(heads, rows, whenEmpty) {
  if (rows.length === 0) return el("p", "dim", whenEmpty);
  const head = el("thead", "", el("tr", "", ...heads.map((text) => el("th", "", text))));
  return el("table", "", head, el("tbody", "", ...rows.map((cells) => el("tr", "", ...cells.map((cell) => el("td", "", cell))))));
}
