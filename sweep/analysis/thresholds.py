"""From a wanted probability back to the threshold that gives it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from tcellsweep.analysis.curve import Curve, Reading
from tcellsweep.engine.cells.cell import Cell, Request, result_without_sampling
from tcellsweep.engine.cells.checkpoint import FEWEST_EFFECTIVE_SAMPLES
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import FEWEST_SURVIVORS, NoAnswerError
from tcellsweep.engine.laws.convolution.selected import without_harmless_selection
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem, solve_tilt
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.population.survival import survival_at
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

_PILOT = 1024
_GRID = 33
_MOST_FAILURES = 6  # Each can take `exact` seconds.


class Threshold(float):
    """A number, with the standard `error` of any sampling behind it and the flag `unreliable`."""

    error: float
    unreliable: bool

    def __new__(cls, value: float, error: float = 0.0, unreliable: bool = False) -> Self:
        self = super().__new__(cls, value)
        self.error, self.unreliable = float(error), bool(unreliable)
        return self


def activation_threshold(point: Point, probability: float, samples: int, seed: int) -> Threshold:
    selection = build_system(without_harmless_selection(point)).selection
    is_population = bool(selection and not selection.depends_on_one_total)
    if not is_population:
        with suppress(NoAnswerError):
            return exact_activation(point, probability)

    def curve(g_act: Floats, _: float, size: int) -> Curve:
        cells = [Cell(point.replace(g_act=float(g), method="is")) for g in g_act]
        for group in [cells] if is_population else [[cell] for cell in cells]:
            Group(group, Request(seed, size)).advance()
        names = "log10_estimate", "squared_relative_error", "unreliable"
        logs, squares, unreliable = (
            np.array([cell.result.values.get(name, math.nan) for cell in cells if cell.result])
            for name in names
        )
        return Curve(g_act, logs, np.sqrt(squares) / math.log(10), unreliable == 1)

    # Selection lowers the probability of activation by self, since it kills the responsive.
    highest = _beyond(point.replace(g_thy=math.inf), probability / 10)
    return _sampled_crossing(curve, math.log10(probability), 0.0, highest, samples, falling=True)


def thymic_threshold(point: Point, survival: float, samples: int, seed: int) -> Threshold:
    """It lies between that for one round, and that for rounds that share no antigen."""
    plain = point.replace(g_thy=math.inf)
    lowest, highest = (
        activation_threshold(plain, -math.expm1(math.log(survival) / rounds), samples, seed)
        for rounds in (1, point.rounds)
    )
    unit = build_system(point.replace(g_thy=1.0)).selection
    assert unit is not None
    if point.rounds == 1 or (unit.depends_on_one_total and not unit.fresh):
        return lowest
    if unit.depends_on_one_total:

        def excess(g_thy: float) -> float:
            return survival - exact.survival_of(build_system(point.replace(g_thy=g_thy))).share

        return _root(excess, 0.999 * lowest - 6 * lowest.error, 1.001 * highest + 6 * highest.error)

    def curve(g_thy: Floats, guess: float, size: int) -> Curve:
        selection = replace(unit, threshold=guess * unit.threshold)
        rng = np.random.default_rng([seed, size])
        shares, errors, effective = survival_at(selection, g_thy * unit.threshold, size, rng)
        return Curve(g_thy, shares, errors, effective < FEWEST_EFFECTIVE_SAMPLES)

    return _sampled_crossing(curve, survival, 0.8 * lowest, 1.2 * highest, samples, falling=False)


def _beyond(point: Point, probability: float) -> float:
    """A g_act that self alone reaches less often, by Chernoff's bound."""
    system = build_system(point.replace(g_act=1.0))
    law = TiltedSystem(system, 0.0)
    x = law.mean + math.sqrt(law.variance)
    while x < system.maximum / 1.3:
        if solve_tilt(replace(system, threshold=x).capped()).log_chernoff_bound < math.log(
            probability
        ):
            return x / system.threshold
        x = law.mean + 1.3 * (x - law.mean)
    return system.maximum / system.threshold


def exact_activation(point: Point, probability: float) -> Threshold:
    selection = build_system(without_harmless_selection(point)).selection
    if selection and not selection.fresh:
        # The plain law, cut off at g_thy. The threshold may lie closer to that than rounding.
        plain = point.replace(g_thy=math.inf)
        thymus = build_system(plain.replace(g_act=point.g_thy))
        deaths = math.exp(exact.evaluate(thymus).log_probability)
        if 1 - deaths >= FEWEST_SURVIVORS:
            return exact_activation(plain, deaths + (1 - deaths) * probability)

    def excess(g_act: float) -> float:
        result = result_without_sampling(point.replace(g_act=g_act, method="exact"))
        assert result is not None
        if np.less(result.values.get("survival", 1), FEWEST_SURVIVORS):
            raise ValueError("almost no T-cell survives the thymus; raise g_thy, or lower rounds")
        log10 = result.values.get("log10_estimate", math.nan)
        return float(np.maximum(log10, -1e4)) - math.log10(probability)

    system = build_system(point.replace(g_act=1.0))
    law = TiltedSystem(system, 0.0)
    low, stride = 0.0, (law.mean + math.sqrt(law.variance)) / system.threshold
    failures, beyond = 0, math.inf
    while failures < _MOST_FAILURES:
        high = min(low + stride, (low + beyond) / 2)
        if (value := excess(high)) <= 0:
            return _root(excess, low, high)
        if math.isnan(value):
            beyond, failures = high, failures + 1
        elif high > beyond * (1 - 1e-6):
            break
        else:
            low, stride = high, 0.6 * high
    raise NoAnswerError(f"method 'exact' cannot resolve a probability of {probability:g} here")


def _root(excess: Callable[[float], float], low: float, high: float, retries: int = 2) -> Threshold:
    """Of a falling function, which is NaN where `exact` has no answer."""
    from scipy.optimize import brentq

    def checked(threshold: float) -> float:
        if math.isnan(value := excess(threshold)):
            raise NoAnswerError(f"method 'exact' has no answer at the threshold {threshold:g}")
        return value

    try:
        return Threshold(brentq(checked, low, high, xtol=1e-60, rtol=1e-10, maxiter=400))
    except NoAnswerError:
        places = np.linspace(low, high, 9)
        values = np.array([excess(float(place)) for place in places])
        if not (retries and (values > 0).any() and (values <= 0).any()):
            raise
        return _root(excess, places[values > 0][-1], places[values <= 0][0], retries - 1)


def _sampled_crossing(
    curve: Callable[[Floats, float, int], Curve],
    level: float,
    low: float,
    high: float,
    samples: int,
    *,
    falling: bool,
) -> Threshold:
    """A pilot shows where to look closely. `curve` takes thresholds, a guess, and a sample size."""
    wide = np.linspace(low, high, _GRID)
    found = Reading((low + high) / 2, high)
    for size in (_PILOT, samples):
        reach = min(high, 6 * found.error)
        close = np.linspace(max(low, found.value - reach), min(high, found.value + reach), _GRID)
        found = curve(np.union1d(wide, close), found.value, size).crossing(level, falling=falling)
        if found.lacking:
            raise NoAnswerError(
                "no method resolves this threshold; perhaps too few T-cells survive, or die"
            )
    return Threshold(*found[:3])
