"""Tails on a lattice, by direct convolution: T[k] = sum over i of P(X = i) P(Y >= k - i).

Unlike an FFT this keeps the digits of every tail, however small, so one table serves all thresholds
and needs no tilt. An entry depends on none above it, so its bits do not depend on the table's
length.

A term is shared among `order` lattice points so that its moments stay. Sums are then right to that
order in the step wherever their density is smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.spectrum import spread

ORDER = 12
MOST_CELLS = 2**15
_CERTAIN = 1e-14


class Tails(NamedTuple):
    """values[i] is P(X >= (first + i) * step), and it is 1 before them."""

    first: int
    values: Floats
    is_whole: bool
    """Whether it is 0 after them, and not just unknown."""

    @classmethod
    def of_masses(cls, first: int, masses: Floats) -> "Tails":
        tails = np.cumsum(masses[::-1])[::-1]
        return cls(first + 1, tails[1:] / tails[0], is_whole=True)

    @property
    def top(self) -> float:
        return math.inf if self.is_whole else self.first + self.values.size

    def between(self, first: int, stop: int) -> Floats:
        assert stop <= self.top
        tails = np.zeros(stop - first)
        tails[: max(0, self.first - first)] = 1.0
        part = self.values[max(0, first - self.first) : max(0, stop - self.first)]
        tails[max(0, self.first - first) :][: part.size] = part
        return tails

    def masses(self, first: int, stop: int) -> Floats:
        return -np.diff(self.between(first, stop + 1))


NOTHING = Tails(1, np.empty(0), is_whole=True)


@kernel
def add(one: Tails, other: Tails, length: int) -> Tails:
    """The tails of a sum of two, at no more than `length` points."""
    size = whole = one.values.size + other.values.size
    for tails in (one, other):
        size = min(size, length if tails.is_whole else min(length, tails.values.size))
    values, start = convolve_tails(one.values, other.values, 0, size), 0
    while start < size and abs(1 - values[start]) <= _CERTAIN:
        start += 1
    is_whole = one.is_whole and other.is_whole and size == whole
    return Tails(one.first + other.first - 1 + start, values[start:], is_whole)


@kernel
def add_many(total: Tails, term: Tails, count: int, length: int) -> Tails:
    """With `count` independent such terms added, by repeated doubling."""
    while count:
        total = add(total, term, length) if count & 1 else total
        count >>= 1
        term = add(term, term, length) if count else term
    return total


@kernel
def tails_of_atoms(values: Floats, masses: Floats, reach: float, order: int) -> Tails:
    """Of one term, with `values` in steps. Those past `reach` count as it; none is below -6."""
    behind = order // 2 - 1 + (order // 2 if values.min() < 0 else 0)
    cells = int(reach) + behind + order // 2 + 2
    size = 1
    while size <= cells:
        size *= 2
    lattice = spread(np.minimum(values, reach) + behind, masses, 1.0, size, order)[:cells]
    tails = np.cumsum(lattice[::-1])[::-1]
    return Tails(1 - behind, tails[1:] / tails[0], True)


@kernel
def convolve_tails(one: Floats, other: Floats, first: int, stop: int) -> Floats:
    """Entries `first` to `stop` of the `values` of a sum. Each adds its parts in the same order."""
    out = np.zeros(stop - first)
    known = one[first:stop]
    out[: known.size] = known
    extent = other.size
    while extent and abs(other[extent - 1]) < 1e-300:
        extent -= 1
    # Four masses in each pass, which spares three of four trips through `out`.
    padded, masses = np.zeros(extent + 6), np.zeros(one.size + 4)
    padded[3 : 3 + extent] = other[:extent]
    for i in range(one.size + 1):
        mass = (one[i - 1] if i else 1.0) - (one[i] if i < one.size else 0.0)
        masses[i] = mass if abs(mass) > 1e-300 else 0.0
    for i in range(0, min(one.size + 1, stop), 4):
        a, b, c, d = masses[i], masses[i + 1], masses[i + 2], masses[i + 3]
        low, high = max(first, i), min(stop, i + extent + 3)
        if (a or b or c or d) and low < high:
            target, source = out[low - first : high - first], padded[low - i :]
            for k in range(target.size):
                part = target[k] + a * source[k + 3] + b * source[k + 2]
                target[k] = part + c * source[k + 1] + d * source[k]
    return out
