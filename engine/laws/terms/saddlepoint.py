"""The tilt theta that solves K'(theta) = x, where K(theta) = log E exp(theta G): equation (32).

Under it the mean of G is the threshold, so about half of all samples reach it.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeVar

from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.terms.class_law import ClassLaw, TiltedClass
from tcellsweep.engine.laws.terms.table_law import TiltedTable
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.system import System

# K(theta) - theta x cancels: past this size of theta x, rounding shows in the probability.
_LARGEST_EXPONENT = 1e11
SMALLEST_THRESHOLD = 1e-100  # Variances at this scale must not underflow.
_LAST_STEP, _NARROWEST, _MOST_TRIES = 1e-8, 1e-10, 200  # Relative. Any tilt nearby is as good.
_GROWTH, _FIRST_EXPONENT = 8, 16  # Limits on a step, since a heavy tail runs away under a tilt.


def tilt_class(antigens: AntigenClass, theta: float) -> ClassLaw:
    return TiltedTable(antigens, theta) if antigens.rows else TiltedClass(antigens, theta)


@lru_cache(maxsize=64)
def untilted_class(antigens: AntigenClass) -> ClassLaw:
    return tilt_class(antigens, 0.0)


def bulk_of(classes: Iterable[AntigenClass], deviations: float) -> tuple[float, float]:
    """Of their untilted total: the value so far below its mean, or 0; and its deviation."""
    laws = list(map(untilted_class, classes))
    deviation = math.sqrt(sum(law.variance for law in laws))
    return max(0.0, sum(law.mean for law in laws) - deviations * deviation), deviation


class TiltedSystem:
    """A system under the tilt `theta`; `log_mgf`, `mean` and `variance` are K, K' and K''."""

    def __init__(self, system: System, theta: float) -> None:
        self.system = system
        self.theta = theta
        self.classes = {row: tilt_class(c, theta) for row, c in system.classes.items()}
        self.log_mgf = sum(c.log_mgf for c in self.classes.values())
        self.mean = sum(c.mean for c in self.classes.values())
        self.variance = sum(c.variance for c in self.classes.values())

    @property
    def log_chernoff_bound(self) -> float:
        return self.log_mgf - self.theta * self.system.threshold


Tilted = TypeVar("Tilted", bound=TiltedSystem)


def solve_tilt(system: System) -> TiltedSystem:
    """Solve K'(theta) = x, or take theta = 0 where x is at most the mean of G."""
    return solve_for(TiltedSystem, system)


def solve_for(tilt: Callable[[System, float], Tilted], system: System) -> Tilted:
    tilted = tilt(system, 0.0)
    x, maximum = system.threshold, system.maximum
    if 0 < x < SMALLEST_THRESHOLD:
        raise NoAnswerError("the threshold is too close to zero")
    if x <= tilted.mean:
        return tilted
    # Newton's method on the logit of K' / maximum, which is nearly straight at both ends.
    target = math.log(x / (maximum - x))
    heaviest_term = max(c.scale * c.copies.mean * c.cap for c in system.classes.values())
    low, high = 0.0, math.inf
    for _ in range(_MOST_TRIES):
        theta, headroom = tilted.theta, maximum - tilted.mean
        low, high = (theta, high) if tilted.mean < x else (low, theta)
        if low * x > _LARGEST_EXPONENT:
            break
        step = math.inf
        if headroom > 0 and tilted.variance > 0:
            slope = tilted.variance / tilted.mean * maximum / headroom
            step = (target - math.log(tilted.mean / headroom)) / slope
        if abs(step) <= _LAST_STEP * theta or high - low <= _NARROWEST * theta:
            return tilted
        ceiling = min(high, _GROWTH * theta + _FIRST_EXPONENT / heaviest_term)
        if low < theta + step < ceiling:
            theta += step
        else:
            theta = (low + high) / 2 if ceiling == high else ceiling
        tilted = tilt(system, theta)
    raise NoAnswerError("the threshold is too close to the largest possible total")
