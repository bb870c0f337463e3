"""Who survives, where that depends on the lifelong total a alone: s(a) = P(V < g_thy - a)^rounds.

A small P is summed from below. As 1 minus an upper tail it would be that tail's rounding, and keep
T-cells alive that must die; those are the ones that activate most.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tcellsweep.engine.compiled import LEAST_EXPONENT, NEARLY_ONE, TINY, Floats
from tcellsweep.engine.laws.convolution.interpolation import midpoint_stencil
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.tails import EXACT_ORDER, LOST_DIGITS, Tails
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.selection import Selection

SMALL_CHANCE = 1e-5  # Above it, a difference keeps nine digits.
_OVERHANG = 255  # Points of A past the threshold, which ripples below V = 0 can reach.
_MARGIN = EXACT_ORDER // 2 - 1  # Of the midpoint stencil.


@dataclass(frozen=True)
class Survivors:
    """At the lattice points from `first`: the masses of A before selection, and s."""

    step: float
    first: int
    masses: Floats
    chances: Floats

    @cached_property
    def survival(self) -> float:
        return float((self.masses * self.chances).sum())

    @property
    def totals(self) -> Floats:
        return (self.first + np.arange(self.masses.size, dtype=np.float64)) * self.step

    def without_ripples(self) -> "Survivors":
        """Past the end of s a lattice ripples. That cancels in a sum, but not under a tilt."""
        end = int(np.argmax(np.append(self.chances, 0) <= 0))
        return replace(self, chances=np.where(np.arange(self.chances.size) < end, self.chances, 0))

    def log_chances_at(self, totals: Floats) -> Floats:
        """Quadratic in the logarithm, in which s is nearly straight."""
        places, logs = self.totals, np.log(np.maximum(self.chances, TINY))
        fraction = (totals - places[0]) / self.step % 1
        bends = np.pad(np.clip(np.diff(logs, 2), -1, 1), 1)
        sag = fraction * (1 - fraction) / 2 * np.interp(totals, places, bends)
        straight = np.interp(totals, places, logs) - sag
        return np.where((straight > LEAST_EXPONENT) & (totals <= places[-1]), straight, -np.inf)


def survivors_at(selection: Selection, step: float) -> Survivors:
    """The step must put the threshold half-way between two points."""
    edge = round(selection.threshold / step + 0.5)  # The first point beyond the threshold.
    own = tails_of_sum(selection.lifelong.values(), step, EXACT_ORDER, edge + _OVERHANG + 1)
    first = own.first - 1
    if first >= edge + _OVERHANG:  # Even the least total is deadly.
        return Survivors(step, first, np.ones(1), np.zeros(1))
    fresh, rounds = selection.fresh, selection.rounds if selection.fresh else 1
    upper = tails_of_sum(filter(None, [fresh]), step, EXACT_ORDER, edge - first + EXACT_ORDER)
    # After many rounds nothing is left of a small chance.
    is_needed = fresh and SMALL_CHANCE**rounds > 0
    lower = lower_end(fresh, upper, step, EXACT_ORDER) if fresh and is_needed else None
    stop = max(first + 1, min(edge - (lower or upper).first + EXACT_ORDER, edge + _OVERHANG))
    low, high = edge - stop + 1 - _MARGIN, edge - first + 1 + _MARGIN
    deaths = _at_midpoints(upper.between(low, high))
    spared = np.where(np.abs(1 - deaths) < LOST_DIGITS, 0.0, 1 - deaths)
    logs = np.log1p(-np.clip(deaths, 0, NEARLY_ONE))
    if lower and (known := min(high, int(lower.top))) - low > 2 * _MARGIN:
        small = _at_midpoints(lower.below(low, known))
        spared[-small.size :], logs[-small.size :] = small, np.log(np.maximum(small, TINY))
    chances = spared if rounds == 1 else np.where(spared > 0, np.exp(rounds * logs), 0.0)
    return Survivors(step, first, own.masses(first, stop), chances)


def lower_end(antigens: AntigenClass, upper: Tails, step: float, order: int) -> Tails:
    """A class's masses, up to a little past where its `upper` tails have enough digits left."""
    is_enough = np.append(1 - upper.values > SMALL_CHANCE, True)
    top = upper.first + int(np.argmax(is_enough)) + order // 2
    law = tails_of_sum([antigens], step, order, top, as_masses=True)
    return law._replace(values=law.values[: max(0, top - law.first)], is_whole=False)


def _at_midpoints(tails: Floats) -> Floats:
    """In the order of rising A, and so of falling V."""
    return np.convolve(tails, midpoint_stencil(EXACT_ORDER), "valid")[::-1]
