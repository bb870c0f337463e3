"""`exact`: the probability by numerical integration, without sampling.

A cell is read from its model's self background where that can show its own accuracy. Otherwise it
is inverted by itself.
"""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import LARGEST_ERROR, WANTED_ERROR, NoAnswerError
from tcellsweep.engine.laws.convolution.background import background_of
from tcellsweep.engine.laws.convolution.selected import background_under, tilt_any
from tcellsweep.engine.laws.convolution.tilt_tables import solve_tilts
from tcellsweep.engine.laws.convolution.truncated import is_truncated, truncated_tail
from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.laws.transform.inversion import invert_tail
from tcellsweep.engine.methods.base import SHAREABLE, Answer, Answers, Formula
from tcellsweep.engine.methods.composition.exact import exact_composition
from tcellsweep.engine.methods.paths import Path, path_of, self_classes
from tcellsweep.engine.methods.statistics.tally import KnownSurvival
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.system import System

_COPY_DEVIATIONS = 3.5  # By which a tilt may move a copy number, whose law is cut off at ten.


def evaluate(system: System) -> Answer:
    if system.threshold == 0:
        return Answer(0.0, 0.0, 0.0)
    answers = evaluate_many(system, np.array([system.threshold]))
    answer = Answer(*(float(values[0]) for values in answers))
    if not math.isnan(answer.log_probability):
        return answer
    if system.is_reweighted or system.meetings > 1:
        raise NoAnswerError("the lattice does not converge")
    tilted = solve_tilt(system)
    # Rare huge terms would take up both the tilt and the lattice.
    capped = system.capped()
    log_probability, error = invert_tail(tilted if capped == system else solve_tilt(capped))
    return Answer(min(0.0, log_probability), error, tilted.theta)


def evaluate_many(system: System, x: Floats) -> Answers:
    """For positive thresholds below the maximum; NaN where the background does not suffice."""
    foreign, q = system.classes.get(FOREIGN), system.self_share
    if (path := path_of("exact", system)) is Path.INVERSION:
        return Answers(*np.full((3, x.size), np.nan))
    if system.selection and path is Path.MEETINGS:
        logs, errors = background_under(system.selection).log_tails(foreign, q, x)
        is_good = errors <= LARGEST_ERROR
        if spread := _copy_spread(self_classes(system)):  # Then no antigen is lifelong.
            is_good &= solve_tilts(system, x) * q * spread <= _COPY_DEVIATIONS
        return Answers(np.where(is_good, logs, np.nan), errors, np.full(x.size, np.nan))
    if system.selection and path is Path.SURVIVORS:
        logs, errors = background_under(system.selection).log_tails(foreign, q, x)
        for i in np.flatnonzero(errors > WANTED_ERROR) if is_truncated(system) else ():
            if (other := truncated_tail(system, x[i]))[1] < errors[i]:
                logs[i], errors[i] = other
        logs = np.where(errors <= LARGEST_ERROR, logs, np.nan)
        return Answers(logs, errors, solve_tilts(system, x))
    classes = self_classes(system)
    logs, errors = background_of(classes, None).log_tails(foreign, q, x)
    is_good, thetas = errors <= WANTED_ERROR, np.full(x.size, np.nan)
    if is_good.any():
        thetas[is_good] = solve_tilts(system, x[is_good])
    spread = _copy_spread(classes)
    return Answers(np.where(thetas * q * spread <= _COPY_DEVIATIONS, logs, np.nan), errors, thetas)


def _copy_spread(classes: tuple[AntigenClass, ...]) -> float:
    """The largest deviation that its copy number gives a term."""
    return max(c.cap * math.sqrt(c.copies.cumulants(np.zeros(1))[2, 0]) for c in classes)


def composition(system: System, answer: Answer) -> dict[str, float | Floats]:
    values = exact_composition(tilt_any(system), answer.log_probability)
    alone, log_ratio, error = system.without_foreign(), 0.0, 0.0
    if alone.impossible:
        log_ratio = -math.inf
    elif alone != system and system.x:
        try:
            part = evaluate(alone)
        except NoAnswerError:
            return values
        log_ratio = min(0.0, part.log_probability - answer.log_probability)
        error = part.relative_error + answer.relative_error
    return values | {
        "self_sufficient": math.exp(log_ratio),
        "log10_self_sufficient": log_ratio / math.log(10),
        "self_sufficient_squared_relative_error": error**2,
    }


def survival_of(system: System) -> KnownSurvival:
    if not (system.selection and system.selection.has_thymus):
        return KnownSurvival()
    if system.selection.threshold == 0:
        return KnownSurvival(0.0)
    background = background_under(system.selection)
    level, error = background.settled
    return KnownSurvival(min(1.0, max(0.0, background.survivors(level).survival)), error)


def _objection(system: System) -> str:
    if system.selection and not system.selection.depends_on_one_total:
        return "selection and meetings need the variant 'basic', and a pool of inf or m_v; use 'is'"
    return ""


METHOD = Formula(
    evaluate,
    evaluate_many,
    composition,
    shared_axes=lambda point: SHAREABLE,
    objection=_objection,
    prepare=survival_of,
)
