"""One population of T-cells, read out for every z_f and g_act."""

import math
from collections.abc import Sequence

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.base import Batch, BatchSampler
from tcellsweep.engine.methods.population.bias import bias_of
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.readouts import readout_for
from tcellsweep.engine.methods.population.responses import ORDER
from tcellsweep.engine.methods.tally import SampledSurvival, Tally
from tcellsweep.engine.model.system import System

_BLOCK = 128  # T-cells whose tails are held at once.


class PopulationSampler(BatchSampler):
    theta = math.nan

    def __init__(self, systems: Sequence[System]) -> None:
        assert systems[0].selection is not None
        self._design = design = design_for(systems[0].selection)
        responses = design.responses
        self._readouts = [readout_for(system, design) for system in systems]
        self._biases = [bias_of(system, design) for system in systems]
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
        responses, repertoire = self._design.responses, self._design.repertoire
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
        for row, bias in zip(activations, self._biases, strict=True):
            hits, scale, total, squares, cross = _sums(lives, row)
            tally = Tally(size, hits, math.log(scale), total, squares) if total > 0 else Tally(size)
            survival = SampledSurvival._make([*sums, cross * (total > 0), *bias])
            batches.append(Batch(tally, survival))
        return batches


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
