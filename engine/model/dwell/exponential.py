"""The paper's law of T (section 2): f(T) = exp(-T / mean) / mean."""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats


@dataclass(frozen=True)
class Exponential:
    mean: float

    def log_density(self, times: Floats) -> Floats:
        return -times / self.mean - math.log(self.mean)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.exponential(self.mean, shape)
