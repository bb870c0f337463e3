"""The functions that `tcellsweep.theory` offers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.analysis import thresholds
from tcellsweep.analysis.options import standard_options
from tcellsweep.engine.cells.cell import Request
from tcellsweep.engine.cells.curves import whole_curve
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.terms.class_law import TiltedClass
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.base import SHAREABLE
from tcellsweep.engine.methods.calibration.solving import anchor_of
from tcellsweep.engine.model.antigens import FOREIGN
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.stimulation import stimulation_of
from tcellsweep.engine.model.system import build_system
from tcellsweep.spec.grid import kind_of, point_at
from tcellsweep.spec.sweep import Sweep, layout_of, parse_seed
from tcellsweep.spec.values import (
    Number,
    invalid,
    is_sequence,
    parse_flag,
    parse_probability,
    single,
)
from tcellsweep.text import advice
from tcellsweep.text.numbers import plural

_TILT = Number(0, 1e9)
_SURVIVAL = Number(1e-4, 1 - 1e-6)
_SAMPLES = 20_000
_THYMUS = "g_thy", "deleted"


@standard_options()
def probability(
    z_f: ArrayLike, g_act: ArrayLike | None = None, *, log10: bool = False, **model: Any
) -> Any:
    """P(activation) by the method `exact`, with the bits of a sweep but without a cluster.

    `model` holds `Sweep`'s model parameters. `z_f`, `tau_f`, `g_act` or `p_self`, and `g_thy` or
    `deleted` are broadcast against each other, by name if they are DataArrays; the others take
    single values. With `log10` it is the logarithm, which stays right below 1e-308. Where the
    method has no answer it is NaN, with a warning.

    Examples
    --------
    >>> probability(z_f=[[0], [1000]], g_act=[250, 400], log10=True).round(2)
    array([[-3.39, -6.4 ],
           [-3.06, -5.75]])
    """
    name = "log10_estimate" if parse_flag("log10", log10) else "estimate"
    levels = {"g_act": g_act, "p_self": model.pop("p_self", None)}
    given = (
        {"z_f": z_f}
        | {k: v for k, v in levels.items() if v is not None}
        | _arrays_in(model, "tau_f", *_THYMUS)
    )
    if any(hasattr(values, "dims") for values in given.values()):
        return _by_name(partial(probability, log10=log10, **model), given).rename(name)
    columns, shape = _broadcast({key: _labels(key, values) for key, values in given.items()})
    first = {key: np.unique(v) if v.size else 0.5 for key, v in columns.items()}
    first |= {k: np.max(first[k]) for k in first.keys() & {*SHAREABLE}}
    point = point_at(
        layout_of(_sweep("probability", model, {"g_act": None, **first, "method": "exact"})), 0
    )
    values = np.full(math.prod(shape), np.nan)
    g_acts, tau_f = (
        columns.pop(k, np.full(values.size, getattr(point, k))) for k in ("g_act", "tau_f")
    )
    order = np.lexsort(list(columns.values()))  # So the curves of one model come in a row.
    keys = np.array([column[order] for column in columns.values()])
    is_new = (keys != np.pad(keys, ((0, 0), (1, 0)), constant_values=-1)[:, :-1]).any(axis=0)
    for curve in np.split(order, np.flatnonzero(is_new))[1:]:
        own = point.replace(**{key: column[curve[0]].item() for key, column in columns.items()})
        if not (anchor := anchor_of(own)).reason:
            own = anchor.plain(own)
            levels_here = np.full(curve.size, own.g_act) if point.p_self else g_acts[curve]
            values[curve] = whole_curve(own, levels_here, tau_f[curve], name)
    if unknown := np.count_nonzero(np.isnan(values)):
        advice.warn(
            f"Method 'exact' has no answer at {plural(int(unknown), 'point')}; see ts.estimate."
        )
    return values.reshape(shape)[()]


@standard_options()
def activation_threshold(
    probability: ArrayLike, *, samples: float = _SAMPLES, seed: int = 0, **model: Any
) -> Any:
    """The g_act at which self alone activates with `probability`.

    `model` holds single values of `Sweep`'s model parameters. Where `exact` cannot serve, `samples`
    T-cells are drawn. The result is a float with the attributes `error` and `unreliable`.

    `probability`, and `g_thy` or `deleted`, may be arrays. The result and its attributes are then
    arrays too, with NaN and a warning where there is no threshold.

    Examples
    --------
    >>> round(activation_threshold(1e-7), 1)
    429.5
    """

    def solve(probability: Any, **thymus: Any) -> thresholds.Threshold:
        wanted = parse_probability("probability", probability)
        point = _point("activation_threshold", model | thymus, z_f=0)
        return thresholds.activation_threshold(point, wanted, _request(samples, seed))

    return _each(solve, {"probability": probability} | _arrays_in(model, *_THYMUS))


@standard_options()
def thymic_threshold(
    survival: ArrayLike, *, samples: float = _SAMPLES, seed: int = 0, **model: Any
) -> Any:
    """The g_thy that the share `survival` of the T-cells survives, given `rounds` and `pool`.

    The other arguments and the result are as in `activation_threshold`.

    Examples
    --------
    >>> round(thymic_threshold(0.950856), 2)
    140.0
    """

    def solve(survival: Any) -> thresholds.Threshold:
        deleted = Number(0, 1).parse("survival", 1 - _SURVIVAL.parse("survival", survival))
        point = _point("thymic_threshold", model, z_f=0, g_thy=1).replace(g_thy=math.inf)
        return thresholds.thymic_threshold(point, deleted, _request(samples, seed))

    return _each(solve, {"survival": survival})


@standard_options()
def stimulation_rate(
    dwell_time: ArrayLike, *, steps: float = math.inf, signal: str = "rate"
) -> Floats:
    """w(T), what one copy of an antigen of mean dwell time T adds.

    Its `occupancy` is exp(-1/T), or with a finite number N of `steps`, (1 + 1/(N T))^-N. Its `rate`
    is that over T.
    """
    point = _point("stimulation_rate", {"steps": steps, "signal": signal}, z_f=0)
    return stimulation_of(point).rate(np.asarray(dwell_time, float))


@standard_options()
def rate_distribution(rate: ArrayLike, *, tilt: float = 0.0, **model: Any) -> Floats:
    """P(W <= rate), for W = w(T) reweighted by exp(tilt * W).

    `model` holds single values of `Sweep`'s model parameters.
    """
    one_copy = build_system(
        _unselected("rate_distribution", model, z_f=1).replace(tau_f=0)
    ).classes[FOREIGN]
    term = TiltedClass(replace(one_copy, count=1), _TILT.parse("tilt", tilt))
    rates = np.asarray(rate, float)
    ((values, masses, *_),) = term.atoms(rates.ravel(), FULL_NODES, spacing=1.0)
    order = np.argsort(values)
    below = np.append(0.0, np.cumsum(masses[order]))
    return np.where(np.isnan(rates), np.nan, below[np.searchsorted(values[order], rates)])


@standard_options()
def cumulant(theta: ArrayLike, **model: Any) -> Floats:
    """K(theta) = log E exp(theta G), for theta >= 0.

    `model` holds single values of `Sweep`'s model parameters; `z_f` is required.
    """
    system, thetas = build_system(_unselected("cumulant", model)), np.asarray(theta, float)
    values = [TiltedSystem(system, _TILT.parse("theta", t)).log_mgf for t in thetas.ravel()]
    return np.asarray(np.reshape(values, thetas.shape) + system.known * thetas)


def _sweep(function: str, model: dict[str, Any], own: dict[str, Any]) -> Sweep:
    for name in model.keys() & {"p_self", *own, *(["deleted"] * ("g_thy" in own))}:
        raise invalid(name, model[name], f"{function} sets it; leave it out")
    if "models" in model:
        raise invalid("models", model["models"], f"{function} takes one model; use a Sweep")
    sweep = Sweep(**model, **own)
    for name in (k for k, labels in layout_of(sweep).axes.items() if labels[1:] and k in model):
        raise invalid(name, model[name], f"{function} takes a single value of each model parameter")
    return sweep


def _point(function: str, model: dict[str, Any], **own: Any) -> Point:
    return point_at(layout_of(_sweep(function, model, {"g_act": 0, **own})), 0)


def _unselected(function: str, model: dict[str, Any], **own: Any) -> Point:
    point = _point(function, model, **own)
    for name in point.departures().keys() & {*_THYMUS, "meetings"}:
        raise invalid(
            name, getattr(point, name), f"{function} describes one meeting, before selection"
        )
    return point


def _arrays_in(model: dict[str, Any], *names: str) -> dict[str, Any]:
    """Takes them out of it."""
    return {k: model.pop(k) for k in names if k in model and np.size(model[k]) > 1}


def _broadcast(arrays: dict[str, Any]) -> tuple[dict[str, Any], tuple[int, ...]]:
    try:
        columns = np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(str(np.shape(values)) for values in arrays.values())
        hint = f"for a map, give {next(iter(arrays))}[:, None]"
        raise ValueError(f"{' and '.join(arrays)} have the shapes {shapes}; {hint}") from None
    return {k: column.ravel() for k, column in zip(arrays, columns, strict=True)}, columns[0].shape


def _by_name(function: Callable[..., Any], given: dict[str, Any], outputs: int = 1) -> Any:
    import xarray as xr

    def by_position(*values: Any) -> Any:
        return function(**dict(zip(given, values, strict=True)))

    return xr.apply_ufunc(
        by_position, *given.values(), output_core_dims=[()] * outputs, keep_attrs=False
    )


def _each(solve: Callable[..., thresholds.Threshold], given: dict[str, Any]) -> Any:
    """One threshold, or an array of them."""

    def solve_all(**arrays: Any) -> tuple[Any, ...]:
        columns, shape = _broadcast(arrays)
        found, reasons = np.full((3, math.prod(shape)), np.nan), []
        for i, values in enumerate(zip(*columns.values(), strict=True)):
            try:
                one = solve(**dict(zip(columns, values, strict=True)))
                found[:, i] = one, one.error, one.unreliable
            except NoAnswerError as error:
                reasons.append(error)
        if reasons:
            advice.warn(f"It is NaN for {plural(len(reasons), 'value')}: {reasons[0]}")
        return found[0].reshape(shape), found[1].reshape(shape), found[2].reshape(shape) == 1

    # An array of one value has always given a float.
    if not any(is_sequence(single(name, values)) for name, values in given.items()):
        return solve(**given)
    if any(hasattr(values, "dims") for values in given.values()):
        values, error, unreliable = _by_name(solve_all, given, outputs=3)
        return values.assign_coords(error=error.variable, unreliable=unreliable.variable).rename(
            "threshold"
        )
    return thresholds.Thresholds(*solve_all(**given))


def _labels(name: str, given: ArrayLike) -> Floats:
    """Checked and rounded as a sweep's are."""
    if np.ma.is_masked(given):
        raise invalid(name, given, "it has masked values")
    values, kind = np.asarray(given), kind_of(name)
    distinct, places = values.ravel(), np.arange(values.size)
    if values.dtype.kind in "fiu":
        distinct, places = np.unique(distinct, return_inverse=True)
    return np.array([kind.parse(name, v) for v in distinct], float)[places].reshape(values.shape)


def _request(samples: float, seed: int) -> Request:
    return Request(parse_seed(seed), Number(100, 1e9, whole=True).parse("samples", samples))
