"""From T-cells' rates to the laws of their self totals, on one lattice, and to their survival."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import NEARLY_ONE, TINY, Floats
from tcellsweep.engine.laws.convolution.interpolation import tail_weights
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.survivors import lower_end
from tcellsweep.engine.laws.terms.saddlepoint import bulk_of
from tcellsweep.engine.methods.population.atoms import Counts
from tcellsweep.engine.methods.population.lifelong import Lifelong, LifelongTerms
from tcellsweep.engine.methods.population.lumps import LUMP_DEVIATIONS, Sides
from tcellsweep.engine.methods.population.meetings import MARGIN, over_a_life
from tcellsweep.engine.methods.population.pool import Pool
from tcellsweep.engine.methods.population.recurrence import Recurrence
from tcellsweep.engine.methods.population.transform import NotSmoothError, Transform
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection

T_CELL_ORDER = 4  # Each T-cell has a law of its own, so it must be cheap.
FRESH_ORDER = 8  # All T-cells share that law, so it can be better.
LOWEST_DEVIATIONS = 14  # No total lies further below its mean.
_NEGLECTED = 1e-36  # Where lumps end, and the fewest windows that a transform has.
_SLOW_RECURRENCE = 120  # Large antigens in the pool.
_LUMPY = 4  # A fourth cumulant that a lump, which keeps three, should not lose.
# A tail on the lattice is off by about this, where it is not smooth: 1/8 fits an abrupt end.
_ROUGHNESS = np.array([1, -4, 6, -4, 1]) / 8
FAR_POINT = 2.0**50  # Beyond any lattice, and still a whole number.
_COLUMNS_PER_UNIT = 1000  # Lifelong terms that cost as much as the least T-cell.
_LOST_IN_READING, _LOST_IN_ATOMS = 1, 0.6  # Of the fourth cumulant; the latter in each class.
_LOG_OF_NONE = math.ceil(math.log(TINY))


class TCells(NamedTuple):
    lifelong: LifelongTerms
    pools: Counts
    """A row of counts of the pool's atoms for each; again for what the thymus never shows."""


class Totals(NamedTuple):
    """Laws of the self total, with a row for each T-cell. Tails begin at the origin."""

    thymus: Sides
    once: Floats
    """In the body."""
    upper: Floats
    """Of the strongest meeting."""
    doubts: Floats | None = None
    """About those, from the meetings."""


class Lives(NamedTuple):
    chances: Floats
    doubts: Floats
    """By how much the lattice may move them, and not average out between T-cells."""


