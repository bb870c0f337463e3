"""The chance that a binding completes proofreading in N steps: w(T) = (1 + 1/(N T))^-N.

It is equation 2 of Pettmann et al. (eLife 2021, e67092), who fit N = 2.67 to human T-cells. It
rises to 1 and has no peak; for infinite N it is exp(-1/T).
"""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats


@dataclass(frozen=True)
class Occupancy:
    steps: float

    peak_time, largest, curvature = math.inf, 1.0, 0.0

    def rate(self, times: Floats) -> Floats:
        return np.exp(-self.steps * np.log1p(1 / (self.steps * np.maximum(times, TINY))))

    def times_at(self, rates: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            rising = 1 / (self.steps * np.expm1(np.abs(np.log(rates)) / self.steps))
        return np.array([rising, np.full(rates.size, math.inf)])

    def totals(self, times: Floats, copies: Floats) -> Floats:
        return np.asarray((copies * self.rate(times)).sum(axis=1))
