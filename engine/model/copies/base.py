"""What a model variant has to supply."""

from typing import Protocol

import numpy as np

from tcellsweep.engine.compiled import Floats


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

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats: ...


def is_fixed(copies: CopyNumbers) -> bool:
    return copies.mean == copies.largest
