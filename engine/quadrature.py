"""Composite Gauss-Legendre rules over the dwell time.

The density of W has poles at both ends, so every integral is taken over T.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.dwell import (
    MAX_RATE,
    SHORTEST_TIME,
    ExponentialDwell,
    stimulation_rate,
    times_at,
)

FULL_ORDER = 16  # Nodes per panel for twelve digits.
_PANEL_RATIO = 1.35


class Rule(NamedTuple):
    """Nodes as values of min(W, cap), panel by panel, with their untilted log probabilities."""

    edges: Floats
    rates: Floats
    log_masses: Floats


def make_rule(dwell: ExponentialDwell, edges: Floats, order: int, cap: float) -> Rule:
    positions, weights = _unit_rule(order)
    widths = np.diff(edges)[:, None]
    times = (edges[:-1, None] + widths * positions).ravel()
    log_masses = (np.log(widths) + np.log(weights)).ravel() + dwell.log_density(times)
    return Rule(edges, np.minimum(stimulation_rate(times), cap), log_masses)


def standard_rule(dwell: ExponentialDwell, steepness: float, cap: float) -> Rule:
    """A rule that resolves exp(steepness * W) times the density of T."""
    level = math.ceil(math.log2(max(steepness, 64.0))) if cap == MAX_RATE else 6
    return _standard_rule(dwell, level, cap)


def cut_panels(edges: Floats, rates: Floats) -> Floats:
    """Add panel edges wherever w(T) crosses one of `rates`."""
    cuts = times_at(rates[(rates > 0) & (rates < MAX_RATE)]).ravel()
    return np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])


def split_panels(edges: Floats, parts: int) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges[-1])


@lru_cache(maxsize=256)
def _standard_rule(dwell: ExponentialDwell, level: int, cap: float) -> Rule:
    panels = math.ceil(math.log(dwell.longest / SHORTEST_TIME, _PANEL_RATIO))
    geometric = np.geomspace(SHORTEST_TIME, dwell.longest, panels + 1)
    # A tilt raises a second mode just below T = 1, about 1/sqrt(steepness) wide.
    reach = 10 + math.ceil(1.5 / math.sqrt(dwell.mean))
    peak = 1.0 + np.arange(-reach, reach + 1) * 3.0 / 2 ** (level / 2)
    edges = np.union1d([0.0, *geometric], peak[(peak > 0.05) & (peak < dwell.longest)])
    if cap < MAX_RATE:
        # A cap moves that mode to where w first reaches it.
        below = np.append(np.linspace(0, 1, 65), np.exp(-2.0 * np.arange(2, 20)))
        beyond = times_at(np.array([cap]))[0, 0] + dwell.mean * np.arange(4, 48, 4)
        edges = np.union1d(cut_panels(edges, cap * below), beyond)
    return make_rule(dwell, edges, FULL_ORDER, cap)


@cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    positions, weights = np.polynomial.legendre.leggauss(order)
    return (positions + 1) / 2, weights / 2
