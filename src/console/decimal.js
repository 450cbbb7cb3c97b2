// Exact arithmetic on decimal strings. Money never passes through a float.

/** @typedef {{units: bigint, scale: number}} Scaled The value is units / 10 ** scale. */

/**
 * @param {string} text
 * @returns {boolean} Whether it is above zero, and only digits with at most one point.
 */
export function isAmount(text) {
  return /^(\d+\.?\d*|\.\d+)$/.test(text) && /[1-9]/.test(text);
}

/**
 * @param {string} text
 * @returns {Scaled}
 */
function parse(text) {
  const parts = /^(-?)(?=\.?\d)(\d*)\.?(\d*)$/.exec(text);
  if (!parts) throw new Error(`${text} is not a decimal`);
  const [, minus = "", whole = "", fraction = ""] = parts;
  return { units: BigInt(minus + whole + fraction), scale: fraction.length };
}

/**
 * @param {Scaled} value
 * @returns {string} With every place of its scale.
 */
function print({ units, scale }) {
  const minus = units < 0n ? "-" : "";
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, "0");
  if (scale === 0) return minus + digits;
  return `${minus}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/**
 * @param {Scaled} value
 * @param {number} scale At least the value's own.
 * @returns {bigint}
 */
function unitsAt(value, scale) {
  return value.units * 10n ** BigInt(scale - value.scale);
}

/**
 * @param {string} text
 * @returns {string} The one spelling of its value, with no needless zero.
 */
export function normal(text) {
  const printed = print(parse(text));
  return printed.includes(".") ? printed.replace(/\.?0*$/, "") : printed;
}

/**
 * @param {string} a
 * @param {string} b
 * @returns {string}
 */
export function add(a, b) {
  const left = parse(a);
  const right = parse(b);
  const scale = Math.max(left.scale, right.scale);
  return normal(print({ units: unitsAt(left, scale) + unitsAt(right, scale), scale }));
}

/**
 * @param {string} a
 * @param {string} b
 * @returns {string}
 */
export function multiply(a, b) {
  const left = parse(a);
  const right = parse(b);
  return normal(print({ units: left.units * right.units, scale: left.scale + right.scale }));
}

/**
 * @param {string} a
 * @param {string} b
 * @returns {string}
 */
export function subtract(a, b) {
  return add(a, multiply(b, "-1"));
}

/**
 * @param {string[]} values
 * @returns {string}
 */
export function sum(values) {
  return values.reduce(add, "0");
}

/**
 * @param {string} text
 * @returns {number} -1, 0 or 1.
 */
export function sign(text) {
  const { units } = parse(text);
  if (units === 0n) return 0;
  return units < 0n ? -1 : 1;
}

/**
 * @param {string} a
 * @param {string} b
 * @returns {number} -1, 0 or 1.
 */
export function compare(a, b) {
  return sign(subtract(a, b));
}

/**
 * @param {string} text
 * @returns {number} How many decimal places its value needs.
 */
export function places(text) {
  return parse(normal(text)).scale;
}

/**
 * For display only. A half goes away from zero.
 * @param {string} text
 * @param {number} scale
 * @returns {string} With exactly that many places.
 */
export function round(text, scale) {
  const value = parse(text);
  if (value.scale <= scale) return print({ units: unitsAt(value, scale), scale });
  const divisor = 10n ** BigInt(value.scale - scale);
  const half = value.units < 0n ? -divisor / 2n : divisor / 2n;
  return print({ units: (value.units + half) / divisor, scale });
}
