"""Dwell times T, and the rate W = w(T) at which they stimulate."""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

MAX_RATE = math.exp(-1.0)
SHORTEST_TIME = 1 / 750  # Below it w underflows to 0.


@dataclass(frozen=True, slots=True)
class ExponentialDwell:
    """The paper's law of T."""

    mean: float

    @property
    def longest(self) -> float:
        """A time beyond which no tilt leaves any mass, since w falls from T = 1 on."""
        return 1.0 + 48 * self.mean

    def log_density(self, times: Floats) -> Floats:
        return -times / self.mean - math.log(self.mean)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.exponential(self.mean, shape)


def stimulation_rate(times: Floats) -> Floats:
    """w(T) = exp(-1/T) / T."""
    inverse = 1.0 / np.maximum(times, SHORTEST_TIME)
    return np.exp(-inverse) * inverse


@kernel
def times_at(rates: Floats) -> Floats:
    """Solve w(T) = rate, for rates in (0, 1/e]: row 0 holds T <= 1 and row 1 holds T >= 1."""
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
