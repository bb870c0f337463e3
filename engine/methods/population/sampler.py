"""One population of T-cells, read out for every z_f and g_act."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.lattice import TooFineError
from tcellsweep.engine.laws.readout import reading
from tcellsweep.engine.laws.saddlepoint import NoAnswerError
from tcellsweep.engine.laws.tails import tails_of_sum
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.base import Batch, BatchSampler
from tcellsweep.engine.methods.population.design import Design, design_for
from tcellsweep.engine.methods.population.responses import ORDER
from tcellsweep.engine.methods.tally import SampledSurvival, Tally
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.system import System

_BLOCK = 128  # T-cells whose tails are held at once.


class Readout(NamedTuple):
    """a = certain + the sum of `weights` times a T-cell's tails from the point `first`."""

    first: int
    weights: Floats
    certain: float


class PopulationSampler(BatchSampler):
    theta = math.nan

    def __init__(self, systems: Sequence[System]) -> None:
        assert systems[0].selection is not None
        self._design = design = design_for(systems[0].selection)
        responses = design.responses
        self._readouts = [readout_for(system, design) for system in systems]
        deadly = min(
            design.reach, math.ceil(responses.selection.threshold / responses.step) + ORDER
        )
        self._stop = max(
            deadly, responses.origin + 1, *(r.first + r.weights.size for r in self._readouts)
        )
        self.largest_batch = 1 << max(3, round(math.log2(4096 / responses.work)))

    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]:
        responses, repertoire, _ = self._design
        weights, survivals = np.empty((2, size))
        activations = np.empty((len(self._readouts), size))
        for start in range(0, size, _BLOCK):
            block = slice(start, min(size, start + _BLOCK))
            counts, weights[block] = repertoire.draw(rng, block.stop - start)
            tails = responses.tails(counts, block.stop - start, self._stop)
            survivals[block], by_point = responses.survivals(tails), np.ascontiguousarray(tails.T)
            for row, (first, shares, certain) in zip(activations, self._readouts, strict=True):
                _read(by_point, first - responses.origin, shares, certain, row[block])
        lives = weights * survivals
        sums = [float(x.sum()) for x in (weights, weights**2, lives, lives**2, weights * lives)]
        batches = []
        for row in activations:
            hits, scale, total, squares, cross = _sums(lives, row)
            tally = Tally(size, hits, math.log(scale), total, squares) if total > 0 else Tally(size)
            batches.append(Batch(tally, SampledSurvival._make([*sums, cross * (total > 0)])))
        return batches


def readout_for(system: System, design: Design) -> Readout:
    foreign = system.classes.get(FOREIGN)
    if system.threshold == 0 or system.self_share == 0:
        alone = exact.evaluate(replace(system, selection=None))
        return Readout(design.responses.origin, np.empty(0), math.exp(alone.log_probability))
    lattice = design.responses.step, design.responses.origin, design.reach
    try:
        return _readout(foreign, system.self_share, system.threshold, *lattice)
    except TooFineError:
        raise NoAnswerError(
            "so little self is left that the lattice cannot span the threshold"
        ) from None


@lru_cache(maxsize=2048)
def _readout(
    foreign: AntigenClass | None, q: float, x: float, step: float, origin: int, reach: int
) -> Readout:
    """P(S >= (x - F) / q), averaged over F on the same lattice."""
    first, weights = reading(x / q / step, ORDER)
    last = first + weights.size - 1 - origin  # With more F than this, any S will do.
    other = tails_of_sum([replace(foreign, scale=1 / q)] if foreign else [], step, ORDER, last + 2)
    last = max(other.first - 1, min(last, other.first + other.values.size - 1))
    shares = np.convolve(weights, other.masses(other.first - 1, last + 1)[::-1])
    lowest, certain = first - last, other.between(last + 1, last + 2)[0]
    below = max(0, origin - lowest)
    kept = shares[below : max(below, reach - lowest)]
    return Readout(lowest + below if kept.size else origin, kept, certain + shares[:below].sum())


@kernel
def _read(by_point: Floats, first: int, shares: Floats, certain: float, out: Floats) -> None:
    out[:] = certain
    for i in range(shares.size):
        share, tails = shares[i], by_point[first + i]
        for t_cell in range(out.size):
            out[t_cell] += share * tails[t_cell]


@kernel
def _sums(lives: Floats, activations: Floats) -> tuple[int, float, float, float, float]:
    """Of w s a: the positive ones, a scale, and in its units the sum, squares, and times w s."""
    scale = 1e-300
    for i in range(lives.size):
        scale = max(scale, abs(lives[i] * activations[i]))
    hits, total, squares, cross = 0, 0.0, 0.0, 0.0
    for i in range(lives.size):
        value = lives[i] * activations[i] / scale
        hits += value > 0
        total += value
        squares += value * value
        cross += value * lives[i]
    return hits, scale, total, squares, cross
