"""Thresholds as roots of `exact`, in the units that a user types."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from tcellsweep.engine.compiled import TINY
from tcellsweep.engine.laws.accuracy import FEWEST_SURVIVORS, UNSEEN_ERROR, NoAnswerError
from tcellsweep.engine.laws.convolution.selected import check_harmless, without_harmless_selection
from tcellsweep.engine.laws.terms.saddlepoint import bulk_of, solve_tilt
from tcellsweep.engine.methods import exact
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

_TOLERANCE = 1e-12  # Relative: the digits of a label.
_MET = UNSEEN_ERROR  # Of a logarithm; the least error of `exact`.
_GROWTH = 1.3  # Of a threshold's distance from the mean, in the search for Chernoff's bound.
_FIRST_STRIDE, _LONGEST_STRIDE, _MOST_STRIDES = 0.1, 16, 50  # Of the logarithm: all floats in all.
_OVERSHOOT, _MOST_GROWTH = 1.05, 3  # Of a stride that follows a secant.
_MOST_FAILURES, _PROBES = 6, 9  # Each failure can take `exact` seconds.
_LARGEST_SHARE_ERROR = 0.01  # Relative, of the fewer among the dead and the survivors.


class ExtinctError(NoAnswerError, ValueError):
    def __init__(self) -> None:
        super().__init__("almost no T-cell survives the thymus; raise g_thy, or lower rounds")


def log_self(point: Point, g_act: float) -> float:
    """log P at z_f = 0, or NaN where `exact` has no answer."""
    point = point.replace(z_f=0.0, g_act=g_act)
    system = build_system(effective := without_harmless_selection(point))
    with suppress(NoAnswerError):
        if effective is not point and not system.impossible:
            check_harmless(point)
        return -math.inf if system.impossible else exact.evaluate(system).log_probability
    return math.nan


def activation_root(point: Point, probability: float) -> float:
    """The g_act that self alone reaches with `probability`."""
    system = build_system(without_harmless_selection(point := point.replace(z_f=0.0, g_act=1.0)))
    if exact.survival_of(system).share < FEWEST_SURVIVORS:
        raise ExtinctError
    plain = point.replace(g_thy=math.inf)
    if system.selection and not system.selection.fresh:
        # The plain law, cut off at g_thy. The threshold may lie closer to that than rounding.
        deaths = math.exp(log_self(plain, point.g_thy))
        return activation_root(plain, deaths + (1 - deaths) * probability)
    guess, stride = beyond(plain, probability / system.meetings), _FIRST_STRIDE
    if (selection := system.selection) and selection.fresh and point.g_thy < guess:
        # Past g_thy the survivors' law falls on the scale of what they meet afresh.
        guess, stride = (
            point.g_thy,
            min(stride, bulk_of([selection.fresh], 0)[1] / selection.threshold),
        )
    return _root(lambda g_act: log_self(point, g_act) - math.log(probability), guess, stride)


def thymic_root(point: Point, deleted: float) -> float:
    """For one round, or where survival depends on one total."""
    plain, selection = (
        point.replace(g_thy=math.inf),
        build_system(point.replace(g_thy=1.0)).selection,
    )
    assert selection is not None
    if point.rounds == 1 or not selection.fresh:
        return activation_root(plain, deleted)
    if deleted < FEWEST_SURVIVORS / 2:
        raise NoAnswerError("so few deaths are below the rounding of the survivors' share")
    errors = {}

    def excess(g_thy: float) -> float:
        with suppress(NoAnswerError):
            share, errors[g_thy], _ = exact.survival_of(build_system(point.replace(g_thy=g_thy)))
            return log_hazard(share) - log_hazard(1 - deleted)
        return math.nan

    g_thy = _root(excess, beyond(plain, deleted / point.rounds) / _GROWTH**2)
    if errors[g_thy] - UNSEEN_ERROR > _LARGEST_SHARE_ERROR * min(deleted, 1 - deleted):
        raise NoAnswerError(f"method 'exact' cannot resolve a share of {deleted:g} here")
    return g_thy


def log_hazard(survival: float) -> float:
    """log(-log S), which falls nearly straight as log g_thy rises."""
    return math.log(max(-math.log(max(survival, TINY)), TINY))


def beyond(point: Point, probability: float) -> float:
    """A g_act that unselected self reaches less often in one meeting, by Chernoff's bound."""
    system = build_system(point.replace(z_f=0.0, g_act=1.0, g_thy=math.inf, meetings=1))
    mean, deviation = bulk_of(system.classes.values(), 0)
    x = mean + deviation * math.sqrt(-2 * math.log(probability))
    while x < system.maximum / _GROWTH:
        tilted = solve_tilt(replace(system, threshold=x).capped())
        if tilted.log_chernoff_bound < math.log(probability):
            break
        x = mean + _GROWTH * (x - mean)
    return min(x, system.maximum) / system.threshold


def _root(function: Callable[[float], float], guess: float, stride: float = _FIRST_STRIDE) -> float:
    """Of a falling function, which is NaN where `exact` has no answer: as a rule, far out."""

    @cache
    def excess(threshold: float) -> float:
        value = float(np.clip(function(threshold), -1e4, 1e4))  # Brent's method takes no inf.
        return 0.0 if abs(value) < _MET else value

    low, high, unknown, failures = 0.0, math.inf, math.inf, 0
    before = math.nan, math.nan
    for _ in range(_MOST_STRIDES):
        if math.isnan(value := excess(guess := _rounded(guess))):
            unknown, failures = guess, failures + 1
        low, high = (guess, high) if value > 0 else (low, guess if value <= 0 else high)
        if (low and high < math.inf) or failures == _MOST_FAILURES or not TINY < guess < 1 / TINY:
            break
        # As far as the last two values point, and a little further so as to enclose the root.
        if (slope := (before[1] - value) / (math.log(guess / before[0]) or math.nan)) > 0:
            stride = min(_OVERSHOOT * abs(value) / slope, _MOST_GROWTH * stride, _LONGEST_STRIDE)
        before = guess, value
        if low:
            guess = min(low * math.exp(stride), math.sqrt(low * unknown))
        else:
            guess *= math.exp(-stride)
        stride = min(2 * stride, _LONGEST_STRIDE)
    if not (low and high < math.inf):
        raise NoAnswerError("method 'exact' cannot resolve this threshold")
    return _between(excess, low, high)


def _between(excess: Callable[[float], float], low: float, high: float, retries: int = 2) -> float:
    from scipy.optimize import brentq

    def checked(threshold: float) -> float:
        if math.isnan(value := excess(threshold)):
            raise NoAnswerError(f"method 'exact' has no answer at the threshold {threshold:g}")
        return value

    try:
        root = brentq(
            lambda x: checked(_rounded(x)), low, high, xtol=TINY, rtol=_TOLERANCE, maxiter=400
        )
        return _rounded(root)
    except NoAnswerError:  # A kink may lie beside the root.
        places = np.linspace(low, high, _PROBES)
        values = np.array([excess(float(place)) for place in places])
        if not (retries and (values > 0).any() and (values <= 0).any()):
            raise
        return _between(excess, places[values > 0][-1], places[values <= 0][0], retries - 1)


def _rounded(threshold: float) -> float:
    return float(f"{threshold:.12g}")