class Responses:
    """All that a model needs at one step."""

    def __init__(self, selection: Selection, step: float) -> None:
        self.selection, self.step = selection, step
        self.lifelong = Lifelong(selection.lifelong.values(), step)
        self.pool = Pool.of(selection.pooled, selection.pool, step) if selection.pooled else None
        self._shown = shown = _law_of_the_shown(self.pool) if self.pool else None
        self.pool_parts = [self.pool.number - selection.unseen] if self.pool else []
        self._thymic = shown
        if self.pool and selection.unseen:
            self._thymic = _law_of_the_shown(self.pool._replace(number=self.pool_parts[0]))
            self.pool_parts.append(selection.unseen)
        laws = list(dict.fromkeys(filter(None, [shown, self._thymic])))
        self._fresh: Sides | None = None
        self._fresh_top = 0
        self.origin = lowest_point(selection.classes.values(), step)
        self._least_variable = lowest_point(filter(None, [selection.pooled]), step)
        # A lump's gamma law may reach below zero.
        margin = 4 * T_CELL_ORDER + math.ceil(LUMP_DEVIATIONS * math.sqrt(self.lifelong.noise))
        self.least_lifelong = lowest_point(selection.lifelong.values(), step) - margin
        self.work = 1 + self.lifelong.columns / _COLUMNS_PER_UNIT + sum(law.work for law in laws)
        """Roughly a T-cell's cost, in units of the least."""
        self.neglected = (_NEGLECTED + sum(law.neglected for law in laws)) * selection.meetings
        """A bound on the absolute error of a tail."""
        self.lost_fourth_cumulant = _LOST_IN_READING + _LOST_IN_ATOMS * len(selection.classes)
        self.lost_fourth_cumulant += self.lifelong.lost_fourth_cumulant
        self.lost_fourth_cumulant += max((law.lost_fourth_cumulant for law in laws), default=0.0)

    def totals(self, t_cells: TCells, stop: int, thresholds: Floats | None = None) -> Totals:
        """Upper tails up to `stop`, and lower ones around the thymic threshold or those given."""
        selection = self.selection
        around = np.array([selection.threshold]) if thresholds is None else thresholds
        low, high = (math.floor(min(stop, x / self.step)) for x in (around.min(), around.max()))
        stop += MARGIN * (selection.meetings > 1)
        if selection.unseen:
            end = max(self.origin + 1, min(stop, high + 2 * T_CELL_ORDER))
            thymus = self._sides(t_cells, end, (low, high), in_thymus=True)
            once = self._sides(t_cells, stop, (low, low)).upper
        else:
            once = (thymus := self._sides(t_cells, stop, (low, high))).upper
        if selection.meetings == 1:
            return Totals(thymus, once, once)
        return Totals(
            thymus, once, *over_a_life(once, float(selection.meetings), self.lost_fourth_cumulant)
        )

    def _sides(
        self, t_cells: TCells, stop: int, around: tuple[int, int], in_thymus: bool = False
    ) -> Sides:
        size, width = len(t_cells.pools), around[1] - around[0] + 4 * T_CELL_ORDER
        upper, lower = np.zeros((size, stop - self.origin)), np.zeros((size, width))
        out = Sides(self.origin, upper, around[0] - 2 * T_CELL_ORDER, lower)
        variable = self.variable(t_cells.pools, stop - self.least_lifelong, in_thymus)
        self.lifelong.add(t_cells.lifelong, variable, out)
        return out

    def variable(self, pools: Counts, top: int, in_thymus: bool = False) -> Sides:
        """The law of the part that differs between presenting cells, up to the point `top`."""
        if shown := self._thymic if in_thymus else self._shown:
            first, parts = self._least_variable, pools.reshape(len(pools), len(self.pool_parts), -1)
            upper, lower = np.zeros((2, len(pools), max(1, top - first)))
            shown.fill(
                parts[:, : 1 if in_thymus else None].sum(axis=1),
                out := Sides(first, upper, first, lower),
            )
            return out
        if self._fresh is None or self._fresh_top < top:
            self._fresh, self._fresh_top = _both_sides(self.selection.fresh, self.step, top), top
        return self._fresh

    def lives(self, totals: Sides, threshold: float | None = None) -> Lives:
        """s = P(S < g_thy)^rounds, from whichever side of the law is the smaller."""
        if not self.selection.has_thymus:
            return Lives(np.ones(len(totals.upper)), np.zeros(len(totals.upper)))
        threshold = self.selection.threshold if threshold is None else threshold
        first, weights = tail_weights(min(threshold / self.step, FAR_POINT), T_CELL_ORDER)
        stencils = np.array([np.pad(weights, 2), np.convolve(weights, _ROUGHNESS)])
        deaths, rough_deaths = _read(totals.upper, first - 2 - totals.first, stencils, 1.0)
        spared, rough_spared = _read(totals.lower, first - 2 - totals.lower_first, stencils, 0.0)

        def survival(sign: int) -> Floats:
            small = np.log(np.clip(spared + sign * rough_spared, TINY, 1))
            large = np.log1p(-np.clip(deaths + sign * rough_deaths, 0, NEARLY_ONE))
            logs = np.where(deaths > 0.5, small, large)
            return np.where(logs > _LOG_OF_NONE, np.exp(self.selection.rounds * logs), 0.0)

        chances = survival(0)
        return Lives(chances, np.abs((survival(1) + survival(-1)) / 2 - chances))


def _law_of_the_shown(pool: Pool) -> Transform | Recurrence:
    if pool.share < 1 and (pool.large > _SLOW_RECURRENCE or pool.lumped_fourth_moment > _LUMPY):
        with suppress(NotSmoothError):
            return Transform(pool)
    return Recurrence(pool)


def _both_sides(fresh: AntigenClass | None, step: float, top: int) -> Sides:
    law = tails_of_sum(filter(None, [fresh]), step, FRESH_ORDER, top)
    masses = lower_end(fresh, law, step, FRESH_ORDER) if fresh else None
    first = min(law.first, (masses or law).first)
    upper = law.between(first, max(top, first))
    upper = upper[: 1 + np.flatnonzero(np.abs(upper) > _NEGLECTED**2).max(initial=0)]
    lower = 1 - upper
    if masses:
        known = masses.below(first, int(masses.top))[: lower.size]
        lower[: known.size] = known
    return Sides(first, upper[None], first, lower[None])


def _read(rows: Floats, first: int, stencils: Floats, before: float) -> Floats:
    """Each stencil on each row, from its entry `first` on."""
    sums = np.zeros((len(stencils), len(rows)))
    for point, weights in enumerate(stencils.T, first):
        if point < rows.shape[1]:
            sums += weights[:, None] * (rows[:, point] if point >= 0 else before)
    return sums


def lowest_point(classes: Iterable[AntigenClass], step: float) -> int:
    """Below it lies no total of those classes."""
    return math.floor(bulk_of(classes, LOWEST_DEVIATIONS)[0] / step) - 2 * T_CELL_ORDER
