"""`is` without selection: the paper's estimator, drawing each class total at once from its law.

P is the mean of exp(K(theta) - theta G) over the tilted samples with G >= x: equation (15).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import LEAST_EXPONENT, Floats, Words
from tcellsweep.engine.laws.accuracy import SAMPLER_GAP, TooFineError
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem, solve_tilt
from tcellsweep.engine.laws.transform.ripple import unresolved_ripple
from tcellsweep.engine.laws.transform.totals import LatticeLaw, add_laws, discretise, lattice_size
from tcellsweep.engine.methods.base import Sampler
from tcellsweep.engine.methods.importance.terms import TermSampler
from tcellsweep.engine.methods.statistics.alias import (
    alias_table,
    draw_indices,
    fresh_state,
    weigh_index_sums,
)
from tcellsweep.engine.methods.statistics.tally import Draws, Tally
from tcellsweep.engine.model.system import System

_TAIL = 1e-13  # The tilted probability that a window leaves out.
_FIRST_POINTS = 4000  # Just within an FFT of 4096.
_ROUNDING = 1e-12  # A mean weight that the FFT cannot resolve, and no sample would find.
_SLOPE_PER_STEP, _DETAILED_POINTS = 0.2, 2**13  # The weight changes little in one; for histograms.


class WeighedLattice(NamedTuple):
    """The class laws at one step, and the weights and moments that follow from them."""

    step: float
    laws: dict[int, LatticeLaw]
    weights: Floats
    """By the sum of the classes' indices, in units of the Chernoff bound."""
    mean_weight: float
    mean_square: float


class ClassTotalSampler(Sampler):
    """Three draws a sample, whatever the number of antigen types."""

    largest_batch = 2**23

    def __init__(self, tilted: TiltedSystem) -> None:
        self._tilted = self.tilted = tilted
        self._windows = {row: c.total_range(_TAIL) for row, c in tilted.classes.items()}
        self._lowest = sum(low for low, _ in self._windows.values())
        self.theta = tilted.theta
        self.lattice = lattice = self._refined_lattice()
        resolved = lattice.mean_weight > _ROUNDING and lattice.mean_square > 0
        self.efficiency = min(1.0, lattice.mean_weight**2 / lattice.mean_square) if resolved else 0
        self._tables = [
            alias_table(lattice.laws[row].masses if row in lattice.laws else np.ones(1))
            for row in range(3)
        ]
        # Padding cells have no mass, but the kernel checks no bounds.
        self._weights = np.zeros(sum(table.size for table in self._tables))
        self._weights[: lattice.weights.size] = lattice.weights

    def tally(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Tally]:
        first, second, third = self._tables
        sums = weigh_index_sums(first, second, third, self._weights, fresh_state(rng), size)
        return [Tally(size, sums[0], self._tilted.log_chernoff_bound, sums[1], sums[2])]

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals = np.zeros((3, size))
        for row, (step, first, table) in self._detailed_tables.items():
            cells = first + draw_indices(table, fresh_state(rng), size).astype(np.float64)
            # Spread over the cell, or a histogram would show the lattice.
            totals[row] = step * np.where(cells > 0, cells + rng.random(size) - 0.5, 0.0)
        return Draws(totals, self._tilted.log_mgf - self.theta * totals.sum(axis=0))

    @cached_property
    def _detailed_tables(self) -> dict[int, tuple[float, int, Words]]:
        """A lattice for each class: the shared one can be coarser than a narrow class is wide."""
        tables = {}
        for row, (low, high) in self._windows.items():
            step = min(self.lattice.step, (high - low) / _DETAILED_POINTS)
            try:
                law = discretise({row: self._tilted.classes[row]}, self._windows, step)[row].law
            except TooFineError:
                step, law = self.lattice.step, self._class_laws[row]
            tables[row] = step, law.first, alias_table(law.masses)
        return tables

    def _refined_lattice(self) -> WeighedLattice:
        """Shorten the step until the estimator's expectation stops changing with it."""
        x = self._tilted.system.threshold
        width = sum(high - low for low, high in self._windows.values())
        step = min(width / _FIRST_POINTS, _SLOPE_PER_STEP / self.theta if self.theta else math.inf)
        if x > self._lowest:
            # Put x half-way between two points, both of this lattice and of the coarser one.
            step = x / (math.ceil(x / (3 * step)) + 0.5) / 3
        while x > self._lowest and unresolved_ripple(self._tilted, step) > SAMPLER_GAP / 4:
            step /= 3
        while True:
            lattice_size(width / step)
            classes = discretise(self._tilted.classes, self._windows, step)
            self._class_laws = {row: c.law for row, c in classes.items()}
            fine = self._weigh(step, self._class_laws)
            coarse = self._weigh(3 * step, {row: c.at_step(3 * step) for row, c in classes.items()})
            gap = abs(coarse.mean_weight - fine.mean_weight)
            if gap <= SAMPLER_GAP * fine.mean_weight + _ROUNDING:
                return fine
            step /= 3

    def _weigh(self, step: float, laws: dict[int, LatticeLaw]) -> WeighedLattice:
        first, masses = add_laws(list(laws.values()))
        x = self._tilted.system.threshold
        first_hit = 0 if x <= self._lowest else max(0, math.ceil(x / step) - first)
        weights = np.zeros(masses.size)
        weights[first_hit:] = 1.0
        if decay := self.theta * step:
            # Each cell gets the mean of exp(-theta (G - x)) over its width.
            exponents = np.minimum(decay * np.arange(masses.size - first_hit), -LEAST_EXPONENT / 2)
            weights[first_hit:] = np.exp(-exponents) * (-math.expm1(-decay) / decay)
        weighted = masses * weights
        return WeighedLattice(step, laws, weights, weighted.sum(), (weighted * weights).sum())


def sampler(system: System) -> Sampler:
    tilted = solve_tilt(system)
    try:
        return ClassTotalSampler(tilted)
    except TooFineError:
        # G spans too many decades for any lattice. Single terms give the same law, more slowly.
        return TermSampler(tilted)
