"""Tails on a lattice, by direct convolution: T[k] = sum over i of P(X = i) P(Y >= k - i).

Unlike an FFT this keeps the digits of every tail, however small, so one table serves all thresholds
and needs no tilt. An entry depends on none above it, so its bits do not depend on the table's
length.

A term is shared among `order` lattice points so that its moments stay. Sums are then right to that
order in the step wherever their density is smooth.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.lattice import TooFineError
from tcellsweep.engine.laws.quadrature import FULL_ORDER, Rates
from tcellsweep.engine.laws.saddlepoint import tilt_class
from tcellsweep.engine.laws.spectrum import spread
from tcellsweep.engine.model.antigens import AntigenClass

ORDER = 12
MOST_CELLS = 2**15
_MOST_ATOMS = 2**23
_STEEPNESS = 2048.0  # Untilted, the density may fall steeply towards w's peak.
_CERTAIN = 1e-14


class Tails(NamedTuple):
    """values[i] is P(X >= (first + i) * step), and it is 1 before them."""

    first: int
    values: Floats
    is_whole: bool = False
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


def tails_of_sum(
    classes: Iterable[AntigenClass],
    step: float,
    order: int,
    top: int,
    *,
    for_one_cell: bool = False,
) -> Tails:
    """Known at least up to the lattice point `top`.

    `for_one_cell` saves the work on terms beyond it, but lets the last bits depend on `top`.
    """
    classes = list(classes)
    laws = [tilt_class(antigens, 0.0) for antigens in classes]
    low = max(0.0, sum(c.mean for c in laws) - 24 * math.sqrt(sum(c.variance for c in laws)))
    length = max(0, top - int(low / step)) + 16 * order
    while length <= MOST_CELLS:
        total = NOTHING
        for part in (part for antigens in classes for part in antigens.split()):
            term = _term_tails(part, step, order, length if for_one_cell else MOST_CELLS)
            remaining = part.count
            while remaining:
                total = add(total, term, length) if remaining & 1 else total
                term = add(term, term, length) if (remaining := remaining >> 1) else term
        if total.top >= top:
            return total
        length += max(length // 4, int(top - total.top))
    raise TooFineError


def add(one: Tails, other: Tails, length: int) -> Tails:
    """The tails of a sum of two, at no more than `length` points."""
    known = [tails.values.size for tails in (one, other) if not tails.is_whole]
    whole = one.values.size + other.values.size
    size = min(length, whole, *known)
    values = convolve_tails(one.values, other.values, 0, size)
    differs = np.abs(1 - values) > _CERTAIN
    start = int(np.argmax(differs)) if differs.any() else size
    first = one.first + other.first - 1 + start
    return Tails(first, values[start:], not known and size == whole)


@lru_cache(maxsize=64)
def _term_tails(antigens: AntigenClass, step: float, order: int, length: int) -> Tails:
    rates = Rates(antigens.dwell, antigens.stimulation, antigens.cap)
    copy_spacing = step / (antigens.scale * antigens.cap)
    copies, chances = antigens.copies.tilted_laws(np.zeros(1), copy_spacing)
    sizes = copies * antigens.scale / step
    reach = min(sizes[-1] * antigens.cap, length + 2.0 * order)
    cuts = np.arange(8.0, reach, 8.0) / sizes[-1]
    # Fewer copies keep a term within reach at higher rates.
    highest = min(antigens.cap, reach / sizes[sizes > 0][0]) * sizes[-1]
    further = 1 + int(math.log(max(1.0, highest / reach)) * reach / 8)
    cuts = np.append(cuts, np.geomspace(reach, max(reach, highest), further) / sizes[-1])
    edges = rates.cut_panels(rates.standard_rule(_STEEPNESS).edges, cuts)
    rule = rates.rule(edges, FULL_ORDER if order > 4 else 8)
    if rule.rates.size * sizes.size > _MOST_ATOMS:
        raise TooFineError
    values = np.minimum(np.outer(rule.rates, sizes), reach).ravel() + (behind := order // 2 - 1)
    masses = np.outer(np.exp(rule.log_masses), chances[0]).ravel()
    cells = int(reach) + order + 1
    lattice = spread(values, masses, 1.0, 1 << cells.bit_length(), order)[:cells]
    tails = np.cumsum(lattice[::-1])[::-1]
    if reach < sizes[-1] * antigens.cap:
        return Tails(1 - behind, tails[1:length] / tails[0])
    return Tails(1 - behind, tails[1:] / tails[0], is_whole=True)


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
