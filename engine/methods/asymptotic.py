"""`ldt`: exact asymptotics, in the form of Bahadur and Rao (section 5.1.2).

P is about exp(K(theta) - theta x) / (theta sqrt(2 pi K''(theta))).
"""

import math

from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.model.system import System


def evaluate(system: System) -> Answer:
    tilted = solve_tilt(system)
    if tilted.theta == 0:
        return Answer(math.nan, math.nan, 0.0)
    prefactor = tilted.theta * math.sqrt(2 * math.pi * tilted.variance)
    return Answer(tilted.log_chernoff_bound - math.log(prefactor), math.nan, tilted.theta)


METHOD = Formula(evaluate)
