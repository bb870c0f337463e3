"""`ldt`: exact asymptotics, in the form of Bahadur and Rao."""

import math

from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.model import System
from tcellsweep.engine.tilt import solve_tilt


def evaluate(system: System) -> Answer:
    tilted = solve_tilt(system)
    if tilted.theta == 0:
        return Answer(math.nan, math.nan, 0.0)
    prefactor = tilted.theta * math.sqrt(2 * math.pi * tilted.variance)
    return Answer(tilted.log_chernoff_bound - math.log(prefactor), math.nan, tilted.theta)


METHOD = Formula(evaluate)
