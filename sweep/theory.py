"""The model's own functions, for looking at it without sampling."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.engine import dwell
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model import AntigenClass, Point, build_system
from tcellsweep.engine.quadrature import FULL_ORDER
from tcellsweep.engine.tilt import TiltedSystem
from tcellsweep.engine.tilted import TiltedClass
from tcellsweep.engine.variants.basic import FixedCopies
from tcellsweep.options import standard_options
from tcellsweep.spec.sweep import KINDS, Sweep, layout_of
from tcellsweep.spec.values import Number

__all__ = ["cumulant", "rate_distribution", "stimulation_rate"]

_TILT = Number(0, 1e9)


@standard_options()
def stimulation_rate(dwell_time: ArrayLike) -> Floats:
    """w(T) = exp(-1/T) / T, the rate at which an antigen of mean dwell time T stimulates."""
    return dwell.stimulation_rate(np.asarray(dwell_time, float))


@standard_options()
def rate_distribution(rate: ArrayLike, *, tilt: float = 0.0, tau_bar: float = 0.04) -> Floats:
    """P(W <= rate), for W = w(T) reweighted by exp(tilt * W)."""
    law = dwell.ExponentialDwell(KINDS["tau_bar"].parse("tau_bar", tau_bar))  # type: ignore[arg-type]
    term = TiltedClass(AntigenClass(1, 1.0, FixedCopies(1.0), law), _TILT.parse("tilt", tilt))
    rates = np.asarray(rate, float)
    values, masses, _ = term.atoms(rates.ravel(), FULL_ORDER, spacing=1.0)
    order = np.argsort(values)
    below = np.append(0.0, np.cumsum(masses[order]))
    return np.where(np.isnan(rates), np.nan, below[np.searchsorted(values[order], rates)])


@standard_options()
def cumulant(theta: ArrayLike, **model: Any) -> Floats:
    """K(theta) = log E exp(theta G), for theta >= 0.

    `model` holds single values of `Sweep`'s model parameters; `z_f` is required.
    """
    layout = layout_of(Sweep(g_act=0, **model))
    if layout.cells > 1:
        raise ValueError("cumulant takes a single value of each model parameter")
    parameters: dict[str, Any] = layout.point(0)
    system, thetas = build_system(Point(**parameters)), np.asarray(theta, float)
    values = [TiltedSystem(system, _TILT.parse("theta", t)).log_mgf for t in thetas.ravel()]
    return np.reshape(values, thetas.shape)
