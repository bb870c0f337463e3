"""Stimulation functions: the rate W = w(T) at which one copy of an antigen triggers a T-cell.

A new one is a module here and a line in `stimulation_of`.
"""

from typing import Any

from tcellsweep.engine.model.stimulation.base import Stimulation
from tcellsweep.engine.model.stimulation.fixed_delay import FixedDelay
from tcellsweep.engine.model.stimulation.proofreading import Proofreading


def stimulation_of(point: Any) -> Stimulation:
    # Beyond so many steps the two agree to rounding.
    return FixedDelay() if point.steps > 1e20 else Proofreading(point.steps)
