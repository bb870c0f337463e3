"""`exact`: the probability by numerical inversion, without sampling."""

from dataclasses import replace

from tcellsweep.engine.laws.inversion import invert_tail
from tcellsweep.engine.laws.saddlepoint import solve_tilt
from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.model.system import System


def evaluate(system: System) -> Answer:
    if system.threshold == 0:
        return Answer(0.0, 0.0, 0.0)
    tilted = solve_tilt(system)
    capped = _cap_terms(system)
    log_probability, error = invert_tail(tilted if capped == system else solve_tilt(capped))
    return Answer(min(0.0, log_probability), error, tilted.theta)


def _cap_terms(system: System) -> System:
    """The same event, with terms cut off where one alone is well past the threshold.

    Without this, rare huge terms would take up both the tilt and the lattice.
    """
    classes = {}
    for row, antigens in system.classes.items():
        enough = 1.25 * system.threshold / (antigens.scale * antigens.copies.smallest_likely)
        classes[row] = replace(antigens, cap=min(antigens.cap, enough))
    return System(classes, system.threshold)


METHOD = Formula(evaluate)
