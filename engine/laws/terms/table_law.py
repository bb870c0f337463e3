"""The tilted law of a class whose rows differ in size: K is the sum of the rows' own K.

The rows within a factor of four of the largest form a block, and the rest another. A block shares
one quadrature rule, and is thinned to the few rows that the accuracy needs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.terms.class_law import ClassLaw, TermAtoms, TiltedClass
from tcellsweep.engine.laws.terms.moments import tilted_moments
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES, Rule
from tcellsweep.engine.laws.terms.thinning import MOMENTS, bins_needed, thinned
from tcellsweep.engine.model.antigens import AntigenClass

# The bound on the error of a block's K, up to a frequency in inverse standard deviations.
# True errors are a thousand times smaller; a test compares with the whole table.
_FOR_MOMENTS = 1e-6, 0.0
_FOR_SAMPLING = 1e-3, 1.0
_FOR_INVERSION = 1e-7, 8.0
_STEEPEST = 1e30  # Its eighth power still fits a float.


class TiltedTable(ClassLaw):
    def __init__(self, antigens: AntigenClass, theta: float) -> None:
        assert antigens.rows is not None
        self.antigens = antigens
        self.count, self.theta, sizes = antigens.count, theta, antigens.rows.values
        # Under a cap each block gets its own, so the blocks go on until none is needed.
        depth = 1 + math.ceil(math.log(antigens.stimulation.largest / antigens.cap, 4))
        cuts = np.searchsorted(sizes, sizes[-1] / 4.0 ** np.arange(1, depth + 1))
        ends = np.unique([0, *cuts, sizes.size]).tolist()
        blocks = [_Block(antigens, first, stop, theta) for first, stop in pairwise(ends)]
        self._blocks = blocks
        self.log_mgf = sum(block.log_mgf for block in blocks)
        self.mean = sum(block.mean for block in blocks)
        self.variance = sum(block.variance for block in blocks)
        # The largest rows may jump; what smooths the total is the spread of the others.
        spread = math.sqrt(sum(block.variance for block in blocks[:-1] or blocks))
        for block in blocks:
            block.spread = spread

    @property
    def blocks(self) -> Sequence[TiltedClass]:
        return self._blocks

    @property
    def term_range(self) -> tuple[float, float]:
        return 0.0, max(block.term_range[1] for block in self.blocks)

    def log_mgf_beyond(self, slope: float) -> float:
        return sum(block.log_mgf_beyond(slope) for block in self.blocks)

    def means_at(self, thetas: Floats) -> Floats:
        """K' at gentler tilts, which this one's quadrature serves too."""
        return np.array([sum(block.mean_at(theta) for block in self._blocks) for theta in thetas])


class _Block(TiltedClass):
    """Its `antigens` are those of its largest row."""

    def __init__(self, table: AntigenClass, first: int, stop: int, theta: float) -> None:
        assert table.rows is not None
        self._rows, self._span, self.spread = table.rows, (first, stop), math.inf
        count = int(table.rows.counts[first:stop].sum())
        smallest, largest = (table.row(table.rows.values[i], count) for i in (first, stop - 1))
        self.largest = TiltedClass(replace(largest, cap=smallest.cap), theta)
        self._sizes, self._counts = self._thinned(*_FOR_MOMENTS)
        super().__init__(self.largest.antigens, theta)

    @property
    def pole(self) -> TiltedClass:
        return self.largest

    def mean_at(self, theta: float) -> float:
        scale = self.antigens.scale
        return self.count * scale * self._integrate(self._rule, theta * scale)[2]

    def chance_below(self, value: float) -> list[tuple[float, float]]:
        masses = self._row_moments(self._rule, self._tilt, self._sizes)[0]
        return [
            (count, self._mass_below(value, row, size))
            for count, row, size in zip(self._counts, masses, self._sizes, strict=True)
        ]

    def atoms(self, cuts: Floats, nodes_each: int, spacing: float) -> list[TermAtoms]:
        sizes, counts = self._thinned(
            *_FOR_INVERSION if nodes_each == FULL_NODES else _FOR_SAMPLING
        )
        rule, copies = self._cut_rule(cuts, nodes_each), self.antigens.copies
        masses, cumulants = self._row_moments(rule, self._tilt, sizes)
        return [
            TermAtoms(*self._paired(rule, row, copies.resized(size), spacing), log_mgf, count)
            for size, count, row, log_mgf in zip(sizes, counts, masses, cumulants[0], strict=True)
        ]

    def _integrate(self, rule: Rule, tilt: float) -> tuple[Floats, float, float, float]:
        """The means over the rows."""
        masses, cumulants = self._row_moments(rule, tilt, self._sizes)
        shares = self._counts / self.count
        log_mgf, mean, variance = (cumulants * shares).sum(axis=1).tolist()
        return (masses * shares[:, None]).sum(axis=0), log_mgf, mean, variance

    def _row_moments(self, rule: Rule, tilt: float, sizes: Floats) -> tuple[Floats, Floats]:
        given_rate = self.antigens.copies.cumulants(tilt * rule.rates)
        return _moments_by_size(rule.rates, rule.log_masses, given_rate, sizes)

    def _thinned(self, tolerance: float, frequency: float) -> tuple[Floats, Floats]:
        """Sizes, relative to the largest, and their counts."""
        first, stop = self._span
        lowest, highest = self._rows.values[[first, stop - 1]]
        reach = self.largest.theta + frequency / max(self.spread, 1 / _STEEPEST)
        derivative = min(reach, _STEEPEST) ** MOMENTS * self._high_moment
        bins = bins_needed(self.largest.count, 1 - lowest / highest, derivative, tolerance)
        values, counts = thinned(self._rows, first, stop, bins)
        return values / highest, counts

    @cached_property
    def _high_moment(self) -> float:
        return self.largest.term_moment(MOMENTS)


@kernel
def _moments_by_size(
    rates: Floats, log_masses: Floats, given_rate: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """Given its rate, a row's cumulants are in proportion to its size."""
    masses, cumulants = np.empty((sizes.size, rates.size)), np.empty((3, sizes.size))
    for i in range(sizes.size):
        row = tilted_moments(rates, log_masses, given_rate * sizes[i])
        masses[i], cumulants[0, i], cumulants[1, i], cumulants[2, i] = row
    return masses, cumulants
