"""Tails on a lattice, by direct convolution: T[k] = sum over i of P(X = i) P(Y >= k - i).

Unlike an FFT this keeps the digits of every tail, however small, so one table serves all thresholds
and needs no tilt. An entry depends on none above it, so its bits do not depend on the table's
length.

A term is shared among `order` lattice points so that its moments stay. Sums are then right to that
order in the step wherever their density is smooth.

A tail near 1 has lost the digits of what lies below. For those, the same additions run on masses.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.laws.terms.spreading import spread

EXACT_ORDER = 12  # Halving the step then gains more than three digits.
MOST_POINTS = 2**15  # One addition of two such laws takes 0.1 s.
CERTAIN = 1e-14  # Tails this close to 1 are dropped, as rounding.
_NO_MASS = 1e-60  # It could only count for events below 1e-100.
LOST_DIGITS = 10 * CERTAIN  # 1 minus a tail is rounding below it.
LOWEST_TOTAL = 24  # Deviations below its mean. A normal law is down to 1e-125 there.


class Tails(NamedTuple):
    """values[i] is P(X >= (first + i) * step), and it is 1 before them."""

    first: int
    values: Floats
    is_whole: bool
    """Whether it is 0 after them, and not just unknown."""
    are_masses: bool = False
    """Then values[i] is P(X = (first - 1 + i) * step), and it is 0 before them."""

    @classmethod
    def of_masses(cls, first: int, masses: Floats) -> "Tails":
        tails = np.cumsum(masses[::-1])[::-1]
        return cls(first + 1, tails[1:] / tails[0], is_whole=True)

    @property
    def top(self) -> float:
        return math.inf if self.is_whole else self.first + self.values.size

    def between(self, first: int, stop: int) -> Floats:
        assert stop <= self.top
        assert not self.are_masses
        tails = np.zeros(stop - first)
        tails[: max(0, self.first - first)] = 1.0
        part = self.values[max(0, first - self.first) : max(0, stop - self.first)]
        tails[max(0, self.first - first) :][: part.size] = part
        return tails

    def masses(self, first: int, stop: int) -> Floats:
        return -np.diff(self.between(first, stop + 1))

    def below(self, first: int, stop: int) -> Floats:
        """From masses, P(X < k * step) for k from `first` up to `stop`."""
        assert stop <= self.top
        assert self.are_masses
        sums = np.append(0.0, np.cumsum(self.values))
        return sums[np.clip(np.arange(first, stop) - self.first + 1, 0, self.values.size)]


NOTHING = Tails(1, np.empty(0), is_whole=True)


@kernel
def nothing(are_masses: bool) -> Tails:
    return Tails(1, np.ones(int(are_masses)), True, are_masses)


@kernel
def add(one: Tails, other: Tails, length: int) -> Tails:
    """The law of a sum of two, at no more than `length` points."""
    size = whole = max(0, one.values.size + other.values.size - one.are_masses)
    for tails in (one, other):
        size = min(size, length if tails.is_whole else min(length, tails.values.size))
    if one.are_masses:
        values, before, least = np.zeros(size), 0.0, _NO_MASS
        convolve(one.values, other.values, 0, values)
    else:
        values, before, least = convolve_tails(one.values, other.values, 0, size), 1.0, CERTAIN
    start = 0
    while start < size and abs(before - values[start]) <= least:
        start += 1
    is_whole = one.is_whole and other.is_whole and size == whole
    return Tails(one.first + other.first - 1 + start, values[start:], is_whole, one.are_masses)


@kernel
def add_many(total: Tails, term: Tails, count: int, length: int) -> Tails:
    """With `count` independent such terms added, by repeated doubling."""
    while count:
        total = add(total, term, length) if count & 1 else total
        count >>= 1
        term = add(term, term, length) if count else term
    return total


@kernel
def tails_of_atoms(
    values: Floats, masses: Floats, reach: float, order: int, as_masses: bool
) -> Tails:
    """Of one term, with `values` in steps. Those past `reach` count as it; none is below -6."""
    behind = order // 2 - 1 + (order // 2 if values.min() < 0 else 0)
    cells = int(reach) + behind + order // 2 + 2
    size = 1
    while size <= cells:
        size *= 2
    lattice = spread(np.minimum(values, reach) + behind, masses, 1.0, size, order)[:cells]
    tails = np.cumsum(lattice[::-1])[::-1]
    return Tails(1 - behind, (lattice if as_masses else tails[1:]) / tails[0], True, as_masses)


@kernel
def convolve_tails(one: Floats, other: Floats, first: int, stop: int) -> Floats:
    """Entries `first` to `stop` of the `values` of a sum. Each adds its parts in the same order."""
    out = np.zeros(stop - first)
    known = one[first:stop]
    out[: known.size] = known
    masses = np.empty(one.size + 1)
    for i in range(masses.size):
        masses[i] = (one[i - 1] if i else 1.0) - (one[i] if i < one.size else 0.0)
    convolve(masses, other, first, out)
    return out


@kernel
def convolve(one: Floats, other: Floats, first: int, out: Floats) -> None:
    """Add the convolution's entries from `first` on to `out`."""
    stop, extent = first + out.size, other.size
    while extent and abs(other[extent - 1]) < TINY:
        extent -= 1
    # Four masses in each pass, which spares three of four trips through `out`.
    padded, masses = np.zeros(extent + 6), np.zeros(one.size + 3)
    padded[3 : 3 + extent] = other[:extent]
    for i in range(one.size):
        masses[i] = one[i] if abs(one[i]) > TINY else 0.0
    for i in range(0, min(one.size, stop), 4):
        a, b, c, d = masses[i], masses[i + 1], masses[i + 2], masses[i + 3]
        low, high = max(first, i), min(stop, i + extent + 3)
        if (a or b or c or d) and low < high:
            target, source = out[low - first : high - first], padded[low - i :]
            for k in range(target.size):
                part = target[k] + a * source[k + 3] + b * source[k + 2]
                target[k] = part + c * source[k + 1] + d * source[k]
