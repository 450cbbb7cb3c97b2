// Building the page from nodes. Strings only ever become text, never markup.

/** @typedef {Node | string} Child */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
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
  const shown = [...panel.childNodes];
  const isSame = children.every((child, index) => child.isEqualNode(shown[index] ?? null));
  if (!isSame || shown.length !== children.length) panel.replaceChildren(...children);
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
  node.dataset.action = action;
  node.dataset.id = id;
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
  const headRow = el("tr", "", ...heads.map((text) => el("th", "", text)));
  const body = el("tbody", "");
  for (const cells of rows) {
    body.append(el("tr", "", ...cells.map((cell) => el("td", "", cell))));
  }
  return el("table", "", el("thead", "", headRow), body);
}
