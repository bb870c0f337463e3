// Where an axis has its ticks, and what they say: pairs of a position and a label.

import { powerOfTen } from "./text.js";

const MOST_TICKS = 7;

// The multiples of 1, 2 or 5 times a power of ten.
function roundNumbers(low, high, leastStep = 0) {
  const wanted = Math.max(leastStep, (high - low) / MOST_TICKS);
  const unit = 10 ** Math.floor(Math.log10(wanted));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= wanted) ?? 10);
  const first = Math.ceil(low / step);
  const numbers = Array.from({ length: MOST_TICKS + 1 }, (_, i) => Number(((first + i) * step).toPrecision(14)));
  return numbers.filter((number) => number <= high);
}

export const linearTicks = (low, high) => roundNumbers(low, high).map((number) => [number, String(number)]);

export const labelledTicks = (labels, low, high) =>
  roundNumbers(low, high, 1).filter((position) => position in labels).map((position) => [position, labels[position]]);

// For an axis of logarithms. Where it spans few powers of ten, round numbers lie between them.
export function logarithmicTicks(low, high) {
  if (high - low >= 2.5) return roundNumbers(low, high, 1).map((exponent) => [exponent, powerOfTen(exponent)]);
  const base = Math.floor(low); // Kept apart, because the numbers themselves may underflow.
  const [from, to] = [10 ** (low - base), 10 ** (high - base)];
  const numbers = high - low < 1 ? roundNumbers(from, to) : [1, 10, 100, 1000].flatMap((unit) => [unit, 2 * unit, 5 * unit]);
  return numbers.filter((number) => from <= number && number <= to).map((number) => {
    const [mantissa, carry] = number.toExponential().split("e");
    const exponent = base + Number(carry);
    const label = low > -4 && high < 5 ? String(Number(`${mantissa}e${exponent}`)) : `${mantissa}×${powerOfTen(exponent)}`;
    return [base + Math.log10(number), label];
  });
}
