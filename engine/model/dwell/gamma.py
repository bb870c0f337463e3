"""Gamma dwell times, of shape 1 / cv^2. A cv of 1 gives the paper's exponential law."""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats


@dataclass(frozen=True)
class Gamma:
    mean: float
    cv: float

    def log_density(self, times: Floats) -> Floats:
        shape, scale = self.cv**-2, self.mean * self.cv**2
        scaled = times / scale
        density: Floats = (shape - 1) * np.log(scaled) - scaled
        return density - math.lgamma(shape) - math.log(scale)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.gamma(self.cv**-2, self.mean * self.cv**2, shape)
