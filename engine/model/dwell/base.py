"""What a dwell law has to supply."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from tcellsweep.engine.compiled import Floats


class DwellLaw(Hashable, Protocol):
    """With a smooth density that has one hump over log T."""

    def log_density(self, times: Floats) -> Floats: ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats: ...
