"""`is_terms`: the paper's Algorithm 1 (section 4.3), with one alias draw for each antigen type."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats, Words
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.terms.class_law import TiltedClass
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem, solve_tilt
from tcellsweep.engine.methods.base import Sampler, Sampling, object_to_selection
from tcellsweep.engine.methods.statistics.alias import (
    alias_table,
    fresh_state,
    short_table,
    sum_values,
    sum_within_cells,
)
from tcellsweep.engine.methods.statistics.tally import Draws
from tcellsweep.engine.model.copies.base import is_fixed
from tcellsweep.engine.model.system import System

_MOST_SHORT_DRAWS = 10**5  # Each is off by up to 2**-33 in probability.
_MOST_DECIDING = 256  # Numbers of copies, the largest.
MOST_TABLES = 5000  # Each takes milliseconds and 50 kB.
# There are about 2048 bins, unless the weight changes by over 2% in one of the even ones.
_FEWEST_BINS, _MOST_BINS, _BINS_PER_FOLD, _BINS_BELOW, _BINS_ABOVE = 1152, 2**15, 50, 768, 128
_LEAST, _NEAR = 1e-7, np.geomspace(1e-8, 0.01, 40)  # The finest, towards 0 and the threshold.
_COPY_VALUES, _NO_MASS = 512, 1e-30  # In a term's range; and what no draw would find.
_SCATTERED, _MANY, _LOST_VARIANCE = 200, 30, 1e-4  # When means will do for bins: see `TermTable`.


class TermTable:
    """One tilted term as a histogram, whose cells each have the right mass and mean."""

    def __init__(self, tilted: TiltedClass, threshold: float) -> None:
        lowest, highest = tilted.term_range
        edges = _cell_edges(tilted, threshold)
        # Random copy numbers blur the cuts, and multiply their cost.
        cuts = edges if is_fixed(tilted.antigens.copies) else edges[::3]
        # One term may decide the event alone, so each number of copies is cut at the threshold.
        deciding = threshold / tilted.likely_copies[tilted.likely_copies > 0][-_MOST_DECIDING:]
        cuts = np.append(cuts / tilted.likely_copies[-1], deciding)
        ((values, masses, *_),) = tilted.atoms(cuts, 3, (highest - lowest) / _COPY_VALUES)

        # Where many terms scatter over many cells, their sum hides the cells. Then half as many
        # will do, and so will their means, which is three times as fast.
        cell_masses, means, _, lost_variance = _histogram(values, masses, edges[1:-1:2])
        scattered = np.abs(values - tilted.mean / tilted.count) > (highest - lowest) / _SCATTERED
        self.sums: Callable[[Words, int, int], Floats]
        """From a generator's state, so many sums of so many terms."""
        if (
            tilted.count * masses[scattered].sum() > _MANY
            and tilted.count * lost_variance < _LOST_VARIANCE * tilted.variance
            and tilted.count <= _MOST_SHORT_DRAWS
        ):
            self.sums = partial(sum_values, *short_table(cell_masses, means))
            return
        cell_masses, means, used, _ = _histogram(values, masses, edges[1:-1])
        reach = np.maximum(0, np.minimum(means - edges[used], edges[used + 1] - means))
        table = alias_table(cell_masses)
        cells = np.zeros((table.size, 2))
        cells[: means.size] = np.column_stack([means - reach * (1 - 2.0**-12), reach * 2.0**-11])
        self.sums = partial(sum_within_cells, table, cells)


class TermSampler(Sampler):
    def __init__(self, tilted: TiltedSystem) -> None:
        self._tilted = self.tilted = tilted
        threshold = tilted.system.threshold
        if distinct_terms(tilted.system) > MOST_TABLES:
            raise NoAnswerError("the table has too many distinct copy numbers")
        self._tables = [
            (row, part.count, TermTable(TiltedClass(part, law.theta), threshold))
            for row, law in tilted.classes.items()
            for part in law.antigens.split()
        ]
        self.theta = tilted.theta
        self.largest_batch = max(1, 2**26 // (tilted.system.terms + 32))

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals = np.zeros((3, size))
        for row, count, table in self._tables:
            totals[row] += table.sums(fresh_state(rng), size, count)
        return Draws(totals, self._tilted.log_mgf - self.theta * totals.sum(axis=0))


def _cell_edges(tilted: TiltedClass, threshold: float) -> Floats:
    """Even cells for the bulk of a term, and ever finer ones towards zero and the threshold."""
    lowest, highest = tilted.term_range
    # The weight must be nearly constant within a cell.
    even_cells = min(
        _MOST_BINS, max(_FEWEST_BINS, round(_BINS_PER_FOLD * tilted.theta * (highest - lowest)))
    )
    focus = min(highest, 4 * threshold) if threshold else highest
    edges = np.concatenate(
        [
            np.linspace(lowest, highest, even_cells),
            np.geomspace(focus * _LEAST, focus, _BINS_BELOW),
            np.geomspace(focus, highest, _BINS_ABOVE),
            threshold * np.concatenate([1 - _NEAR, [1], 1 + _NEAR]),
        ]
    )
    return np.unique(edges[(edges >= lowest) & (edges <= highest)])


def _histogram(
    values: Floats, masses: Floats, inner_edges: Floats
) -> tuple[Floats, Floats, NDArray[np.intp], float]:
    """Of the cells that hold mass: masses, means, positions, and the variance within."""
    cell = np.searchsorted(inner_edges, values)
    cell_masses = np.bincount(cell, masses).astype(np.float64)
    means = np.bincount(cell, masses * values) / np.maximum(cell_masses, TINY)
    used = np.flatnonzero(cell_masses > _NO_MASS)
    within = float((masses * (values - means[cell]) ** 2).sum())
    return cell_masses[used], means[used], used, within


def distinct_terms(system: System) -> int:
    return sum(c.rows.values.size if c.rows else 1 for c in system.classes.values())


def objection(system: System) -> str:
    if (count := distinct_terms(system)) > MOST_TABLES:
        return (
            f"it needs a table for each of {count:,} distinct copy numbers, and has room for "
            f"{MOST_TABLES:,}. Round them, or use method 'is'"
        )
    return object_to_selection(system)


METHOD = Sampling(lambda systems: TermSampler(solve_tilt(systems[0])), objection=objection)
