"""The basic model, equation (3): every type of a class comes in the same number of copies."""

from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.copies.base import Sizes, Variant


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

    def quadratures(self, sizes: Floats, spacing: float) -> tuple[Floats, Floats]:
        return self.mean * sizes[:, None], np.ones((sizes.size, 1))

    def resized(self, size: float) -> "FixedCopies":
        return FixedCopies(self.mean * size)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int], sizes: Sizes = 1.0) -> Floats:
        return np.full(shape, self.mean * sizes)


VARIANT = Variant(lambda mean, p: FixedCopies(float(mean)), lambda copies, p: copies)
