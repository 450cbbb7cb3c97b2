// Building the page from nodes. Strings only ever become text, never markup.

/**
 * @typedef {Node | string} Child
 * @typedef {{key: string, cells: Child[]}} Row
 */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...Child} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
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
 * Says what a node stands for, so that no refresh turns it into something else.
 * @template {HTMLElement} T
 * @param {string} key
 * @param {T} node
 * @returns {T}
 */
export function keyed(key, node) {
  node.dataset.key = key;
  return node;
}

/**
 * Changes only what differs, so that the focus, a selection and a scroll position survive.
 * @param {string} id
 * @param {...Child} children
 * @returns {void}
 */
export function fill(id, ...children) {
  const panel = find(id, HTMLElement);
  const focused = document.activeElement;
  const hadFocus = panel.contains(focused);
  patchChildren(panel, el("div", "", ...children));
  if (hadFocus && focused instanceof HTMLElement && document.activeElement !== focused) {
    // What has gone hands the focus to its panel, never to a neighbour's button.
    const heir = focused.isConnected ? focused : panel.closest("[tabindex]");
    if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
  }
}

/**
 * @param {Iterable<ChildNode>} nodes
 * @returns {Map<string, ChildNode>} Those with no key are numbered among their like.
 */
function byIdentity(nodes) {
  const found = new Map();
  const counts = new Map();
  for (const node of nodes) {
    const key = node instanceof HTMLElement ? node.dataset.key : "";
    const kind = `${node.nodeName} ${key}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    found.set(`${counts.get(kind)} ${kind}`, node);
  }
  return found;
}

/**
 * @param {Node} shown
 * @param {Node} wanted
 * @returns {void}
 */
function patchChildren(shown, wanted) {
  const oldNodes = byIdentity(shown.childNodes);
  const newNodes = byIdentity(wanted.childNodes);
  for (const [identity, node] of oldNodes) {
    if (!newNodes.has(identity)) node.remove();
  }
  let next = shown.firstChild;
  for (const [identity, node] of newNodes) {
    const kept = oldNodes.get(identity);
    if (kept) patch(kept, node);
    if (kept === next) next = kept.nextSibling;
    else shown.insertBefore(kept ?? node, next);
  }
}

/**
 * @param {Node} shown
 * @param {Node} wanted
 * @returns {void}
 */
function patch(shown, wanted) {
  if (shown.isEqualNode(wanted)) return;
  if (!(shown instanceof Element && wanted instanceof Element)) {
    shown.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    const isOpenedByUser = name === "open";
    if (!wanted.hasAttribute(name) && !isOpenedByUser) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    // The content security policy forbids the attribute, and allows the property.
    if (name === "style" && shown instanceof HTMLElement) shown.style.cssText = value;
    else if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  patchChildren(shown, wanted);
}

/**
 * @param {Record<string, string>} columns Each heading, with the class of its cells.
 * @param {Row[]} rows
 * @param {string} whenEmpty
 * @returns {HTMLElement}
 */
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return el("p", "empty", whenEmpty);
  const headings = Object.entries(columns);
  const head = el("tr", "", ...headings.map(([text, className]) => el("th", className, text)));
  const body = el("tbody", "");
  for (const { key, cells } of rows) {
    const row = keyed(key, el("tr", ""));
    for (const [index, [text, className]] of headings.entries()) {
      const cell = el("td", className, cells[index] ?? "");
      // A narrow screen has no row of headings.
      cell.dataset.heading = text;
      row.append(cell);
    }
    body.append(row);
  }
  return el("table", "", el("thead", "", head), body);
}

/**
 * @param {string} id Of a select, whose choice stays.
 * @param {[value: string, text: string][]} choices
 * @returns {void}
 */
export function fillChoices(id, choices) {
  fill(id, ...choices.map(([value, text]) => keyed(value, new Option(text, value))));
}

/**
 * @param {HTMLFormElement} form
 * @returns {Record<string, string>}
 */
export function filledFields(form) {
  /** @type {Record<string, string>} */
  const fields = {};
  for (const [name, value] of new FormData(form)) {
    const text = String(value).trim();
    if (text !== "") fields[name] = text;
  }
  return fields;
}

/**
 * @param {string} id
 * @returns {boolean}
 */
export function isShown(id) {
  return find(id, HTMLElement).closest("[hidden]") === null;
}
