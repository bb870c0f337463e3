"""The lattice's step and the choice of T-cells, from a pilot that depends on the model alone.

A lattice of step h is wrong by about (theta h)^4, where theta is the slope of the log tail. So the
step follows from the slope that the pilot's survivors have near 1e-13.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.convolution.tails import MOST_CELLS
from tcellsweep.engine.laws.errors import NoAnswerError
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.population.aiming import aimed_repertoire
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.responses import LOWEST_DEVIATIONS, Responses
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

BEYOND_REACH = 1e-30  # The probability of the totals past the lattice's end.
_SLOPE_PER_STEP = 0.25
_PILOT = 48
_MOST_POINTS = 2048  # Up to the pilot's 1e-13; twice as many up to g_thy. Work goes as the square.


class Design(NamedTuple):
    responses: Responses
    repertoire: Repertoire
    reach: int
    """The point beyond which no survivor's tail counts."""
    unselected_reach: int


@lru_cache(maxsize=4)
def design_for(selection: Selection) -> Design:
    thymus = TiltedSystem(System(selection.classes, 0.0), 0.0)
    deviation = math.sqrt(thymus.variance)
    unselected = _beyond_all(selection.classes)
    highest = min(unselected, _beyond_survivors(selection))
    lowest = max(0.0, thymus.mean - LOWEST_DEVIATIONS * deviation)
    finest = (highest - lowest) / (MOST_CELLS - 1024)
    finest = max(finest, (min(selection.threshold, highest) - lowest) / (2 * _MOST_POINTS))
    if finest > max(selection.threshold / 40, 1e-100) and finest > deviation / 400:
        raise NoAnswerError("single antigens are too large beside the thymic threshold")
    step = max(finest, min(deviation, selection.threshold / 4) / 8)
    for _ in range(6):
        responses = Responses(selection, step)
        tail = _pilot_tail(responses, math.ceil(highest / step))
        upper, lower = (int(np.argmax(np.append(tail, 0) < level)) for level in (1e-10, 1e-13))
        wanted = step * max(
            _SLOPE_PER_STEP * (lower - upper) / math.log(1e3), lower / _MOST_POINTS, 0.2
        )
        wanted = max(finest, min(wanted, deviation / 4, selection.threshold / 32))
        if 0.9 < wanted / step < 1.25:
            break
        step = wanted
    reaches = (math.ceil(total / responses.step) for total in (highest, unselected))
    return Design(responses, aimed_repertoire(responses, tail), *reaches)


def _beyond_survivors(selection: Selection) -> float:
    """The lifelong total stays below g_thy, or as far above as its copy numbers can rise."""
    lifelong = selection.lifelong
    others = {row: c for row, c in selection.classes.items() if row not in lifelong}
    fewest = [c.row(c.rows.values[0], 1).copies if c.rows else c.copies for c in lifelong.values()]
    if not (others and fewest) or any(copies.smallest_likely <= 1 for copies in fewest):
        return math.inf
    rise = max(copies.mean / copies.smallest_likely for copies in fewest) ** 2
    return 1.25 * rise * selection.threshold + _beyond_all(others)


def _beyond_all(classes: dict[int, AntigenClass]) -> float:
    """A total that even an unselected T-cell passes with a probability below `BEYOND_REACH`."""
    system = System(classes, 0.0)
    tilted = TiltedSystem(system, 0.0)
    largest = max(c.copies.mean * c.cap for c in system.classes.values())
    theta, best = min(12 / math.sqrt(tilted.variance), 2 / largest), system.maximum
    for _ in range(40):
        bound = (TiltedSystem(system, theta).log_mgf - math.log(BEYOND_REACH)) / theta
        if best < min(bound, system.maximum):
            break
        best, theta = min(best, bound), 1.4 * theta
        if theta * system.maximum > 1e9:
            break
    return best


def _pilot_tail(responses: Responses, reach: int) -> Floats:
    """The mean of the survivors' tails, from the origin to where it is below 1e-13."""
    t_cells, _ = Repertoire(responses, [], []).draw(np.random.default_rng(0), _PILOT)
    needed, length = min(reach, math.ceil(responses.selection.threshold / responses.step) + 8), 256
    while True:
        stop = max(needed, min(reach, responses.origin + length), responses.origin + 1)
        totals = responses.totals(t_cells, stop)
        tails, weights = totals.upper, responses.lives(totals).chances + 1e-100
        tail: Floats = (tails * weights[:, None]).sum(axis=0) / weights.sum()
        if tail.min() < 1e-13 or stop >= reach:
            return tail
        length = 2 * (stop - responses.origin)
