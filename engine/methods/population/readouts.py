"""A T-cell's chance to activate, a = P(S >= (x - F) / q), as a weighted sum of the tails of S."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.convolution.interpolation import tail_weights
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.population.design import Design
from tcellsweep.engine.methods.population.responses import T_CELL_ORDER
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.system import System


class Readout(NamedTuple):
    """a = certain + the sum of `weights` times a T-cell's tails from the point `first`."""

    first: int
    weights: Floats
    certain: float


class Span(NamedTuple):
    """A lattice, and the points between which the tails of S are neither 1 nor negligible."""

    step: float
    order: int
    origin: int
    reach: int

    @classmethod
    def of(cls, design: Design) -> "Span":
        return cls(design.responses.step, T_CELL_ORDER, design.responses.origin, design.reach)


def needs_no_lattice(system: System) -> bool:
    return system.threshold == 0 or system.self_share == 0


def readout_for(system: System, design: Design) -> Readout:
    if needs_no_lattice(system):
        alone = exact.evaluate(replace(system, selection=None))
        return Readout(design.responses.origin, np.empty(0), math.exp(alone.log_probability))
    foreign = system.classes.get(FOREIGN)
    return readout_on(Span.of(design), foreign, system.self_share, system.threshold)


@lru_cache(maxsize=2048)
def readout_on(span: Span, foreign: AntigenClass | None, q: float, x: float) -> Readout:
    """F is put on the same lattice."""
    step, order, origin, reach = span
    first, weights = tail_weights(x / q / step, order)
    last = first + weights.size - 1 - origin  # With more F than this, any S will do.
    other = tails_of_sum([foreign.scaled(1 / q)] if foreign else [], step, order, last + 2)
    if last < other.first - 1:
        return Readout(origin, np.empty(0), 1.0)
    last = min(last, other.first + other.values.size - 1)
    shares = np.convolve(weights, other.masses(other.first - 1, last + 1)[::-1])
    lowest, certain = first - last, other.between(last + 1, last + 2)[0]
    below = max(0, origin - lowest)
    kept = shares[below : max(below, reach - lowest)]
    return Readout(lowest + below if kept.size else origin, kept, certain + shares[:below].sum())


@kernel
def activations_of(by_point: Floats, first: int, shares: Floats, certain: float) -> Floats:
    """A readout of each column of tails."""
    activations = np.full(by_point.shape[1], certain)
    for i in range(shares.size):
        share, tails = shares[i], by_point[first + i]
        for t_cell in range(activations.size):
            activations[t_cell] += share * tails[t_cell]
    return activations
