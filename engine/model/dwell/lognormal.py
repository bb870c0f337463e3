"""Lognormal dwell times, as from normal binding energies: log T has variance log(1 + cv^2)."""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats


@dataclass(frozen=True)
class Lognormal:
    mean: float
    cv: float

    def log_density(self, times: Floats) -> Floats:
        (centre, spread), logs = self._of_logarithm(), np.log(times)
        density: Floats = -(((logs - centre) / spread) ** 2) / 2 - logs
        return density - math.log(spread * math.sqrt(2 * math.pi))

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.lognormal(*self._of_logarithm(), shape)

    def _of_logarithm(self) -> tuple[float, float]:
        variance = math.log1p(self.cv**2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)
