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
        # A coordinator merges a tally for each cell and batch, so quick T-cells get long batches.
        most = 4096 / responses.work * (8 if responses.work < 8 else 1)
        self.largest_batch = 1 << min(14, max(3, round(math.log2(most))))

    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]:
        responses, repertoire = self._design.responses, self._design.repertoire
        weights, lives = np.empty((2, size))
        by_cell = np.zeros((len(self._readouts), 5))
        for start in range(0, size, _BLOCK):
            block = slice(start, min(size, start + _BLOCK))
            counts, weights[block] = repertoire.draw(rng, block.stop - start)
            tails = responses.tails(counts, block.stop - start, self._stop)
            lives[block] = alive = weights[block] * responses.survivals(tails)
            by_point = np.ascontiguousarray(tails.T)
            for sums, (first, shares, certain) in zip(by_cell, self._readouts, strict=True):
                _add_block(sums, alive, by_point, first - responses.origin, shares, certain)
        common = [float(x.sum()) for x in (weights, weights**2, lives, lives**2, weights * lives)]
        batches = []
        for row, bias in zip(by_cell.tolist(), self._biases, strict=True):
            hits, scale, total, squares, cross = row
            tally = Tally(size)
            if total > 0:
                tally = Tally(size, int(hits), math.log(scale), total, squares)
            batches.append(
                Batch(tally, SampledSurvival._make([*common, cross * (total > 0), *bias]))
            )
        return batches


@kernel
def _add_block(
    sums: Floats, lives: Floats, by_point: Floats, first: int, shares: Floats, certain: float
) -> None:
    """Of w s a: the positive ones, a scale, and in its units the sum, squares, and times w s."""
    activations = np.full(lives.size, certain)
    for i in range(shares.size):
        share, tails = shares[i], by_point[first + i]
        for t_cell in range(lives.size):
            activations[t_cell] += share * tails[t_cell]
    scale = max(sums[1], 1e-300)
    for i in range(lives.size):
        scale = max(scale, abs(lives[i] * activations[i]))
    shrink = sums[1] / scale
    hits, total, squares, cross = sums[0], sums[2] * shrink, sums[3] * shrink**2, sums[4] * shrink
    for i in range(lives.size):
        value = lives[i] * activations[i] / scale
        hits += value > 0
        total += value
        squares += value * value
        cross += value * lives[i]
    sums[0], sums[1], sums[2], sums[3], sums[4] = hits, scale, total, squares, cross
