"""One population of T-cells, read out for every z_f and g_act."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.methods.base import Batch, BatchSampler
from tcellsweep.engine.methods.population.bias import probe_for
from tcellsweep.engine.methods.population.design import (
    BEYOND_REACH,
    Design,
    design_for,
    repertoire_for,
    thymic_stop,
)
from tcellsweep.engine.methods.population.readouts import Readout, activations_of
from tcellsweep.engine.methods.population.responses import Totals
from tcellsweep.engine.methods.statistics.tally import SampledSurvival, Tally
from tcellsweep.engine.model.system import System

_RUN = 4  # Steps each way, over which the slope and the ripple of a cell's tail are measured.
_PILE = 28  # Points from 0 within which weak antigens may pile up, and their lump may ripple.
# In units of `Responses.work`: about 2 s, since a coordinator may merge each batch for each cell.
_BATCH_WORK = 2**16
_SHORTEST, _LONGEST = 3, 14  # Of a batch, as powers of two.


class PopulationSampler(BatchSampler):
    theta = math.nan
    is_revised = True

    def __init__(self, systems: Sequence[System], counts_deaths: bool = False) -> None:
        assert systems[0].selection is not None
        self._design = design = design_for(systems[0].selection)
        responses, self._repertoire = (
            design.responses,
            repertoire_for(systems[0].selection, counts_deaths),
        )
        self._probes = list(map(probe_for, systems))
        self._readouts = [probe.readout for probe in self._probes]
        self._stop = stop_for(design, responses.selection.threshold, self._readouts)
        power = round(math.log2(_BATCH_WORK / responses.work))
        self.largest_batch = 1 << min(_LONGEST, max(_SHORTEST, power))

    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]:
        return self.watched_batch(rng, size)

    def watched_batch(
        self,
        rng: np.random.Generator,
        size: int,
        watch: Callable[[Floats, Totals, Floats], None] | None = None,
        thymic: Floats | None = None,
    ) -> list[Batch]:
        """`watch` sees each block's weights, totals and tails by point, also for `thymic` ones."""
        responses, repertoire = self._design.responses, self._repertoire
        weights, lives, doubts = np.empty((3, size))
        by_cell = np.zeros((len(self._readouts), 5))
        mean_tails = np.zeros((3, self._stop - responses.origin))
        for start in range(0, size, repertoire.at_once):
            block = slice(start, min(size, start + repertoire.at_once))
            t_cells, weights[block] = repertoire.draw(rng, block.stop - start)
            totals = responses.totals(t_cells, self._stop, thymic)
            lives[block], doubts[block] = weights[block] * responses.lives(totals.thymus)
            add_rows(mean_tails, np.array([lives[block], doubts[block]]), totals.upper)
            if totals.doubts is not None:
                add_rows(mean_tails[2:], lives[None, block], totals.doubts)
            by_point = np.ascontiguousarray(totals.upper.T)
            if watch:
                watch(weights[block], totals, by_point)
            for sums, (first, shares, certain) in zip(by_cell, self._readouts, strict=True):
                _add_block(sums, lives[block], by_point, first - responses.origin, shares, certain)
        common = [float(x.sum()) for x in (weights, weights**2, lives, lives**2, weights * lives)]
        alive, doubt = common[2], float(doubts.sum())
        mean_tails = np.hstack([np.repeat([[alive], [doubt], [0]], _RUN, axis=1), mean_tails])
        rarity = alive * abs(math.log(max(alive / common[0], TINY)))
        batches = []
        for row, (readout, bias, in_thymus) in zip(by_cell.tolist(), self._probes, strict=True):
            hits, scale, total, squares, cross = row
            tally, own = Tally(size), 0.0
            if total > 0:
                tally = Tally(size, int(hits), math.log(scale), total, squares)
                own = self._bias_in(mean_tails, readout, scale * total, size)
            of_estimate = math.hypot(bias, own)
            of_survival = math.hypot(in_thymus, doubt / (doubt + rarity + TINY))
            numbers = *common, cross * (total > 0), of_estimate, of_survival
            batches.append(Batch(tally, SampledSurvival._make(numbers)))
        return batches

    def _bias_in(self, mean_tails: Floats, readout: Readout, total: float, size: int) -> float:
        """What the T-cells themselves show of the lattice's error in their sum of w s a, `total`.

        It has five parts: the doubts about survival and meetings; a fourth cumulant that is off by
        c, which moves a tail of slope theta by c theta^4 / 24; a ripple from point to point, which
        is 1/16 of a fourth difference; and whatever was cut off.
        """
        (first, shares, certain), responses = readout, self._design.responses
        if not shares.size:
            return 0.0
        start, (alive, doubt, _) = first - responses.origin, mean_tails[:, 0]
        around = sliding_window_view(mean_tails[0, start:], shares.size)[: 2 * _RUN + 1]
        around = (around * shares).sum(axis=1)
        doubtful, in_life = (mean_tails[1:, start + _RUN :][:, : shares.size] * shares).sum(axis=1)
        now = around[_RUN]
        slope = math.log(max(around[0] / now, 1.0)) / _RUN if now > 0 else 0.0
        is_piled = first + shares.size < _PILE
        is_cut = first + shares.size >= self._design.reach
        errors = (
            abs(doubtful + certain * doubt - doubt * total / alive),
            abs(now) * responses.lost_fourth_cumulant * slope**4 / 24,
            np.abs(np.diff(around, 4)).max() / 16 if is_piled else 0.0,
            alive * responses.neglected
            + is_cut * size * BEYOND_REACH * responses.selection.meetings,
            in_life,
        )
        return math.hypot(*errors) / total


def stop_for(design: Design, thymic: float, readouts: Iterable[Readout]) -> int:
    """The point up to which tails are needed."""
    ends = (r.first + r.weights.size + _RUN for r in readouts)
    return max(
        thymic_stop(design.responses, design.reach, thymic), design.responses.origin + 1, *ends
    )


@kernel
def add_rows(sums: Floats, factors: Floats, tails: Floats) -> None:
    """sums += factors @ tails, but always added up in the same order."""
    for t_cell in range(tails.shape[0]):
        for row in range(factors.shape[0]):
            factor, target, source = factors[row, t_cell], sums[row], tails[t_cell]
            for k in range(source.size):
                target[k] += factor * source[k]


@kernel
def _add_block(
    sums: Floats, lives: Floats, by_point: Floats, first: int, shares: Floats, certain: float
) -> None:
    """Of w s a: the positive ones, a scale, and in its units the sum, squares, and times w s."""
    activations = activations_of(by_point, first, shares, certain)
    scale = max(sums[1], TINY)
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
