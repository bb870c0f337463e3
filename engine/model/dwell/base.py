"""What a dwell law has to supply."""

from typing import Protocol

import numpy as np

from tcellsweep.engine.compiled import Floats


class DwellLaw(Protocol):
    """Hashable, with a smooth density that has one hump over log T."""

    @property
    def mean(self) -> float: ...

    def log_density(self, times: Floats) -> Floats: ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats: ...
