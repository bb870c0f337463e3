"""The basic model, equation (3): every type of a class comes in the same number of copies."""

from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats


@dataclass(frozen=True, slots=True)
class FixedCopies:
    mean: float

    @property
    def largest(self) -> float:
        return self.mean

    @property
    def smallest_likely(self) -> float:
        return self.mean

    def cumulants(self, tilts: Floats) -> Floats:
        rows = np.zeros((3, tilts.size))
        rows[0] = self.mean * tilts
        rows[1] = self.mean
        return rows

    def tilted_laws(self, tilts: Floats, spacing: float) -> tuple[Floats, Floats]:
        return np.array([self.mean]), np.ones((tilts.size, 1))

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return np.full(shape, self.mean)


def copy_numbers(mean: float, p: float) -> FixedCopies:
    return FixedCopies(float(mean))
