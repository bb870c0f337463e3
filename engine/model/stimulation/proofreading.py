"""Kinetic proofreading in N steps: w(T) = (1 + 1/(N T))^-N / T.

A binding triggers if it outlasts N exponential steps that take one unit of time on average. As N
grows this becomes equation (1). Without the factor 1/T it is `occupancy`.
"""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

_SHORTEST_TIME = 1e-300  # A draw may be 0.


@dataclass(frozen=True)
class Proofreading:
    steps: float

    @property
    def peak_time(self) -> float:
        return 1 - 1 / self.steps

    @property
    def largest(self) -> float:
        return math.exp(-self.steps * math.log1p(1 / (self.steps - 1))) / self.peak_time

    @property
    def curvature(self) -> float:
        return self.largest / self.peak_time

    def rate(self, times: Floats) -> Floats:
        times = np.maximum(times, _SHORTEST_TIME)
        rates: Floats = np.exp(-self.steps * np.log1p(1 / (self.steps * times)) - np.log(times))
        return rates

    def times_at(self, rates: Floats) -> Floats:
        return _times_at(rates, self.steps, self.largest)

    def totals(self, times: Floats, copies: Floats) -> Floats:
        totals: Floats = (copies * self.rate(times)).sum(axis=1)
        return totals


@kernel
def _times_at(rates: Floats, steps: float, largest: float) -> Floats:
    """Newton's method on log w over log T, which is concave and so never crosses the peak."""
    peak = 1 - 1 / steps
    times = np.full((2, rates.size), peak)
    for i in range(rates.size):
        depth = math.log(largest / rates[i])
        reach = math.sqrt(2.0 * max(depth, 0.0) / peak)
        for branch in range(2 if depth > 1e-15 else 0):
            log_time = math.log(peak) + (reach if branch else -math.log1p(reach + depth))
            for _ in range(60):
                time = math.exp(max(log_time, -700.0))
                excess = -steps * math.log1p(1 / (steps * time)) - log_time - math.log(rates[i])
                correction = excess / (1 / (time + 1 / steps) - 1)
                log_time -= correction
                if abs(correction) < 1e-8 or log_time < -700.0:
                    break
            times[branch, i] = math.exp(log_time)
    return times
