"""Where to cut the range of T, so that exp(steepness * w(T)) f(T) is a polynomial on every panel.

A steep tilt raises a second mode just below w's peak, about 1/sqrt(steepness) wide. A cap on w
moves that mode to where w first reaches the cap. Where w only rises, the mode lies ever further out
as the tilt grows, and the furthest that can matter stands for the peak.
"""

import math
from functools import lru_cache

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.stimulation.base import Stimulation
from tcellsweep.engine.model.stimulation.fixed_delay import SHORTEST_TIME

_PANEL_RATIO = 1.35  # Of the ends of a panel, for the paper.
_DEPTH = 60.0  # The range ends where the density has fallen by this many factors of e.
_WIDTHS_PER_PANEL = 2.0  # Of the narrowest mode that could lie in it.
_LOG_TIMES = np.append(np.arange(-690.0, -30.0), np.linspace(-30, 40, 7001))  # Surveyed.
_NEAR_PEAK = np.outer([-1, 1], np.geomspace(1e-9, 0.05, 60)).ravel()  # And these around the peak.
MEANS = 48  # An exponential density has fallen to 1e-21 after so many.
FALLS = np.arange(4, MEANS + 1, 4)  # Factors of e, at which panels end on a steep slope.
# The paper's panels at the peak: how many, more as the density shifts the mode, and how wide.
_PEAK_PANELS, _PEAK_SHIFT, _PEAK_WIDTH, _BEFORE_PEAK = 10, 1.5, 3.0, 0.05
_FLATTER, _LOG_NO_MASS, _NO_RATE = 16, -100, 1e-14  # Generous tests for where a mode could lie.
_FEWEST, _FEWEST_FAR = 0.5, 0.025  # Panels in a unit of log T, where w counts and where not.
_GRID, _LONGEST, _FLAT = 0.01, 5, 1e-9  # In log T: the survey's step, a slope's end, no slope.


def edges_for_the_paper(mean: float, level: int) -> Floats:
    """For its exponential law and its w, at a steepness of up to 2**level.

    `edges_over_logarithm` would do as well, but the sampled bits of that model follow from these.
    """
    longest = 1.0 + MEANS * mean  # w falls from T = 1 on, so no tilt leaves any mass beyond.
    panels = math.ceil(math.log(longest / SHORTEST_TIME, _PANEL_RATIO))
    geometric = np.geomspace(SHORTEST_TIME, longest, panels + 1)
    reach = _PEAK_PANELS + math.ceil(_PEAK_SHIFT / math.sqrt(mean))
    peak = 1.0 + np.arange(-reach, reach + 1) * _PEAK_WIDTH / 2 ** (level / 2)
    return np.union1d([0.0, *geometric], peak[(peak > _BEFORE_PEAK) & (peak < longest)])


def edges_over_logarithm(
    dwell: DwellLaw, stimulation: Stimulation, level: int, reached: float = 0.0
) -> Floats:
    """For any law and any w, beyond the time `reached`. A panel's width follows the curvature."""
    steepness, peak = 2.0**level, math.log(stimulation.peak_time)
    if has_no_peak := peak == math.inf:
        peak = _furthest(dwell, stimulation, steepness, reached)
    logs, density, rates, bend, rate_bend, least = _survey(dwell, stimulation, peak)
    top = int(np.argmax(density + steepness / _FLATTER * rates if has_no_peak else rates))
    # Random copy numbers can make the tilt much flatter away from the peak.
    could_matter = (
        density - density[top] - steepness / _FLATTER * (rates[top] - rates) > _LOG_NO_MASS
    )
    could_matter[top:] |= has_no_peak
    could_matter = np.convolve(could_matter, np.ones(3), "same") > 0
    per_unit = np.sqrt(bend + steepness * rate_bend * could_matter) / _WIDTHS_PER_PANEL + least
    count = np.append(0, np.cumsum(np.diff(logs) * (per_unit[1:] + per_unit[:-1]) / 2))
    return np.exp(np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, logs))


def edges_within_cap(dwell: DwellLaw, ends: Floats) -> Floats:
    """Between the two times at which w equals the cap, the density may fall steeply from either."""
    ends = ends[(ends > TINY) & (ends < 1 / TINY)]
    slopes = (dwell.log_density(ends * 1.000001) - dwell.log_density(ends)) * 1e6 + 1  # Over log T.
    lengths = np.clip(np.outer(-1 / (slopes + _FLAT), FALLS), -_LONGEST, _LONGEST)
    edges: Floats = ends[:, None] * np.exp(lengths)
    return edges.ravel()


def _furthest(dwell: DwellLaw, stimulation: Stimulation, steepness: float, reached: float) -> float:
    """The log T of the tilted mode; but untilted tails need all that a float can hold."""
    density = _log_density(dwell)
    tilted = density + steepness * stimulation.rate(np.exp(_LOG_TIMES))
    matters = (tilted > tilted.max() - _DEPTH) | (density > math.log(TINY) + _DEPTH)
    return min(
        float(_LOG_TIMES[-3]), max(float(_LOG_TIMES[matters][-1]), math.log(max(reached, TINY)))
    )


def _log_density(dwell: DwellLaw) -> Floats:
    """Over log T."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(dwell.log_density(np.exp(_LOG_TIMES)) + _LOG_TIMES, nan=-np.inf)


@lru_cache(maxsize=256)
def _survey(dwell: DwellLaw, stimulation: Stimulation, peak: float) -> list[Floats]:
    """On a grid of log T: the log density, w, their curvatures, and the fewest panels per unit."""

    def curvature(values: Floats) -> Floats:
        return np.asarray(np.abs(np.gradient(np.gradient(values, grid), grid)))

    density = _log_density(dwell)
    # A tilt moves mass only towards the peak, so each side ends by its own highest density.
    sides = peak + _GRID >= _LOG_TIMES, peak - _GRID <= _LOG_TIMES
    left, right = (np.flatnonzero(s & (density > density[s].max() - _DEPTH)) for s in sides)
    kept = slice(max(0, left[0] - 1), right[-1] + 3)
    grid, density = _LOG_TIMES[kept], density[kept]
    rates = stimulation.rate(np.exp(grid))
    weights = np.exp(density - density.max()) * np.gradient(grid)
    counts = rates > _NO_RATE * (weights * rates).sum() / weights.sum()
    bend = curvature(density) + counts * curvature(np.log(np.maximum(rates, TINY)))
    least = np.where(
        counts,
        _FEWEST,
        _FEWEST_FAR + np.minimum(np.abs(np.gradient(density, grid)) / FALLS[0], _FEWEST),
    )
    logs = np.union1d(grid, np.clip(peak + _NEAR_PEAK, grid[0], grid[-1]))
    times = np.exp(logs)
    smooth = (np.interp(logs, grid, values) for values in (bend, curvature(rates), least))
    return [logs, dwell.log_density(times) + logs, stimulation.rate(times), *smooth]
