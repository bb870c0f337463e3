"""Stimulation functions: what one copy of an antigen adds to the signal, W = w(T).

A new one is a module here and a line in `stimulation_of`.
"""

from typing import Any

from tcellsweep.engine.model.stimulation.base import Stimulation
from tcellsweep.engine.model.stimulation.fixed_delay import FixedDelay
from tcellsweep.engine.model.stimulation.occupancy import Occupancy
from tcellsweep.engine.model.stimulation.proofreading import Proofreading

SIGNALS = "rate", "occupancy"
_AS_INFINITE = 1e20  # Steps. Beyond so many, proofreading is a fixed delay to rounding.


def stimulation_of(point: Any) -> Stimulation:
    if point.signal == "occupancy":
        return Occupancy(min(point.steps, _AS_INFINITE))
    return FixedDelay() if point.steps > _AS_INFINITE else Proofreading(point.steps)
