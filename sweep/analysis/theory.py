"""The functions that `tcellsweep.theory` offers."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.analysis import thresholds
from tcellsweep.analysis.options import standard_options
from tcellsweep.engine.cells.curves import whole_curve
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.terms.class_law import TiltedClass
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.model.antigens import FOREIGN
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.stimulation import stimulation_of
from tcellsweep.engine.model.system import build_system
from tcellsweep.spec.grid import kind_of, point_at
from tcellsweep.spec.sweep import Sweep, layout_of, parse_seed
from tcellsweep.spec.values import Number, invalid, parse_flag, parse_probability
from tcellsweep.text.numbers import plural

_TILT = Number(0, 1e9)
_SURVIVAL = Number(1e-4, 1 - 1e-6)
_SAMPLES = 20_000


@standard_options()
def probability(z_f: ArrayLike, g_act: ArrayLike, *, log10: bool = False, **model: Any) -> Any:
    """P(activation) by the method `exact`, with the bits of a sweep but without a cluster.

    `z_f` and `g_act` are broadcast against each other, by name if they are DataArrays. `model`
    holds single values of `Sweep`'s model parameters. With `log10` it is the logarithm, which stays
    right below 1e-308. Where the method has no answer it is NaN, with a warning.

    Examples
    --------
    >>> probability(z_f=[[0], [1000]], g_act=[250, 400], log10=True).round(2)
    array([[-3.39, -6.4 ],
           [-3.06, -5.75]])
    """
    name = "log10_estimate" if parse_flag("log10", log10) else "estimate"
    if any(hasattr(given, "dims") for given in (z_f, g_act)):
        import xarray as xr

        options = {"log10": log10, **model}
        found = xr.apply_ufunc(probability, z_f, g_act, kwargs=options, keep_attrs=False)
        return found.rename(name)
    copies, levels = _labels("z_f", z_f), _labels("g_act", g_act)
    try:
        copies, levels = np.broadcast_arrays(copies, levels)
    except ValueError:
        shapes = f"the shapes {copies.shape} and {levels.shape}"
        raise ValueError(f"z_f and g_act have {shapes}; for a map, give z_f[:, None]") from None
    point = _point("probability", model, z_f=copies.max(initial=0), method="exact")
    shape, order = copies.shape, np.argsort(copies, axis=None, kind="stable")
    copies, levels, values = copies.ravel(), levels.ravel(), np.empty(order.size)
    starts = np.flatnonzero(np.diff(copies[order], prepend=-1))
    for curve in np.split(order, starts)[1:]:
        values[curve] = whole_curve(point.replace(z_f=float(copies[curve[0]])), levels[curve], name)
    if unknown := np.count_nonzero(np.isnan(values)):
        warnings.warn(
            f"Method 'exact' has no answer at {plural(int(unknown), 'point')}; see ts.estimate.",
            stacklevel=3,
        )
    return values.reshape(shape)[()]


@standard_options()
def activation_threshold(
    probability: float, *, samples: float = _SAMPLES, seed: int = 0, **model: Any
) -> thresholds.Threshold:
    """The g_act at which self alone activates with `probability`.

    `model` holds single values of `Sweep`'s model parameters. Where `exact` cannot serve, `samples`
    T-cells are drawn. The result is a float with the attributes `error` and `unreliable`.

    Examples
    --------
    >>> round(activation_threshold(1e-7), 1)
    429.5
    """
    wanted = parse_probability("probability", probability)
    point = _point("activation_threshold", model, z_f=0)
    return thresholds.activation_threshold(point, wanted, *_sampling(samples, seed))


@standard_options()
def thymic_threshold(
    survival: float, *, samples: float = _SAMPLES, seed: int = 0, **model: Any
) -> thresholds.Threshold:
    """The g_thy that the share `survival` of the T-cells survives, given `rounds` and `pool`.

    The other arguments and the result are as in `activation_threshold`.

    Examples
    --------
    >>> round(thymic_threshold(0.950856), 2)
    140.0
    """
    wanted = _SURVIVAL.parse("survival", survival)
    point = _point("thymic_threshold", model, z_f=0, g_thy=1)
    return thresholds.thymic_threshold(point, wanted, *_sampling(samples, seed))


@standard_options()
def stimulation_rate(dwell_time: ArrayLike, *, steps: float = math.inf) -> Floats:
    """w(T), the rate at which an antigen of mean dwell time T stimulates.

    It is exp(-1/T) / T, or with a finite number N of `steps`, (1 + 1/(N T))^-N / T.
    """
    return stimulation_of(_point("stimulation_rate", {"steps": steps}, z_f=0)).rate(
        np.asarray(dwell_time, float)
    )


@standard_options()
def rate_distribution(rate: ArrayLike, *, tilt: float = 0.0, **model: Any) -> Floats:
    """P(W <= rate), for W = w(T) reweighted by exp(tilt * W).

    `model` holds single values of `Sweep`'s model parameters.
    """
    one_copy = build_system(_unselected("rate_distribution", model, z_f=1)).classes[FOREIGN]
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
    return np.reshape(values, thetas.shape)


def _point(function: str, model: dict[str, Any], **own: Any) -> Point:
    for name in model.keys() & {"g_act", *own}:
        raise invalid(name, model[name], f"{function} sets it; leave it out")
    layout = layout_of(Sweep(g_act=0, **model, **own))
    for name in (name for name, labels in layout.axes.items() if len(labels) > 1):
        raise invalid(name, model[name], f"{function} takes a single value of each model parameter")
    return point_at(layout, 0)


def _unselected(function: str, model: dict[str, Any], **own: Any) -> Point:
    if (point := _point(function, model, **own)).g_thy < math.inf:
        raise invalid("g_thy", point.g_thy, f"{function} describes T-cells before selection")
    return point


def _labels(name: str, given: ArrayLike) -> Floats:
    """Checked and rounded as a sweep's are."""
    if np.ma.is_masked(given):
        raise invalid(name, given, "it has masked values")
    values, kind = np.asarray(given), kind_of(name)
    distinct, places = values.ravel(), np.arange(values.size)
    if values.dtype.kind in "fiu":
        distinct, places = np.unique(distinct, return_inverse=True)
    return np.array([kind.parse(name, v) for v in distinct], float)[places].reshape(values.shape)


def _sampling(samples: float, seed: int) -> tuple[int, int]:
    return Number(100, 1e9, whole=True).parse("samples", samples), parse_seed(seed)
