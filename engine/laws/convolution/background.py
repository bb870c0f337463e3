"""The self background S = C + V, tabulated once for each model: P(G >= x) = P(S + F / q >= x / q).

S depends on neither z_f nor g_act, with selection or without. Where survival depends on the total A
of the lifelong classes, selection reweights the law of A by s(a) = P(V < g_thy - a)^rounds.
With N meetings, V is the largest of N, whose tail is 1 - (1 - P(V >= v))^N.

Every value is found at two steps, and the step is halved until they agree.
"""

import math
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import (
    FEWEST_SURVIVORS,
    SMALLEST_TAIL,
    UNSEEN_ERROR,
    WANTED_ERROR,
    NoAnswerError,
    TooFineError,
)
from tcellsweep.engine.laws.convolution.interpolation import read_tails, tails_of_largest
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.survivors import Survivors, survivors_at
from tcellsweep.engine.laws.convolution.tails import (
    CERTAIN,
    EXACT_ORDER,
    LOWEST_TOTAL,
    Tails,
    add,
    convolve_tails,
)
from tcellsweep.engine.laws.terms.saddlepoint import bulk_of
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection

_STEPS_PER_DEVIATION = 24  # At the first level; as a rule the second confirms it.
_STEPS_OF_A_FALL = 4  # In a deviation of the fresh total.
_LEVELS = 10  # Halvings of the step.
_MOST_POINTS = 2**14  # Half of what one sum may have.
# Steps. At one place two levels may agree by luck; and a survivor's total can end just above.
_PROBES = np.array([[0.0], [-0.37], [-0.83]])
_STEPS_TO_G_THY, _OVERHANG = 32, 256  # At least; and points by which S may ripple below its least.
_ROUNDING, _LARGEST_SHARE_ERROR = 1e-12, 1e-3  # Of the survivors' share: absolute, and relative.
_FEW_SURVIVORS = FEWEST_SURVIVORS * 1e2  # Below it, rounding keeps that share from `WANTED_ERROR`.


