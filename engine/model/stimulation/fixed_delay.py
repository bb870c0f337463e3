"""The paper's stimulation function, equation (1): w(T) = exp(-1/T) / T.

Bindings end at the rate 1/T, and one triggers if it has lasted for a whole unit of time.
"""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

SHORTEST_TIME = 1 / 750  # Below it w underflows to 0.


@dataclass(frozen=True)
class FixedDelay:
    peak_time = 1.0
    largest = curvature = math.exp(-1.0)

    def rate(self, times: Floats) -> Floats:
        inverse = 1.0 / np.maximum(times, SHORTEST_TIME)
        return np.exp(-inverse) * inverse

    def times_at(self, rates: Floats) -> Floats:
        return _times_at(rates)

    def totals(self, times: Floats, copies: Floats) -> Floats:
        return _totals(times, copies)


@kernel
def _times_at(rates: Floats) -> Floats:
    times = np.ones((2, rates.size))
    for i in range(rates.size):
        # With s = 1/T the equation reads s - 1 - log s = depth.
        depth = -1.0 - math.log(rates[i])
        if depth <= 0.0:
            continue
        root = math.sqrt(2.0 * depth)
        for branch in range(2):
            if branch == 0:
                log_s = math.log1p(root + depth * 2 / 3)
            else:
                log_s = -root - depth / 3 if depth < 3.0 else -1.0 - depth
            for _ in range(30):
                slope = math.expm1(log_s)
                correction = (slope - log_s - depth) / slope
                log_s -= correction
                if abs(correction) < 1e-7:  # Newton's next error is the square of this.
                    break
            times[branch, i] = math.exp(-log_s)
    return times


@kernel
def _totals(times: Floats, copies: Floats) -> Floats:
    sums = np.empty(times.shape[0])
    for i in range(times.shape[0]):
        total = 0.0
        for j in range(times.shape[1]):
            inverse = 1.0 / times[i, j]
            if inverse < 700.0:  # Beyond it w is below 1e-301.
                total += copies[i, j] * inverse * math.exp(-inverse)
        sums[i] = total
    return sums
