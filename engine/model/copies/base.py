"""What a model variant has to supply."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from tcellsweep.engine.compiled import Floats

Sizes = float | Floats


class CopyNumbers(Protocol):
    """The law of Z, the number of copies in which one antigen type is presented."""

    @property
    def mean(self) -> float: ...

    @property
    def largest(self) -> float: ...

    @property
    def smallest_likely(self) -> float:
        """A positive value that a positive Z falls short of with probability below 1e-12."""

    def cumulants(self, tilts: Floats) -> Floats:
        """log E exp(sZ) and its first two derivatives, as three rows, for each s in `tilts`."""

    def tilted_laws(self, tilts: Floats, spacing: float) -> tuple[Floats, Floats]:
        """Values of Z, and a row of their probabilities for each tilt.

        Values may be thinned to `spacing` apart where that leaves the moments as they are.
        """

    def quadratures(self, sizes: Floats, spacing: float) -> tuple[Floats, Floats]:
        """For each of the laws `resized` by `sizes`, a row of values and one of their chances.

        They give the mean of any function that is smooth over `spacing` copies.
        """

    def resized(self, size: float) -> "CopyNumbers":
        """The law with `size` times the mean, whose cumulants are `size` times these."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int], sizes: Sizes = 1.0) -> Floats:
        """With each column `resized` by its entry of `sizes`."""


class Variant(NamedTuple):
    law: Callable[[float, float], CopyNumbers]
    """From the mean copy number and p."""
    nearest_means: Callable[[Floats, float], Floats]
    """From measured copy numbers and p, the means that such a law can have."""


def is_fixed(copies: CopyNumbers) -> bool:
    return copies.mean == copies.largest
