"""The lattice's step and the choice of T-cells, from a pilot that depends on the model alone.

A lattice of step h is wrong by about (theta h)^4, where theta is the slope of the log tail. So the
step follows from the slope that the pilot's survivors have near 1e-13: in the body, and in a thymus
that shows less. With N meetings it also has to resolve each T-cell's own tail near 1/N.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.convolution.selected import log_death_bound
from tcellsweep.engine.laws.convolution.tails import MOST_POINTS
from tcellsweep.engine.laws.terms.saddlepoint import SMALLEST_THRESHOLD, TiltedSystem, bulk_of
from tcellsweep.engine.methods.population.aiming import aimed_repertoire
from tcellsweep.engine.methods.population.lumps import LUMP_DEVIATIONS
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.responses import (
    LOWEST_DEVIATIONS,
    T_CELL_ORDER,
    Responses,
)
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

BEYOND_REACH = 1e-30  # The probability of the totals past the lattice's end.
_SLOPE_PER_STEP = 0.25  # Theta h, which leaves an error of about 0.1%.
_SLOPE_FROM, _SLOPE_TO = 1e-10, 1e-13  # The slope is measured between these probabilities.
_LOG_FALL = math.log(_SLOPE_FROM / _SLOPE_TO)
_OWN_SLOPE_PER_STEP = 0.4  # Of one T-cell, whose error counts less where it is sure to activate.
_PILOT, _PILOT_POINTS, _TRIES = 48, 256, 6  # T-cells, their first lattice, and steps to try.
_WORKING_POINTS = 2048  # Up to `_SLOPE_TO`; twice as many up to g_thy. Work goes as the square.
_FOR_MEETINGS = 3  # Times as many: between the doubts about them, and the time to aim.
_POOL_POINTS, _FEWEST_STEPS = 1400, 7  # Some 4 ms a T-cell; but s needs so many steps to g_thy.
_CHEAP_POOL = 100  # Antigens. A recurrence over fewer is quick on any lattice.
_SPARE_POINTS = 1024  # Of the longest lattice, for the margins of its sums.
_STEPS_PER_DEVIATION, _STEPS_TO_G_THY = 4, 32  # At least, so that S and s are resolved.
_HOPELESS_STEPS = 400, 40  # Of the same; with fewer of both, no step is worth a pilot.
_SHORTEST_CHANGE, _SETTLED = 0.2, (0.9, 1.25)  # Ratios of a step to the last.
_COPY_MARGIN = 1.25  # On the bound for a survivor's lifelong total.
# Chernoff's bound is tried from the tilt that suits a normal law at 1e-30, in steps of 40%.
_FIRST_DEVIATIONS, _TILT_GROWTH, _MOST_TILTS, _LARGEST_EXPONENT = 12, 1.4, 40, 1e9
_IF_ALL_DIE = 1e-100  # Each T-cell of the pilot then counts the same.


class Design(NamedTuple):
    responses: Responses
    reach: int
    """The point beyond which no survivor's tail counts."""
    unselected_reach: int
    tail: Floats
    """Roughly the survivors', from the origin to about `_SLOPE_TO`."""


@lru_cache(maxsize=4)
def repertoire_for(selection: Selection, counts_deaths: bool) -> Repertoire:
    design = design_for(selection)
    return aimed_repertoire(design.responses, design.tail, counts_deaths)


@lru_cache(maxsize=4)
def design_for(selection: Selection) -> Design:
    lowest, deviation = bulk_of(selection.classes.values(), LOWEST_DEVIATIONS)
    others = {row: c for row, c in selection.classes.items() if row not in selection.lifelong}
    unselected, variable = _beyond_all(selection.classes), _beyond_all(others) if others else 0.0
    highest = min(unselected, _beyond_survivors(selection) + variable if others else math.inf)
    # A lifelong total only shifts a T-cell's law, so its range costs little. It is resolved as
    # finely as that law only where the thymus cuts it off, or many meetings sharpen it.
    is_cut = log_death_bound(selection) > math.log(_SLOPE_TO)
    points = _WORKING_POINTS * (
        math.inf if is_cut else _FOR_MEETINGS if selection.meetings > 1 else 1
    )
    costly = min(min(selection.threshold, highest) - lowest, variable)
    finest = (highest - lowest) / (MOST_POINTS - _SPARE_POINTS)
    finest = max(finest, costly / (2 * _WORKING_POINTS))
    if finest > max(
        *np.divide([deviation, selection.threshold], _HOPELESS_STEPS), SMALLEST_THRESHOLD
    ):
        raise NoAnswerError("single antigens are too large beside the thymic threshold")
    longest = min(deviation / _STEPS_PER_DEVIATION, selection.threshold / _STEPS_TO_G_THY)
    if selection.pooled and selection.pool >= _CHEAP_POOL:
        # Weak antigens with rare strong ones would make the recurrence crawl.
        finest = max(
            finest,
            min(
                variable / _POOL_POINTS,
                selection.threshold / _FEWEST_STEPS,
                deviation / _STEPS_PER_DEVIATION,
            ),
        )
    step = max(finest, min(longest, deviation / _STEPS_PER_DEVIATION / 2))
    for _ in range(_TRIES):
        responses = Responses(selection, step)
        tail, suited = _pilot(responses, math.ceil(highest / step))
        lower = _first_below(tail, _SLOPE_TO)
        noise = 2 * LUMP_DEVIATIONS * math.sqrt(responses.lifelong.noise)
        wanted = step * max(
            suited,
            min(lower, variable / step + noise) / _WORKING_POINTS,
            lower / points,
            _SHORTEST_CHANGE,
        )
        wanted = max(finest, min(wanted, longest))
        if _SETTLED[0] < wanted / step < _SETTLED[1]:
            break
        step = wanted
    reach, unselected_reach = (math.ceil(total / responses.step) for total in (highest, unselected))
    return Design(responses, reach, unselected_reach, tail)


