"""Expectations over one rate: E g(W) = the integral of g(w(T)) f(T) over T, as in equation (31).

The density of W has poles at its ends, so the integral is taken over T and never over W. Its range
is cut into panels, and each panel gets a Gauss-Legendre rule.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.terms import panels
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.dwell.exponential import Exponential
from tcellsweep.engine.model.stimulation.base import Stimulation
from tcellsweep.engine.model.stimulation.fixed_delay import FixedDelay

FULL_NODES = 16  # Nodes per panel for twelve digits.
UNTILTED_STEEPNESS = 2048.0  # Without a tilt, the density may fall steeply towards w's peak.
_GENTLE = 6  # Below a steepness of 2**6 the density alone decides the panels.
_BELOW_CAP = np.append(
    np.linspace(0, 1, 65), np.exp(-2.0 * np.arange(2, 20))
)  # Cuts, over the cap.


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

    def rule(self, edges: Floats, nodes_each: int) -> Rule:
        positions, weights = _unit_rule(nodes_each)
        ends = edges if self.is_the_papers else np.log(edges)
        widths = _widths(ends)
        nodes = (ends[:-1, None] + widths * positions).ravel()
        log_widths = (np.log(np.maximum(widths, TINY)) + np.log(weights)).ravel()
        times = nodes if self.is_the_papers else np.exp(nodes)
        log_masses = log_widths + self.dwell.log_density(times)
        if not self.is_the_papers:
            log_masses += nodes - _log_total(self.dwell, self.stimulation)
        return Rule(edges, self.at(times), log_masses)

    def standard_rule(self, steepness: float) -> Rule:
        """A rule that resolves exp(steepness * W) times the density of T."""
        return _standard_rule(
            self, _GENTLE if self.is_capped else math.ceil(math.log2(max(steepness, 2.0**_GENTLE)))
        )

    @property
    def is_the_papers(self) -> bool:
        """Any other law is integrated over log T, in which long tails and poles at 0 are smooth."""
        return isinstance(self.dwell, Exponential) and isinstance(self.stimulation, FixedDelay)

    @property
    def is_capped(self) -> bool:
        return self.cap < self.stimulation.largest

    def at(self, times: Floats) -> Floats:
        return np.minimum(self.stimulation.rate(times), self.cap)

    def cut_panels(self, edges: Floats, rates: Floats) -> Floats:
        """Add panel edges wherever w(T) crosses one of `rates`."""
        crossed = rates[(rates > 0) & (rates < self.stimulation.largest)]
        cuts = self.stimulation.times_at(crossed).ravel()
        return _merged(edges, cuts)

    def split_panels(self, edges: Floats, parts: int) -> Floats:
        ends = edges if self.is_the_papers else np.log(edges)
        inner = (ends[:-1, None] + _widths(ends) * (np.arange(parts) / parts)).ravel()
        return np.concatenate((inner if self.is_the_papers else np.exp(inner), edges[-1:]))


def _widths(ends: Floats) -> Floats:
    """As a column, with a row for each panel."""
    return (ends[1:] - ends[:-1])[:, None]


def _merged(edges: Floats, cuts: Floats) -> Floats:
    """`np.union1d` of the edges and the cuts between them, in half of its time."""
    merged = np.concatenate((edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])]))
    merged.sort()
    return np.concatenate((merged[:1], merged[1:][merged[1:] != merged[:-1]]))


@lru_cache(maxsize=256)
def _standard_rule(rates: Rates, level: int) -> Rule:
    dwell, stimulation = rates.dwell, rates.stimulation
    ends = stimulation.times_at(np.array([rates.cap])).ravel() if rates.is_capped else np.empty(0)
    if isinstance(dwell, Exponential) and rates.is_the_papers:
        edges = panels.edges_for_the_paper(dwell.mean, level)
        within_cap = (ends[:1, None] + dwell.mean * panels.FALLS[:-1]).ravel()
    else:
        edges = panels.edges_over_logarithm(dwell, stimulation, level, *ends[:1])
        within_cap = np.clip(panels.edges_within_cap(dwell, ends), edges[0], edges[-1])
    if rates.is_capped:
        edges = np.union1d(rates.cut_panels(edges, rates.cap * _BELOW_CAP), within_cap)
    return rates.rule(edges, FULL_NODES)


@lru_cache(maxsize=256)
def _log_total(dwell: DwellLaw, stimulation: Stimulation) -> float:
    """Nearly 0; but a pole at T = 0 can hide 1e-12 below the smallest float, and terms are many."""
    ends = np.log(panels.edges_over_logarithm(dwell, stimulation, _GENTLE))
    positions, weights = _unit_rule(FULL_NODES)
    widths = _widths(ends)
    nodes = ends[:-1, None] + widths * positions
    return math.log((np.exp(dwell.log_density(np.exp(nodes)) + nodes) * widths * weights).sum())


@cache
def _unit_rule(nodes_each: int) -> tuple[Floats, Floats]:
    positions, weights = np.polynomial.legendre.leggauss(nodes_each)
    return (positions + 1) / 2, weights / 2
