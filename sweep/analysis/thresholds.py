"""Thresholds without a cluster: those of a calibrated cell, or where `exact` has none, by `is`."""

import math
from contextlib import suppress
from typing import Any, Self

import numpy as np

from tcellsweep.analysis.curve import Curve, Reading
from tcellsweep.engine.cells.cell import Cell, Request, Values
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.methods.calibration import roots
from tcellsweep.engine.methods.calibration.anchor import Reason
from tcellsweep.engine.methods.calibration.solving import anchor_of, has_sampled_thresholds
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

_PILOT, _GRID, _ERRORS = 1024, 33, 6  # Samples; thresholds in a range; and the closer one's reach.
_UNRESOLVED = "no method resolves this threshold; perhaps too few T-cells survive, or die"


class Threshold(float):
    """A number, with the standard `error` of any sampling behind it and the flag `unreliable`."""

    error: float
    unreliable: bool

    def __new__(cls, value: float, error: float = 0.0, unreliable: bool = False) -> Self:
        self = super().__new__(cls, value)
        self.error, self.unreliable = float(error), bool(unreliable)
        return self


class Thresholds(np.ndarray[Any, Any]):
    """An array of them. What is computed from it is a plain one, since its errors would not fit."""

    error: Floats
    unreliable: Floats

    def __new__(cls, values: Floats, error: Floats, unreliable: Floats) -> Self:
        self = values.view(cls)
        self.error, self.unreliable = error, unreliable
        return self

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


def activation_threshold(point: Point, probability: float, request: Request) -> Threshold:
    if probability == 1:
        return Threshold(0.0)
    if has_sampled_thresholds(calibrated := point.replace(p_self=probability)):
        return _of_a_population(calibrated, "g_act", request)
    if (thymus := anchor_of(point)).reason:
        raise NoAnswerError(_UNRESOLVED)
    try:
        return Threshold(roots.activation_root(thymus.plain(point), probability))
    except roots.ExtinctError:
        raise
    except NoAnswerError:
        return _sampled_crossing(thymus.plain(point), probability, request)


def thymic_threshold(point: Point, deleted: float, request: Request) -> Threshold:
    point = point.replace(meetings=1)
    if has_sampled_thresholds(calibrated := point.replace(deleted=deleted)):
        return _of_a_population(calibrated, "g_thy", request)
    with suppress(NoAnswerError):
        return Threshold(roots.thymic_root(point, deleted))
    selection = build_system(point.replace(g_thy=1.0)).selection
    if selection and selection.fresh and point.rounds > 1:
        raise NoAnswerError(_UNRESOLVED)
    return _sampled_crossing(point, deleted, request)


def _values(point: Point, request: Request) -> Values:
    Group([cell := Cell(point.replace(method="is"))], request).advance()
    assert cell.result is not None
    return (cell.anchor.values if cell.anchor else {}) | cell.result.values


def _of_a_population(point: Point, name: str, request: Request) -> Threshold:
    if (values := _values(point, request))["reason"] == Reason.NO_SURVIVORS:
        raise roots.ExtinctError
    if not {name, "estimate"} <= values.keys():
        if (pilot := anchor_of(point)).reason:
            raise NoAnswerError(_UNRESOLVED)
        # Too few T-cells counted. The pilot's value is good to about its step, if at all.
        step = pilot.thymic_step + pilot.activation_step
        return Threshold(getattr(pilot, name), step * getattr(pilot, name), unreliable=True)
    return Threshold(
        float(values[name]), float(values[f"{name}_error"]), bool(values["unreliable"])
    )


def _sampled_crossing(point: Point, probability: float, request: Request) -> Threshold:
    """A pilot shows where to look closely."""
    high = roots.beyond(point, probability / point.meetings / 10)
    wide, found = np.linspace(0, high, _GRID), Reading(high / 2, high)
    for size in (_PILOT, request.limit):
        reach = min(high, _ERRORS * found.error)
        close = np.linspace(max(0, found.value - reach), min(high, found.value + reach), _GRID)
        g_act = np.union1d(wide, close)
        cells = [
            _values(point.replace(g_act=g), request._replace(limit=size)) for g in g_act.tolist()
        ]
        names = "log10_estimate", "squared_relative_error", "unreliable"
        logs, squares, flags = (np.array([c.get(name, math.nan) for c in cells]) for name in names)
        curve = Curve(g_act, logs, np.sqrt(squares) / math.log(10), flags == 1)
        if (found := curve.crossing(math.log10(probability), falling=True)).lacking:
            raise NoAnswerError(_UNRESOLVED)
    return Threshold(*found[:3])
