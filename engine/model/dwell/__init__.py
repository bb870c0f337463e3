"""The laws of T, the mean time for which a T-cell's receptor binds one type of antigen.

A new law is a module here and a line in `DWELL_LAWS`.
"""

from collections.abc import Callable
from typing import Any

from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.dwell.exponential import Exponential
from tcellsweep.engine.model.dwell.gamma import Gamma
from tcellsweep.engine.model.dwell.lognormal import Lognormal

# Each maps a `Point` to its law.
DWELL_LAWS: dict[str, Callable[[Any], DwellLaw]] = {
    "exponential": lambda point: Exponential(point.tau_bar),
    "gamma": lambda point: Gamma(point.tau_bar, point.dwell_cv),
    "lognormal": lambda point: Lognormal(point.tau_bar, point.dwell_cv),
}
