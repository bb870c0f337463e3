"""The tilt of a system whose lifelong total A is reweighted by survival.

A survivor's A has the cumulant function log(E s(A) exp(theta q A) / E s(A)), which is a sum over
the background's lattice. It is bounded, so its share of a far threshold stays below q g_thy.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.accuracy import (
    FEWEST_SURVIVORS,
    LARGEST_BIAS,
    SAMPLER_GAP,
    NoAnswerError,
    TooFineError,
)
from tcellsweep.engine.laws.convolution.background import Background, background_of
from tcellsweep.engine.laws.convolution.survivors import Survivors
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem, solve_for, solve_tilt, tilt_class
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System, build_system

_LOG_HARMLESS = math.log(1e-100)  # Of the share that dies.
_MOST_HALVINGS = 8  # Of the survivors' step.
_LOG_MARGIN, _LARGEST_EXPONENT = 30, 700  # For the slack in two bounds; and against overflow.


def background_under(selection: Selection) -> Background:
    return background_of(tuple(selection.classes.values()), selection)


@lru_cache(maxsize=1024)
def log_death_bound(selection: Selection) -> float:
    """Chernoff's bound on the share of T-cells that die."""
    thymus = System(selection.classes, selection.threshold)
    if thymus.impossible:
        return -math.inf
    try:
        return math.log(selection.rounds) + solve_tilt(thymus).log_chernoff_bound
    except NoAnswerError:
        return 0.0


def is_harmless(selection: Selection | None) -> bool:
    """Whether it has a thymus that kills almost no T-cell."""
    return bool(selection and selection.has_thymus and log_death_bound(selection) < _LOG_HARMLESS)


def without_harmless_selection(point: Point) -> Point:
    selection = build_system(point).selection if point.g_thy < math.inf else None
    return point.replace(g_thy=math.inf) if is_harmless(selection) else point


def check_harmless(point: Point) -> None:
    """Raise if the few T-cells that such a thymus kills could matter to this rare an event."""
    system = build_system(point)
    if system.selection and (bound := log_death_bound(system.selection)) > -math.inf:
        plain = replace(system, selection=None).capped()
        if system.threshold and solve_tilt(plain).log_chernoff_bound < bound + _LOG_MARGIN:
            raise NoAnswerError("the event is as rare as death in the thymus, below 1e-87")


class TiltedSurvivors(TiltedSystem):
    """`log_mgf`, `mean` and `variance` are those of a survivor's G, and `classes` lacks A."""

    bias = 0.0
    """A bound on the relative error that the lattice of s leaves, where that is worth stating."""

    def __init__(self, survivors: Survivors, system: System, theta: float) -> None:
        selection = system.selection
        assert selection is not None
        others = {row: c for row, c in system.classes.items() if row not in selection.lifelong}
        super().__init__(System(others, system.threshold), theta)
        self.system, self.lifelong = system, list(selection.lifelong)
        self._survival = survivors.survival
        self._survivors = survivors = survivors.without_ripples() if selection.fresh else survivors
        self._bound = system.self_share * selection.threshold
        self._is_sharp = selection.fresh is None
        self._totals = survivors.totals * system.self_share
        masses = survivors.masses * survivors.chances / self._survival
        exponents = np.log(np.maximum(np.abs(masses), TINY)) + theta * self._totals
        peak = exponents[masses != 0].max()
        masses = np.sign(masses) * np.exp(np.minimum(exponents - peak, 0))
        if not (total := masses.sum()) > 0:
            raise NoAnswerError("the threshold is too close to the largest total of a survivor")
        self.lifelong_mean = float((masses * self._totals).sum() / total)
        self.log_mgf += peak + math.log(total) if theta else 0.0
        self.mean += self.lifelong_mean
        self.variance += max(0.0, (masses * (self._totals - self.lifelong_mean) ** 2).sum() / total)

    def add_lifelong_classes(self) -> None:
        """Unselected, under the gentler tilt of their own that gives them the survivors' mean."""
        classes = {row: self.system.classes[row].capped_at(self._bound) for row in self.lifelong}
        theta = solve_tilt(System(classes, min(self.lifelong_mean, self._bound))).theta
        self.classes = {row: tilt_class(c, theta) for row, c in classes.items()} | self.classes

    def log_share(self, totals: Floats, step: float = 0.0) -> Floats:
        """log(s(a) / survival) at those values of q A, or over the cells of `step` around them."""
        if self._is_sharp:
            room = self._bound - totals
            chances = np.clip(room / step + 0.5, 0, 1) if step else 1.0 * (room > 0)
            with np.errstate(divide="ignore"):
                logs: Floats = np.log(chances)
        else:
            logs = self._survivors.log_chances_at(totals / self.system.self_share)
        return logs - math.log(self._survival)

    def gap(self, coarser: Survivors, finer: Survivors) -> float:
        """The share of the tilted survivors on which two lattices of s disagree."""
        if self._is_sharp:
            return 0.0
        coarser, finer = coarser.without_ripples(), finer.without_ripples()
        rough = np.exp(coarser.log_chances_at(finer.totals))
        logs = self.theta * self.system.self_share * finer.totals
        logs += np.log(np.maximum(np.abs(finer.masses), TINY))
        larger = np.maximum(np.maximum(rough, finer.chances), TINY)
        weights = np.exp(np.minimum(logs - (logs + np.log(larger)).max(), _LARGEST_EXPONENT))
        return float((weights * np.abs(rough - finer.chances)).sum() / (weights * larger).sum())


def tilt_survivors(system: System) -> TiltedSurvivors:
    """A step that suits the survivors' share can be too long for the few that lie nearest death."""
    assert system.selection is not None
    background = background_under(system.selection)
    first = background.resolved
    if background.survivors(first).survival < FEWEST_SURVIVORS:
        raise NoAnswerError("almost no T-cell survives")
    tilted, gap = None, math.inf
    with suppress(TooFineError):
        for level in range(first, first + _MOST_HALVINGS):
            survivors = background.survivors(level)
            try:
                tilted = solve_for(partial(TiltedSurvivors, survivors), system)
            except NoAnswerError:  # The threshold lies beyond what this lattice shows of s.
                continue
            gap = tilted.gap(background.survivors(level - 1), survivors)
            if gap > SAMPLER_GAP:  # That was the error of the lattice before.
                gap = tilted.gap(survivors, background.survivors(level + 1))
            if gap <= SAMPLER_GAP:
                break
    if tilted is None or not gap < LARGEST_BIAS:
        raise NoAnswerError("the threshold is too close to the largest total of a survivor")
    tilted.bias = gap if gap > SAMPLER_GAP else 0.0
    tilted.add_lifelong_classes()
    return tilted


def tilt_any(system: System) -> TiltedSystem:
    return tilt_survivors(system) if system.is_reweighted else solve_tilt(system)
