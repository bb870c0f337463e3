"""Thresholds near the solution, from a few T-cells that depend on the model alone.

Their error moves no result: it only has to lie within the steps over which `stencil` interpolates.
"""

import math
from functools import lru_cache

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.accuracy import FEWEST_SURVIVORS, NoAnswerError
from tcellsweep.engine.methods.calibration.anchor import NODES
from tcellsweep.engine.methods.calibration.roots import ExtinctError, beyond, log_hazard
from tcellsweep.engine.methods.population.design import design_for, repertoire_for
from tcellsweep.engine.methods.population.lumps import Sides
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.sampler import add_rows, stop_for
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import build_system

_FIRST, _USUAL, _MOST = 64, 768, 12_288  # T-cells.
_TRIES = 12
_RANGE = np.array([0.5, 1.25])  # Times a guess at g_thy: what one lattice is asked about.
_WORST_HAZARD_ERROR = 0.1  # Of its logarithm. More T-cells are drawn for a pilot that is worse.
_ERRORS_PER_STEP = 3
_LEAST_CHANGE, _CHANGE = 0.1, 0.3  # In one step: of the log hazard, and of log P.
_LONGEST_STEP = 0.2  # Within the margin of the survivors' lattice.
_TOLERANCE = 1e-5  # Of log g_thy; a step is a hundred times that or more.


def thymic_pilot(point: Point, deleted: float) -> tuple[float, float]:
    """g_thy, and its step."""
    target, size = log_hazard(1 - deleted), _FIRST
    guess = beyond(point, deleted / point.rounds)
    for _ in range(_TRIES):
        sample = _Survivors(point, guess, size)
        guess = sample.threshold(target)
        if not sample.low < guess < sample.high:
            continue
        error = sample.chances(guess).std() / math.sqrt(size) / (1 - deleted) / math.exp(target)
        if size == _FIRST or (error > _WORST_HAZARD_ERROR and size < _MOST):
            size = max(_USUAL, 4 * size)
            continue
        change = max(_LEAST_CHANGE, _ERRORS_PER_STEP * error)
        width = math.log(sample.threshold(target - change) / sample.threshold(target + change))
        return guess, min(_LONGEST_STEP, max(width / 2, 100 * _TOLERANCE))
    raise NoAnswerError("the sampled T-cells do not settle on a thymic threshold")


def activation_pilot(point: Point, thymic_step: float, probability: float) -> tuple[Floats, float]:
    """g_act at each of the `NODES` around the point's g_thy, and its step."""
    system = build_system(point.replace(z_f=0.0, g_act=1.0))
    assert system.selection is not None
    design, level = design_for(system.selection), math.log(probability)
    origin, length = design.responses.origin, design.tail.size + 1
    while True:
        tails = _mean_tails(system.selection, thymic_step, min(design.reach, origin + length))
        logs = np.log(np.maximum(np.minimum.accumulate(tails, axis=1), TINY))
        if logs[:, -1].max() < level - _CHANGE or origin + length >= design.reach:
            break
        length *= 2
    # The tail at a point is the true one half a step below it.
    places = (origin - 0.5 + np.arange(logs.shape[1])) * design.responses.step / system.threshold
    found = np.array([np.interp(-level + _CHANGE * NODES, -row, places) for row in logs])
    if not (logs[:, -1].max() < level - _CHANGE and found[:, 1].min() > 0):
        raise NoAnswerError("the lattice of the sampled T-cells does not reach that probability")
    return found[:, 1], min(_LONGEST_STEP, math.log(found[1, 2] / found[1, 1]))


class _Survivors:
    """Plain T-cells, with their chances to survive at any g_thy around a guess."""

    def __init__(self, point: Point, guess: float, size: int) -> None:
        selection = build_system(point.replace(g_thy=guess)).selection
        assert selection is not None
        design, rng = design_for(selection), np.random.default_rng(0)
        self._responses, self._unit = design.responses, selection.threshold / guess
        self.low, self.high = map(float, guess * _RANGE)
        plain = Repertoire(design.responses, [], [])
        ends, each = selection.threshold * _RANGE, plain.at_once
        drawn = (plain.draw(rng, min(each, size - i))[0] for i in range(0, size, each))
        blocks, stop = [], stop_for(design, ends[1], [])
        for t_cells in drawn:
            first, upper, lower_first, lower = self._responses.totals(t_cells, stop, ends).thymus
            skipped = max(0, lower_first - first)
            blocks.append((upper[:, skipped:].astype(np.float32), lower.astype(np.float32)))
        upper, lower = map(np.vstack, zip(*blocks, strict=True))
        self._totals = Sides(first + skipped, upper, lower_first, lower)

    def chances(self, g_thy: float) -> Floats:
        return self._responses.lives(self._totals, g_thy * self._unit).chances

    def threshold(self, level: float) -> float:
        """Where the log hazard has that level, or the nearer end of the range."""
        from scipy.optimize import brentq

        def excess(g_thy: float) -> float:
            return log_hazard(float(self.chances(g_thy).mean())) - level

        if excess(self.low) <= 0:
            return self.low
        if excess(self.high) >= 0:
            return self.high
        return float(brentq(excess, self.low, self.high, rtol=_TOLERANCE, xtol=TINY))


@lru_cache(maxsize=4)
def _mean_tails(selection: Selection, thymic_step: float, stop: int) -> Floats:
    """The survivors', from the origin on, with a row for each of the `NODES`."""
    design, rng = design_for(selection), np.random.default_rng(0)
    responses, repertoire = design.responses, repertoire_for(selection, bool(thymic_step))
    each = repertoire.at_once
    thymic = selection.threshold * np.exp(thymic_step * NODES)
    stop = max(stop, stop_for(design, thymic[-1], []))
    sums, alive = np.zeros((NODES.size, stop - responses.origin)), np.zeros(NODES.size)
    for start in range(0, _USUAL, each):
        t_cells, weights = repertoire.draw(rng, min(each, _USUAL - start))
        totals = responses.totals(t_cells, stop, thymic)
        lives = np.array([weights * responses.lives(totals.thymus, x).chances for x in thymic])
        add_rows(sums, lives, totals.upper)
        alive += lives.sum(axis=1)
    if not alive.min() > _USUAL * FEWEST_SURVIVORS:
        raise ExtinctError
    return np.asarray(sums / alive[:, None])
