"""`ss` with selection or meetings: the model to the letter, one presenting cell after another."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.base import Batch, Sampler
from tcellsweep.engine.methods.statistics.tally import Draws, SampledSurvival, Tally
from tcellsweep.engine.model.antigens import FOREIGN, VARIABLE, AntigenClass
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

MOST_ANTIGENS = 10**7  # That one T-cell has to remember.
_NUMBERS_AT_ONCE = 2**18  # 2 MB, which stays in the processor's cache.


class LiteralSampler(Sampler):
    """A T-cell that dies has the weight 0."""

    theta = 0.0

    def __init__(self, system: System, selection: Selection) -> None:
        self._system, self._selection = system, selection
        is_the_same_each_time = selection.depends_on_one_total and not selection.fresh
        self._rounds = 1 if is_the_same_each_time else selection.rounds
        self._rounds *= selection.has_thymus
        self._terms = sum(antigens.count for antigens in selection.classes.values())
        self.largest_batch = max(
            1,
            2**22
            // (self._terms * (self._rounds + selection.meetings) + antigens_of(selection) + 8),
        )

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals, log_weights = np.zeros((3, size)), np.full(size, -np.inf)
        block = max(1, _NUMBERS_AT_ONCE // antigens_of(self._selection))
        for start in range(0, size, block):
            alive, rates = self._select(rng, min(block, size - start))
            log_weights[start + alive] = 0.0
            totals[:FOREIGN, start + alive] = self._system.self_share * self._strongest(
                rng, rates, alive.size
            )
        if foreign := self._system.classes.get(FOREIGN):
            totals[FOREIGN] = _stimulation(
                rng, foreign, _new_rates(rng, foreign, (size, foreign.count))
            )
        return Draws(totals, log_weights)

    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]:
        totals, log_weights = self.draw(rng, size)
        sums = totals.sum(axis=0)[log_weights == 0]
        batches = []
        for threshold in thresholds:
            hits, alive = int((sums >= threshold).sum()), sums.size
            survival = SampledSurvival(size, size, alive, alive, alive, hits)
            batches.append(Batch(Tally(size, hits, 0.0, hits, hits), survival))
        return batches

    def blocks(self, rng: np.random.Generator, size: int) -> Iterator[Draws]:
        yield self.draw(rng, size)

    def _select(
        self, rng: np.random.Generator, size: int
    ) -> tuple[NDArray[np.intp], dict[int, Floats]]:
        """Which of `size` new T-cells survive, and their rates for the antigens that come again."""
        selection = self._selection
        rates = {row: _new_rates(rng, c, (size, c.count)) for row, c in selection.lifelong.items()}
        if pooled := selection.pooled:
            rates[VARIABLE] = _new_rates(rng, pooled, (size, int(selection.pool)))
        alive, done, seen = (
            np.arange(size),
            0,
            int(selection.pool) - selection.unseen if pooled else None,
        )
        while done < self._rounds and alive.size:
            rounds = min(
                self._rounds - done, 1 + done, 1 + _NUMBERS_AT_ONCE // (alive.size * self._terms)
            )
            shown = rates | ({VARIABLE: rates[VARIABLE][:, :seen]} if selection.unseen else {})
            totals = self._meet(rng, shown, alive.size, rounds).sum(axis=0).reshape(-1, rounds)
            spared = (totals < selection.threshold).all(axis=1)
            if not spared.all():
                alive, rates = alive[spared], {row: own[spared] for row, own in rates.items()}
            done += rounds
        return alive, rates

    def _strongest(self, rng: np.random.Generator, rates: dict[int, Floats], size: int) -> Floats:
        """C and V of the meeting that stimulates each T-cell most."""
        best, left = np.zeros((2, size, 1)), self._selection.meetings
        while left:
            count = min(left, 1 + _NUMBERS_AT_ONCE // max(1, size * self._terms))
            met = np.dstack([best, self._meet(rng, rates, size, count).reshape(2, size, count)])
            best, left = (
                np.take_along_axis(met, met.sum(axis=0).argmax(axis=1)[None, :, None], 2),
                left - count,
            )
        return best[:, :, 0]

    def _meet(
        self, rng: np.random.Generator, rates: dict[int, Floats], size: int, rounds: int
    ) -> Floats:
        """C and V of `rounds` presenting cells for each T-cell."""
        totals = np.zeros((2, size * rounds))
        for row, antigens in self._selection.classes.items():
            shape = size * rounds, antigens.count
            if row not in rates:
                shown = _new_rates(rng, antigens, shape)
            elif rates[row].shape[1] > antigens.count:
                shown = _choose(rates[row], rng.random(shape), rounds)
            else:
                shown = np.repeat(rates[row], rounds, axis=0)
            totals[row] = _stimulation(rng, antigens, shown)
        return totals


def antigens_of(selection: Selection) -> int:
    shown = sum(antigens.count for antigens in selection.classes.values())
    return shown + (int(selection.pool) if selection.pooled else 0)


def _new_rates(rng: np.random.Generator, antigens: AntigenClass, shape: tuple[int, int]) -> Floats:
    return antigens.stimulation.rate(antigens.dwell.draw(rng, shape))


def _stimulation(rng: np.random.Generator, antigens: AntigenClass, rates: Floats) -> Floats:
    sizes = antigens.sizes
    copies = antigens.copies.draw(
        rng, (len(rates), antigens.count), 1.0 if sizes is None else sizes
    )
    totals: Floats = (copies * rates).sum(axis=1)
    return totals


@kernel
def _choose(pools: Floats, uniforms: Floats, rounds: int) -> Floats:
    """Without replacement, by the first steps of Fisher and Yates's shuffle of each pool."""
    shown = np.empty(uniforms.shape)
    for encounter in range(uniforms.shape[0]):
        pool = pools[encounter // rounds]
        for i in range(uniforms.shape[1]):
            j = i + int(uniforms[encounter, i] * (pool.size - i))
            pool[i], pool[j] = pool[j], pool[i]
            shown[encounter, i] = pool[i]
    return shown
