"""`exact`: the probability by numerical integration, without sampling."""

import math

import numpy as np

from tcellsweep.engine.laws.inversion import LARGEST_ERROR, invert_tail
from tcellsweep.engine.laws.saddlepoint import NoAnswerError, solve_for, solve_tilt
from tcellsweep.engine.laws.selected import TiltedSurvivors, background_under
from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.methods.tally import KnownSurvival
from tcellsweep.engine.model.antigens import FOREIGN
from tcellsweep.engine.model.system import System


def evaluate(system: System) -> Answer:
    if system.threshold == 0:
        return Answer(0.0, 0.0, 0.0)
    if system.is_reweighted:
        return _given_survival(system)
    tilted = solve_tilt(system)
    # Rare huge terms would take up both the tilt and the lattice.
    capped = system.capped()
    log_probability, error = invert_tail(tilted if capped == system else solve_tilt(capped))
    return Answer(min(0.0, log_probability), error, tilted.theta)


def survival_of(system: System) -> KnownSurvival:
    if system.selection is None:
        return KnownSurvival()
    if system.selection.threshold == 0:
        return KnownSurvival(0.0)
    survivors, error = background_under(system.selection).settled
    return KnownSurvival(min(1.0, max(0.0, survivors.survival)), error)


def _given_survival(system: System) -> Answer:
    assert system.selection is not None
    (log_probability,), (error,) = background_under(system.selection).log_tails(
        system.classes.get(FOREIGN), system.self_share, np.array([system.threshold])
    )
    if error > LARGEST_ERROR:
        raise NoAnswerError("the lattice does not converge")
    try:
        theta = solve_for(TiltedSurvivors, system).theta
    except NoAnswerError:
        theta = math.nan
    return Answer(log_probability, error, theta)


def _objection(system: System) -> str:
    if system.selection and not system.selection.depends_on_one_total:
        return "with selection it needs the variant 'basic', and a pool of inf or m_v; use 'is'"
    return ""


METHOD = Formula(evaluate, objection=_objection, prepare=survival_of)
