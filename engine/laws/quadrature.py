"""Expectations over one rate: E g(W) = the integral of g(w(T)) f(T) over T, as in equation (31).

The density of W has poles at both ends, so the integral is taken over T and never over W. Its range
is cut into panels, and each panel gets a Gauss-Legendre rule.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.stimulation.base import Stimulation
from tcellsweep.engine.model.stimulation.fixed_delay import SHORTEST_TIME

FULL_ORDER = 16  # Nodes per panel for twelve digits.
_PANEL_RATIO = 1.35


class Rule(NamedTuple):
    """Nodes as values of min(W, cap), panel by panel, with their untilted log probabilities."""

    edges: Floats
    rates: Floats
    log_masses: Floats


@dataclass(frozen=True)
class Rates:
    """The law of min(w(T), cap)."""

    dwell: DwellLaw
    stimulation: Stimulation
    cap: float

    def rule(self, edges: Floats, order: int) -> Rule:
        positions, weights = _unit_rule(order)
        widths = np.diff(edges)[:, None]
        times = (edges[:-1, None] + widths * positions).ravel()
        log_masses = (np.log(widths) + np.log(weights)).ravel() + self.dwell.log_density(times)
        return Rule(edges, self.at(times), log_masses)

    def standard_rule(self, steepness: float) -> Rule:
        """A rule that resolves exp(steepness * W) times the density of T."""
        return _standard_rule(
            self, 6 if self.is_capped else math.ceil(math.log2(max(steepness, 64.0)))
        )

    @property
    def is_capped(self) -> bool:
        return self.cap < self.stimulation.largest

    def at(self, times: Floats) -> Floats:
        return np.minimum(self.stimulation.rate(times), self.cap)

    def cut_panels(self, edges: Floats, rates: Floats) -> Floats:
        """Add panel edges wherever w(T) crosses one of `rates`."""
        crossed = rates[(rates > 0) & (rates < self.stimulation.largest)]
        cuts = self.stimulation.times_at(crossed).ravel()
        return np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])


def split_panels(edges: Floats, parts: int) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges[-1])


@lru_cache(maxsize=256)
def _standard_rule(rates: Rates, level: int) -> Rule:
    mean, peak_time = rates.dwell.mean, rates.stimulation.peak_time
    longest = peak_time + 48 * mean  # w falls from its peak on, so no tilt leaves mass beyond.
    panels = math.ceil(math.log(longest / SHORTEST_TIME, _PANEL_RATIO))
    geometric = np.geomspace(SHORTEST_TIME, longest, panels + 1)
    # A tilt raises a second mode just below the peak, about 1/sqrt(steepness) wide.
    reach = 10 + math.ceil(1.5 / math.sqrt(mean))
    peak = peak_time + np.arange(-reach, reach + 1) * 3.0 / 2 ** (level / 2)
    edges = np.union1d([0.0, *geometric], peak[(peak > 0.05) & (peak < longest)])
    if rates.is_capped:
        # A cap moves that mode to where w first reaches it.
        below = np.append(np.linspace(0, 1, 65), np.exp(-2.0 * np.arange(2, 20)))
        beyond = rates.stimulation.times_at(np.array([rates.cap]))[0, 0] + mean * np.arange(
            4, 48, 4
        )
        edges = np.union1d(rates.cut_panels(edges, rates.cap * below), beyond)
    return rates.rule(edges, FULL_ORDER)


@cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    positions, weights = np.polynomial.legendre.leggauss(order)
    return (positions + 1) / 2, weights / 2
