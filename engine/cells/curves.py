"""Many thresholds of a formula at once, without an object for each cell."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.cells.cell import formula_values, result_without_sampling
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import FEWEST_SURVIVORS, NoAnswerError
from tcellsweep.engine.laws.convolution.selected import is_harmless
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Answers, Formula
from tcellsweep.engine.methods.statistics.tally import KnownSurvival
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import NEARLY_ALL, build_system, known_totals

_LOG_SAFE = -150  # Far above the 1e-87 at which a harmless thymus could matter.


def solve_curve(
    point: Point, g_act: Floats, tau_f: Floats | None = None
) -> tuple[NDArray[np.bool_], dict[str, Floats]]:
    """Which of those cells are done, and the variables of all. The others need a `Group`.

    A cell gets the same bits either way.
    """
    method, system = METHODS[point.method], build_system(point.replace(g_act=1.0))
    assert isinstance(method, Formula)
    assert method.evaluate_many is not None
    if spares_all := is_harmless(system.selection):
        system = build_system(point.replace(g_act=1.0, g_thy=math.inf))
    x, answers = g_act * system.x, Answers(*np.full((3, g_act.size), np.nan))
    if point.tau_f:
        times, places = np.unique(point.tau_f if tau_f is None else tau_f, return_inverse=True)
        x = x - np.array(known_totals(point, times.tolist()))[places]
    try:
        survival = (method.prepare(system) if system.selection else None) or KnownSurvival()
    except NoAnswerError:
        survival = KnownSurvival(math.nan)
    if survival.share >= FEWEST_SURVIVORS:
        for column in answers:
            column[x <= 0] = 0.0
        is_beyond = (x > 0) & (x >= system.maximum * NEARLY_ALL)
        answers.log_probability[is_beyond] = -np.inf
        if (is_usual := (x > 0) & ~is_beyond).any():
            usual = method.evaluate_many(replace(system, threshold=0.0), x[is_usual])
            for column, found in zip(answers, usual, strict=True):
                column[is_usual] = found
    # So far out, a harmless thymus has to be checked cell by cell.
    is_done = answers.log_probability > (_LOG_SAFE if spares_all else -np.inf)
    is_done |= np.isneginf(answers.log_probability)
    values = formula_values(answers) | {
        "survival": np.full(x.size, survival.share),
        "survival_error": np.full(x.size, survival.error),
    }
    return is_done, values


def whole_curve(point: Point, g_act: Floats, tau_f: Floats, variable: str) -> Floats:
    """One variable of all those cells, NaN where it is undefined."""
    is_done, values = solve_curve(point, g_act, tau_f)
    for i in np.flatnonzero(~is_done):
        result = result_without_sampling(
            point.replace(g_act=float(g_act[i]), tau_f=float(tau_f[i]))
        )
        values[variable][i : i + 1] = result.values.get(variable, np.nan) if result else np.nan
    return values[variable]
