"""The tails of what a presenting cell shows of a large pool, where the recurrence would be slow.

Show each antigen independently, with odds t, and then pick out the cases with exactly m shown:

    E exp(s V) = the mean over angles w of (t e^iw)^-m prod(1 + t e^iw E exp(s Z W)) / C(pool, m)

The logarithm of that product is linear in a T-cell's counts, with coefficients that all T-cells
share. The trapezoid rule takes the integral, and another over s = theta + iu gives the tails. A few
tilts each serve a window of totals.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.spectrum import Spectrum
from tcellsweep.engine.methods.population.repertoire import Counts, Kind

_MOST_FREQUENCIES = 256
_MOST_WINDOWS = 5
_DEVIATIONS_APART = 5.0
_LOG_NEGLIGIBLE = -19.0


class NotSmoothError(ArithmeticError):
    """Too few terms count for the transform to die out."""


class Window(NamedTuple):
    theta: float
    mean: float
    deviation: float
    period: float
    log_scale: float
    log_sizes: Floats
    """What each atom adds to the logarithm of the product at its peak."""
    logs: Floats
    """And to its real and imaginary parts at each u and w."""
    factors: Spectrum


class Transform:
    """Totals are in units of the lattice's step, as are the rates of `kind`."""

    def __init__(self, kind: Kind, shown: int, copies: Floats, chances: Floats) -> None:
        self._kind, self._shown, self._chances = kind, shown, chances
        self._terms = np.outer(kind.atoms.rates, copies)
        self._windows = [self._window(self._next_tilt(0.0, 1.5))]
        while len(self._windows) < _MOST_WINDOWS:
            theta = self._next_tilt(self._windows[-1].theta, _DEVIATIONS_APART)
            try:
                self._windows.append(self._window(theta))
            except NotSmoothError:
                if len(self._windows) < 3:
                    raise
                break

    def tails(self, counts: Counts, out: Floats, origin: int) -> None:
        """Each total is taken from the window whose Chernoff bound is the least there."""
        bounds = [
            _sum_rows(counts, w.log_sizes[:, None])[:, 0] + w.log_scale for w in self._windows
        ]
        first = self._windows[0]
        starts = np.full(len(counts), math.ceil(first.mean - 0.45 * first.period))
        out[:, : max(0, starts[0] - origin)] = 1.0
        for i, window in enumerate(self._windows):
            stops = np.full(len(counts), math.ceil(window.mean + 0.6 * window.period))
            for later, bound in zip(self._windows[i + 1 : i + 2], bounds[i + 1 :], strict=False):
                crossing = np.ceil((bound - bounds[i]) / (later.theta - window.theta) + 0.5)
                stops = np.maximum(starts, crossing.astype(np.int64))
            ends = np.clip([starts - origin, stops - origin], 0, out.shape[1])
            _invert(counts, window, bounds[i], ends, out, origin)
            starts = stops

    def _next_tilt(self, last: float, deviations: float) -> float:
        """A heavy tail runs away under a tilt, and would leave totals that no window serves."""
        mean, deviation = self._tilted(last)[2:4]
        rise = deviations / deviation
        while True:
            there, spread = self._tilted(last + rise)[2:4]
            if max(spread * rise, math.sqrt(max(0, there - mean) * rise)) <= 1.5 * deviations:
                return last + rise
            rise *= 0.8

    def _tilted(self, theta: float) -> tuple[Floats, Floats, float, float, float, float]:
        """The atoms' log odds and tilted laws of Z; V's mean, deviation and slope on m; log t."""
        exponents = theta * self._terms + np.log(np.maximum(self._chances, 1e-300))
        log_mgfs = np.logaddexp.reduce(exponents, axis=1)
        laws = np.exp(exponents - log_mgfs[:, None])
        numbers = self._kind.number * self._kind.atoms.chances
        low, high = -60.0 - log_mgfs.max(), 60.0
        for _ in range(64):
            log_odds = (low + high) / 2
            shows = _logistic(log_odds + log_mgfs)
            is_too_few = (numbers * shows).sum() < self._shown
            low, high = (log_odds, high) if is_too_few else (low, log_odds)
        means, squares = ((laws * self._terms**power).sum(axis=1) for power in (1, 2))
        scatter = numbers * shows * (1 - shows)
        slope = (scatter * means).sum() / scatter.sum()
        variance = (scatter * (means - slope) ** 2 + numbers * shows * (squares - means**2)).sum()
        mean = (numbers * shows * means).sum()
        return log_odds + log_mgfs, laws, mean, math.sqrt(variance), slope, log_odds

    def _window(self, theta: float) -> Window:
        from scipy.special import betaln, log1p

        log_odds, laws, mean, deviation, slope, log_t = self._tilted(theta)
        pool, shows = self._kind.number, _logistic(log_odds)
        numbers = pool * self._kind.atoms.chances
        count_deviation = math.sqrt((numbers * shows * (1 - shows)).sum())
        # A T-cell may have a few antigens that the mean pool hardly has.
        largest = self._terms[numbers * shows > 1e-7].max(initial=0)
        period = 17 * deviation + 3 * largest
        u = np.arange(_MOST_FREQUENCIES) * (2 * math.pi / period)
        waves = np.array(
            [(laws * np.exp(1j * frequency * self._terms)).sum(axis=1) for frequency in u]
        )
        waves *= np.exp(-1j * slope * u)[:, None]  # Centres the integrand over w.
        alive = (log1p(shows * (waves - 1)).real * numbers).sum(axis=1) > _LOG_NEGLIGIBLE
        size = int(np.flatnonzero(alive)[-1]) + 3
        if size > _MOST_FREQUENCIES or count_deviation < 4:
            raise NotSmoothError
        spacing = 2 * math.pi / (7.5 * count_deviation)
        w = np.arange(-8, 9) * spacing
        turned = waves[:size, None] * np.exp(1j * w)[:, None]
        logs = log1p(shows * (turned - 1)).reshape(-1, shows.size).T
        s = theta + 1j * u[:size, None]
        # 1 / s turns a transform into that of a tail, and this into that of a lattice's tail.
        factors = np.exp(-1j * self._shown * (w - slope * u[:size, None])) / (2 * np.sinh(s / 2))
        factors[1:] *= 2
        log_choices = -math.log(pool + 1) - betaln(pool - self._shown + 1, self._shown + 1)
        log_scale = -self._shown * log_t - log_choices
        factors *= spacing / (2 * math.pi * period)
        parts = np.ascontiguousarray(np.hstack([logs.real, logs.imag]))
        return Window(
            theta, mean, deviation, period, log_scale, np.logaddexp(0, log_odds), parts, factors
        )


