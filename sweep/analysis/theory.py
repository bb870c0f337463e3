"""The functions that `tcellsweep.theory` offers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.analysis.options import standard_options
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.class_law import TiltedClass
from tcellsweep.engine.laws.quadrature import FULL_ORDER
from tcellsweep.engine.laws.saddlepoint import TiltedSystem
from tcellsweep.engine.model.antigens import FOREIGN
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.stimulation import stimulation_of
from tcellsweep.engine.model.system import build_system
from tcellsweep.spec.grid import point_at
from tcellsweep.spec.sweep import Sweep, layout_of
from tcellsweep.spec.values import Number

_TILT = Number(0, 1e9)


@standard_options()
def stimulation_rate(dwell_time: ArrayLike, *, steps: float = math.inf) -> Floats:
    """w(T), the rate at which an antigen of mean dwell time T stimulates.

    It is exp(-1/T) / T, or with a finite number N of `steps`, (1 + 1/(N T))^-N / T.
    """
    return stimulation_of(_point(z_f=0, steps=steps)).rate(np.asarray(dwell_time, float))


@standard_options()
def rate_distribution(rate: ArrayLike, *, tilt: float = 0.0, **model: Any) -> Floats:
    """P(W <= rate), for W = w(T) reweighted by exp(tilt * W).

    `model` holds single values of `Sweep`'s model parameters.
    """
    one_copy = build_system(_point(z_f=1, **model)).classes[FOREIGN]
    term = TiltedClass(replace(one_copy, count=1), _TILT.parse("tilt", tilt))
    rates = np.asarray(rate, float)
    ((values, masses, *_),) = term.atoms(rates.ravel(), FULL_ORDER, spacing=1.0)
    order = np.argsort(values)
    below = np.append(0.0, np.cumsum(masses[order]))
    return np.where(np.isnan(rates), np.nan, below[np.searchsorted(values[order], rates)])


@standard_options()
def cumulant(theta: ArrayLike, **model: Any) -> Floats:
    """K(theta) = log E exp(theta G), for theta >= 0.

    `model` holds single values of `Sweep`'s model parameters; `z_f` is required.
    """
    system, thetas = build_system(_point(**model)), np.asarray(theta, float)
    values = [TiltedSystem(system, _TILT.parse("theta", t)).log_mgf for t in thetas.ravel()]
    return np.reshape(values, thetas.shape)


def _point(**model: Any) -> Point:
    layout = layout_of(Sweep(g_act=0, **model))
    if layout.cells > 1:
        raise ValueError("this function takes a single value of each model parameter")
    if "g_thy" in layout.labels:
        raise ValueError("g_thy: this function describes T-cells before selection")
    return point_at(layout, 0)
