"""From T-cells' rates to the tails of their self totals, on one lattice."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.readout import reading
from tcellsweep.engine.laws.saddlepoint import tilt_class
from tcellsweep.engine.laws.sums import tails_of_sum
from tcellsweep.engine.laws.tails import NOTHING
from tcellsweep.engine.methods.population import kernels
from tcellsweep.engine.methods.population.recurrence import pool_tails
from tcellsweep.engine.methods.population.repertoire import Atoms, Counts, Kind
from tcellsweep.engine.methods.population.transform import NotSmoothError, Transform
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection

ORDER = 4
_SLOW_RECURRENCE = 120  # Large antigens in the pool.


class Copies(NamedTuple):
    values: Floats
    chances: Floats
    cumulants: Floats

    @classmethod
    def of(cls, antigens: AntigenClass, step: float) -> "Copies":
        values, (chances,) = antigens.copies.tilted_laws(np.zeros(1), step / antigens.cap)
        mean = antigens.copies.mean
        central = [(chances * (values - mean) ** power).sum() for power in (2, 3)]
        return cls(values, chances, np.array([mean, *central]))


class Responses:
    """All that a model needs at one step. The `kinds` have their rates in units of that step."""

    def __init__(self, selection: Selection, step: float) -> None:
        self.selection, self.step = selection, step
        self.kinds: list[Kind] = []
        self._copies: list[Copies] = []
        for antigens in selection.lifelong.values():
            atoms = self._atoms(antigens)
            for part in antigens.split():
                self._add(Kind(atoms, part.count, part.copies.mean, 1.0), part)
        self._laws = np.hstack([np.empty((2, 0)), *(copies[:2] for copies in self._copies)])
        self._ends = np.cumsum([0, *(copies.values.size for copies in self._copies)])
        self._transform: Transform | None = None
        self._fresh = NOTHING
        self.work = 1.0 + sum(kind.atoms.rates.size for kind in self.kinds) / 2000
        """Roughly a T-cell's cost, in units of the least."""
        if pooled := selection.pooled:
            share = pooled.count / selection.pool
            self._add(
                Kind(self._atoms(pooled), int(selection.pool), pooled.copies.mean, share), pooled
            )
            self._choose_between_recurrence_and_transform(pooled.count)
        self.origin = lowest_point(selection.classes.values(), step)
        self._least_lifelong = lowest_point(selection.lifelong.values(), step)
        # A lump's gamma law may reach below zero, by nine of its deviations.
        noise = sum(
            k.number * c.cumulants[1] * (k.atoms.chances * k.atoms.rates**2).sum()
            for k, c in zip(self.kinds[: self._ends.size - 1], self._copies, strict=False)
        )
        self._margin = 16 + math.ceil(9 * math.sqrt(noise)) if noise else 0
        self._least_variable = lowest_point(filter(None, [pooled]), step)

    def tails(self, counts: list[Counts], size: int, stop: int) -> Floats:
        """A row for each T-cell, from the point `origin` up to `stop`. It uses up `counts`."""
        top = stop - self._least_lifelong + self._margin
        first, variable = self._variable_tails(counts, size, top)
        lumps, terms = np.zeros((size, 3)), [np.empty((0, 4))]
        for i, (start, end) in enumerate(zip(self._ends, self._ends[1:], strict=False)):
            rates = self.kinds[i].atoms.rates
            kernels.add_lifelong(counts[i], rates, self._copies[i].cumulants, lumps)
            t_cells, atoms = np.nonzero(counts[i])
            large = np.column_stack(np.broadcast_arrays(t_cells, rates[atoms], start, end))
            terms.append(np.repeat(large, counts[i][t_cells, atoms], axis=0))
        large = np.concatenate(terms)
        large = large[np.argsort(large[:, 0], kind="stable")]
        out = np.zeros((size, stop - self.origin))
        kernels.add_to_tails(variable, first, lumps, large, self._laws, out, self.origin)
        return out

    def survivals(self, tails: Floats, threshold: float | None = None) -> Floats:
        threshold = self.selection.threshold if threshold is None else threshold
        first, weights = reading(threshold / self.step, ORDER)
        deaths = np.zeros(len(tails))
        for point, weight in enumerate(weights, first - self.origin):
            if point < tails.shape[1]:
                deaths += weight * (tails[:, point] if point >= 0 else 1.0)
        logs = self.selection.rounds * np.log1p(-np.clip(deaths, 0, 1 - 1e-16))
        return np.where(deaths < 1 - 1e-12, np.exp(logs), 0.0)

    def _variable_tails(self, counts: list[Counts], size: int, top: int) -> tuple[int, Floats]:
        if self.selection.fresh and (self._fresh is NOTHING or self._fresh.top < top):
            self._fresh = tails_of_sum([self.selection.fresh], self.step, 8, top)
        if not (pooled := self.selection.pooled):
            return self._fresh.first, self._fresh.values[None, :]
        first = self._least_variable
        out = np.zeros((size, max(1, top - first)))
        if self._transform:
            self._transform.tails(counts[-1], out, first)
        else:
            rates = self.kinds[-1].atoms.rates
            pool_tails(counts[-1], rates, *self._copies[-1], pooled.count, out, first)
        return first, out

    def _choose_between_recurrence_and_transform(self, shown: int) -> None:
        pool, copies = self.kinds[-1], self._copies[-1]
        sizes = pool.atoms.rates * pool.copies
        large = pool.number * pool.atoms.chances[sizes >= 1].sum()
        # A lump keeps three cumulants; with many terms near a step in size, the fourth would show.
        is_lumpy = shown * (pool.atoms.chances * sizes**4)[sizes < 1].sum() > 4
        if large > _SLOW_RECURRENCE or is_lumpy:
            with suppress(NotSmoothError):
                self._transform = Transform(pool, shown, copies.values, copies.chances)
        cells, rows = min(self.selection.threshold / self.step, 2000), 4 + large * pool.shown
        steps = min(large, 4 * rows * sizes.size)
        self.work += 4 if self._transform else steps * rows * cells / 2e4

    def _atoms(self, antigens: AntigenClass) -> Atoms:
        atoms = Atoms.of(antigens, self.step)
        return atoms._replace(rates=atoms.rates / self.step)

    def _add(self, kind: Kind, antigens: AntigenClass) -> None:
        self.kinds.append(kind)
        self._copies.append(Copies.of(antigens, self.step))


def lowest_point(classes: Iterable[AntigenClass], step: float) -> int:
    """Below it lies no total of those classes."""
    laws = [tilt_class(antigens, 0.0) for antigens in classes]
    lowest = sum(law.mean for law in laws) - 14 * math.sqrt(sum(law.variance for law in laws))
    return math.floor(max(0.0, lowest) / step) - 8