def _logistic(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -log_odds))


@kernel
def _sum_rows(counts: Counts, rows: Floats) -> Floats:
    """counts @ rows, but always added up in the same order."""
    sums = np.zeros((counts.shape[0], rows.shape[1]))
    for t_cell in range(counts.shape[0]):
        target = sums[t_cell]
        for atom in np.flatnonzero(counts[t_cell]):
            count, source = float(counts[t_cell, atom]), rows[atom]
            for k in range(target.size):
                target[k] += count * source[k]
    return sums


@kernel
def _invert(
    counts: Counts, window: Window, bounds: Floats, ends: Counts, out: Floats, origin: int
) -> None:
    logs, factors, theta, period = window.logs, window.factors, window.theta, window.period
    size, nodes = factors.shape
    lowest, highest = ends[0].min(), ends[1].max()
    angles = np.outer(
        np.arange(size) * (2 * math.pi / period), np.arange(lowest, highest) + (origin - 0.5)
    )
    cosines, sines = np.cos(angles), np.sin(angles)
    for t_cell in np.flatnonzero(ends[0] < ends[1]):
        first, stop = ends[0, t_cell], ends[1, t_cell]
        sums, target = _sum_rows(counts[t_cell : t_cell + 1], logs)[0], out[t_cell, first:stop]
        for i in range(size):
            value = 0j
            for j in range(nodes):
                real, phase = sums[i * nodes + j], sums[(size + i) * nodes + j]
                if real > -25.0:
                    turn = complex(math.cos(phase), math.sin(phase))
                    value += factors[i, j] * math.exp(real) * turn
            cosine, sine = cosines[i, first - lowest :], sines[i, first - lowest :]
            for k in range(target.size):
                target[k] += value.real * cosine[k] + value.imag * sine[k]
        for k in range(target.size):
            target[k] *= math.exp(bounds[t_cell] - theta * (origin + first + k - 0.5))
