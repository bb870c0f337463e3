// Numbers as text, and text as elements. Nothing here, or anywhere on the page, parses HTML.

export const NONE = "–";

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (number) => number.toLocaleString("en");

export const amount = (number) => compact.format(number);

export const rate = (perSecond, unit) => (perSecond ? `${compact.format(perSecond)}${unit}/s` : NONE);

export function duration(seconds) {
  if (seconds === null) return NONE;
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, length] = units.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${count(Math.round(seconds / length))} ${unit}`;
}

export const powerOfTen = (exponent) => "10" + String(exponent).replace("-", "⁻").replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);

// From the logarithm, because the number itself may underflow.
export function probability(log10) {
  if (log10 === null) return NONE;
  if (-1 <= log10 && log10 < 2.9) return (10 ** log10).toPrecision(3);
  const exponent = Math.floor(log10);
  const [mantissa, carry] = (10 ** (log10 - exponent)).toExponential(2).split("e");
  return `${mantissa}e${exponent + Number(carry)}`;
}

export const percent = (share) => (share === null ? NONE : `${Number((100 * share).toPrecision(2))}%`);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves equal text alone, so that a selection in it survives an update.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Rebuilds children only when their data has changed, for the same reason.
export function setChildren(node, items, build) {
  const key = JSON.stringify(items);
  if (node.dataset.key === key) return;
  node.dataset.key = key;
  node.replaceChildren(...items.map(build));
}
