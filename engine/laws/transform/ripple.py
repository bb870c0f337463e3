"""Fine structure in the law of G that a coarse lattice would not even hint at.

The density of W has a pole at w's maximum. With few terms, G therefore has a peak at every multiple
of one copy's largest rate. Its transform dies out and comes back at that frequency, so two coarse
steps can agree with each other and both be wrong. At that frequency the transform of G is at most
about

    product over the terms of (P(the term is small) + |what its pole contributes|).
"""

import math

import numpy as np

from tcellsweep.engine.laws.terms.class_law import TiltedClass
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.model.copies.base import is_fixed

_STEPS_PER_PERIOD = 12  # With so many a lattice sees the peaks by itself.


def unresolved_ripple(tilted: TiltedSystem, step: float) -> float:
    """A generous estimate of the relative error from peaks that `step` is too long to see."""
    classes = [block for law in tilted.classes.values() for block in law.blocks]
    periods = {
        c.antigens.scale
        * c.rates.stimulation.largest
        * (c.antigens.copies.mean if is_fixed(c.antigens.copies) else 1)
        for c in classes
    }
    error = 0.0
    for period in (period for period in periods if period < _STEPS_PER_PERIOD * step):
        frequency = 2 * math.pi / period
        # At that frequency a term keeps what it has at the pole, and what it has near zero.
        poles = [(c, _pole(c.pole, frequency)) for c in classes]
        parts = [(*part, pole) for c, pole in poles for part in c.chance_below(period / 2)]
        with_poles = math.prod(min(1.0, small + pole) ** count for count, small, pole in parts)
        without = math.prod(small**count for count, small, _ in parts)
        sharpness = max(tilted.theta, 1 / math.sqrt(tilted.variance))
        error += 4 * max(0.0, with_poles - without) * min(1.0, sharpness / frequency)
    return error


def _pole(tilted: TiltedClass, frequency: float) -> float:
    """The size of a term's transform by the stationary phase at w's peak."""
    antigens, stimulation = tilted.antigens, tilted.antigens.stimulation
    if tilted.rates.is_capped or stimulation.peak_time == math.inf:
        return 0.0
    tilt = np.array([tilted.theta * antigens.scale * stimulation.largest])
    log_mgf, copies, _ = antigens.copies.cumulants(tilt)[:, 0]
    log_density = (
        antigens.dwell.log_density(np.array([stimulation.peak_time]))[0]
        + log_mgf
        - tilted.log_mgf / tilted.count
    )
    curvature = (
        math.hypot(tilted.theta, frequency) * antigens.scale * copies * stimulation.curvature
    )
    return math.exp(min(0.0, log_density + math.log(2 * math.pi / curvature) / 2))