def _beyond_survivors(selection: Selection) -> float:
    """The lifelong total stays below g_thy, or as far above as its copy numbers can rise."""
    lifelong = selection.lifelong
    fewest = [c.row(c.rows.values[0], 1).copies if c.rows else c.copies for c in lifelong.values()]
    if not fewest or any(copies.smallest_likely <= 1 for copies in fewest):
        return math.inf
    rise = max(copies.mean / copies.smallest_likely for copies in fewest) ** 2
    return _COPY_MARGIN * rise * selection.threshold


def _beyond_all(classes: dict[int, AntigenClass]) -> float:
    """A total that even an unselected T-cell passes with a probability below `BEYOND_REACH`."""
    system = System(classes, 0.0)
    tilted = TiltedSystem(system, 0.0)
    largest = max(c.copies.mean * c.cap for c in system.classes.values())
    theta, best = min(_FIRST_DEVIATIONS / math.sqrt(tilted.variance), 2 / largest), system.maximum
    for _ in range(_MOST_TILTS):
        bound = (TiltedSystem(system, theta).log_mgf - math.log(BEYOND_REACH)) / theta
        if best < min(bound, system.maximum):
            break
        best, theta = min(best, bound), _TILT_GROWTH * theta
        if theta * system.maximum > _LARGEST_EXPONENT:
            break
    return best


def _pilot(responses: Responses, reach: int) -> tuple[Floats, float]:
    """The mean of the survivors' tails down to `_SLOPE_TO`, and the step that suits them."""
    selection, origin, length = responses.selection, responses.origin, _PILOT_POINTS
    t_cells, _ = Repertoire(responses, [], []).draw(np.random.default_rng(0), _PILOT)
    needed = thymic_stop(responses, reach, selection.threshold)
    while True:
        stop = max(min(reach, needed), min(reach, origin + length), origin + 1)
        totals = responses.totals(
            t_cells,
            stop,
            np.array([selection.threshold, math.inf if selection.unseen else selection.threshold]),
        )
        weights = responses.lives(totals.thymus).chances + _IF_ALL_DIE
        tail, thymic = (
            (own * weights[:, None]).sum(axis=0) / weights.sum()
            for own in (totals.upper, totals.thymus.upper)
        )
        if tail.min() < _SLOPE_TO or stop >= reach:
            break
        length = 2 * (stop - origin)
    steps = [
        _SLOPE_PER_STEP * _fall(own, _SLOPE_FROM) / _LOG_FALL
        for own in [tail, thymic][: 1 + bool(selection.unseen)]
    ]
    if selection.meetings > 1:
        falls = [_fall(own, 1 / selection.meetings) for own in totals.once]
        steps.append(_OWN_SLOPE_PER_STEP * float(np.median(falls)) / _LOG_FALL)
    return tail, min(steps)


def thymic_stop(responses: Responses, reach: int, threshold: float) -> int:
    """The point up to which tails are needed for the survival."""
    deadly = math.ceil(min(reach, threshold / responses.step)) if threshold < math.inf else 0
    return deadly + 2 * T_CELL_ORDER


def _first_below(tail: Floats, level: float) -> int:
    return int(np.argmax(np.append(tail, 0) < level))


def _fall(tail: Floats, level: float) -> int:
    """The points over which it falls from `level` by `_LOG_FALL`."""
    return _first_below(tail, level * (_SLOPE_TO / _SLOPE_FROM)) - _first_below(tail, level)