class Background:
    def __init__(self, classes: tuple[AntigenClass, ...], selection: Selection | None) -> None:
        self._classes, self._selection = classes, selection
        self.lowest, deviation = bulk_of(classes, LOWEST_TOTAL)
        self._first_step = deviation / _STEPS_PER_DEVIATION
        self._tails: dict[int, Tails] = {}
        self._survivors: dict[int, Survivors] = {}

    def log_tails(self, foreign: AntigenClass | None, q: float, x: Floats) -> tuple[Floats, Floats]:
        """log P(q S + F >= x), and its relative error; that is inf where no step would do."""
        y, foreign = x / q, foreign and foreign.scaled(1 / q)
        values, errors = np.full(x.size, np.nan), np.full(x.size, np.inf)
        before = np.full((3, x.size), np.nan)
        probes = y + self._first_step * _PROBES
        # Without selection there is the inversion to fall back on.
        levels, cells = (_LEVELS, _MOST_POINTS) if self._selection else (4, _MOST_POINTS // 2)
        for level in range(levels):
            fits = (y - self.lowest) / self.step(level) < cells
            if not (wanted := fits & (errors > WANTED_ERROR)).any():
                break
            try:
                found = self.tails_at(level, foreign, probes[:, wanted])
            except TooFineError:
                break
            with np.errstate(all="ignore"):
                change = np.abs(before[:, wanted] / found - 1).max(axis=0)
            is_usable = (found[0] > SMALLEST_TAIL) & np.isfinite(change)
            before[:, wanted], values[wanted] = found, found[0]
            errors[wanted] = np.where(is_usable, change + UNSEEN_ERROR, np.inf)
        if self._selection and self._survivors:
            # The least totals of A have lost their digits, and they may be all that survive.
            errors += CERTAIN / max(self._survivors[0].survival, CERTAIN)
        return np.log(np.clip(values, SMALLEST_TAIL, 1.0)), errors

    @cached_property
    def settled(self) -> tuple[int, float]:
        """A level that suffices for the survivors' share, and that share's error."""
        found, settled, error = None, 0, math.inf
        for level in range(_LEVELS):
            try:
                before, found, settled = found, self.survivors(level), level
            except TooFineError:
                break
            error = abs(found.survival - before.survival) + _ROUNDING if before else error
            if error < WANTED_ERROR * max(found.survival, _FEW_SURVIVORS):
                break
        if found is None or not error < _LARGEST_SHARE_ERROR * max(
            found.survival, FEWEST_SURVIVORS
        ):
            raise NoAnswerError("the law of the survivors does not converge")
        return settled, error + UNSEEN_ERROR * max(0.0, found.survival)

    @cached_property
    def resolved(self) -> int:
        """The first level from there on that shows how s falls, and not only what it sums to."""
        assert self._selection is not None
        level, fresh = self.settled[0], self._selection.fresh
        longest = bulk_of([fresh], 0)[1] / _STEPS_OF_A_FALL if fresh else math.inf
        with suppress(TooFineError):
            while self.step(level) > longest and self.survivors(level + 1):
                level += 1
        return level

    def step(self, level: int) -> float:
        """With selection, its threshold lies half-way between two points."""
        step = math.ldexp(self._first_step, -level)
        if not (self._selection and self._selection.has_thymus):
            return step
        if not (threshold := self._selection.threshold):
            raise NoAnswerError("no T-cell survives")
        return threshold / (max(_STEPS_TO_G_THY << level, math.ceil(threshold / step)) + 0.5)

    def tails_at(self, level: int, foreign: AntigenClass | None, y: Floats) -> Floats:
        """P(S + F >= y), at one step."""
        step = self.step(level)
        positions = y / step + 0.5
        low, high = (
            math.floor(positions.min()) - EXACT_ORDER,
            math.floor(positions.max()) + EXACT_ORDER,
        )
        if foreign is None:
            return read_tails(self._self_tails(level, high), positions)
        other = tails_of_sum(
            [foreign], step, EXACT_ORDER, high - math.floor(self.lowest / step) + _OVERHANG
        )
        own = self._self_tails(level, high - other.first + 1)
        first = own.first + other.first - 1
        if other.top < high - own.first + 1:
            raise TooFineError
        start, stop = max(0, low - first), max(0, high - first)
        found = convolve_tails(other.values, own.values, start, stop)
        return read_tails(Tails(first + start, found, is_whole=False), positions)

    def _self_tails(self, level: int, top: int) -> Tails:
        if level not in self._tails or self._tails[level].top < top:
            if level in self._tails:  # Cells that come one by one should not each start afresh.
                top += min(top - self._tails[level].first, _MOST_POINTS // 4) // 2
            self._tails[level] = self._tabulate(level, top)
        return self._tails[level]

    def _tabulate(self, level: int, top: int) -> Tails:
        step, selection = self.step(level), self._selection
        if selection is None:
            return tails_of_sum(self._classes, step, EXACT_ORDER, top)
        if selection.has_thymus:
            survivors = self.survivors(level)
            selected = Tails.of_masses(survivors.first, survivors.masses * survivors.chances)
        else:
            least = math.floor(bulk_of(filter(None, [selection.fresh]), LOWEST_TOTAL)[0] / step)
            selected = tails_of_sum(
                selection.lifelong.values(), step, EXACT_ORDER, top - least + _OVERHANG
            )
        if selection.fresh is None:
            return selected
        needed = top - selected.first + 1
        fresh = tails_of_sum(
            [selection.fresh], step, EXACT_ORDER, needed + EXACT_ORDER * (selection.meetings > 1)
        )
        if selection.meetings > 1:
            fresh = tails_of_largest(fresh, selection.meetings, needed)
        total = add(selected, fresh, max(0, top - selected.first - fresh.first + 1))
        if total.top < top:
            raise TooFineError
        return total

    def survivors(self, level: int) -> Survivors:
        if level not in self._survivors:
            assert self._selection is not None
            if (self._selection.threshold - self.lowest) / self.step(level) > _MOST_POINTS:
                raise TooFineError
            self._survivors[level] = survivors_at(self._selection, self.step(level))
        return self._survivors[level]


@lru_cache(maxsize=8)
def background_of(classes: tuple[AntigenClass, ...], selection: Selection | None) -> Background:
    """The classes are unscaled."""
    return Background(classes, selection)
