"""The law of what a presenting cell shows of a large pool, where the recurrence would be slow.

Show each antigen independently, with odds t, and then pick out the cases with exactly m shown:

    E exp(s V) = the mean over angles w of (t e^iw)^-m prod(1 + t e^iw E exp(s Z W)) / C(pool, m)

The logarithm of that product is linear in a T-cell's counts, with coefficients that all T-cells
share. The trapezoid rule takes the integral, and another over s = theta + iu gives the tails. A few
tilts each serve a window of totals. A negative one gives the lower tail, with its own digits.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.laws.transform.spectrum import Spectrum
from tcellsweep.engine.methods.population.atoms import Counts
from tcellsweep.engine.methods.population.lumps import Sides
from tcellsweep.engine.methods.population.pool import Pool
from tcellsweep.engine.methods.population.recurrence import Recurrence

_MOST_FREQUENCIES = 256  # Half as many for a lower window, which can be done without.
_LEAST_SCATTER = 4  # Of the number shown. Below it, that number's law is too far from normal.
_ANGLES, _ALIAS = 8, 7.5  # Nodes in w on each side; deviations from m to its next alias.
_FIRST_TILT = 1.5  # In standard deviations, as are the next two.
_TILTS_APART = 5.0  # Their windows still overlap above the noise.
_PERIOD = 17  # A normal law is down to 1e-16 at half of it.
_UPPER_WINDOWS, _FEWEST_UPPER_WINDOWS, _LOWER_WINDOWS = 5, 3, 2  # Three reach 1e-36.
_LOG_NEGLIGIBLE = -19.0  # Of the transform, beside Chernoff's bound.
_NOISE = 100 * math.exp(_LOG_NEGLIGIBLE)  # A lower tail below it is taken for 0.
_LARGEST_NOISE = 1e-4  # The bound is loose for a pool that is far from the average one.
_LOG_UNSEEN = _LOG_NEGLIGIBLE - 6  # A node below it adds nothing, even with hundreds like it.
_BELOW, _ABOVE = 0.45, 0.6  # Periods that the outer windows serve; a total is skewed to the right.
_RUNAWAY, _RETREAT = 1.5, 0.8  # A tilt that moves the law so much too far is shortened.
_WIDEST_GAP = 100  # Between two windows, in deviations squared. From about 130 on, noise shows.
_RECURRENCE_ENDS = 100 * Recurrence.neglected
_LARGEST_LOG_ODDS, _BISECTIONS = 60.0, 64  # Enough for any pool, and for every digit of t.
_SELDOM_SHOWN, _JUMPS = 1e-7, 3  # A period has room for three of the largest likelier antigens.
_SPARE_FREQUENCIES = 3  # Past the last that counts in the average pool.
_COLUMNS_AT_ONCE = 384  # Of all atoms' rows, which then stay in the processor's cache.
_NODE_COST, _UNIT_COST = 40, 3000  # Measured, in additions of one atom; see `Responses.work`.


class NotSmoothError(ArithmeticError):
    """Too few terms count for the transform to die out."""


class Window(NamedTuple):
    theta: float
    mean: float
    """Less what the atoms of an average pool add to it."""
    period: float
    log_scale: float
    peaks: Floats
    """What each atom adds to the logarithm of the product at its peak, and to the tilted mean."""
    logs: Floats
    """And to its real and imaginary parts at each u and w."""
    factors: Spectrum


class Transform:
    """Totals are in units of the lattice's step."""

    lost_fourth_cumulant = neglected = 0.0

    def __init__(self, pool: Pool) -> None:
        self._pool, self._terms = pool, np.outer(pool.atoms.rates, pool.copies)
        first = self._window(self._next_tilt(0.0, _FIRST_TILT))
        upper = self._chain(first.theta, _TILTS_APART, _UPPER_WINDOWS - 1)
        if 1 + len(upper) < _FEWEST_UPPER_WINDOWS:
            raise NotSmoothError
        # Where the law piles up at 0, a strong tilt finds only that pile, and none is needed.
        lower = self._chain(0.0, _FIRST_TILT - _TILTS_APART, 1) or self._chain(0.0, -_FIRST_TILT, 1)
        lower += self._chain(lower[0].theta, -_TILTS_APART, _LOWER_WINDOWS - 1) if lower else []
        self._windows = [*lower[::-1], first, *upper]
        atoms = np.count_nonzero(pool.number * pool.atoms.chances > 1)
        self.work = (
            sum(len(window.factors) for window in self._windows) * (atoms + _NODE_COST) / _UNIT_COST
        )

    def fill(self, counts: Counts, out: Sides) -> None:
        """Each total is taken from the window whose Chernoff bound is the least there."""
        windows, size = self._windows, out.upper.shape[1]
        bounds, means = np.transpose(
            [_sum_rows(counts, w.peaks) + np.array([w.log_scale, w.mean]) for w in windows],
            (2, 0, 1),
        )
        thetas = np.array([[w.theta] for w in windows])
        crossings = np.diff(bounds, axis=0) / np.diff(thetas, axis=0)
        lowest, highest = (
            means[0] - _BELOW * windows[0].period,
            means[-1] + _ABOVE * windows[-1].period,
        )
        ends = np.maximum.accumulate(np.ceil([lowest, *crossings + 0.5, highest])) - out.first
        ends = np.clip(ends, 0, size).astype(np.int64)
        out.upper[:] = np.arange(size) < ends[0, :, None]
        out.lower[:] = 1 - out.upper
        for i, window in enumerate(windows):
            _invert(counts, window, np.ascontiguousarray(bounds[i]), ends[i : i + 2], out)
        is_wide = np.diff(means, axis=0) * np.diff(thetas, axis=0) > _WIDEST_GAP
        counts_there = bounds[1:] - thetas[1:] * crossings > math.log(_RECURRENCE_ENDS)
        if (strays := np.flatnonzero((is_wide & counts_there).any(axis=0))).size:
            self._mend(counts, strays, out)

    def _mend(self, counts: Counts, strays: Counts, out: Sides) -> None:
        """An antigen far larger than the average pool's pulls a T-cell's windows apart."""
        upper, lower = np.zeros((2, strays.size, out.upper.shape[1]))
        self._recurrence.fill(counts[strays], Sides(out.first, upper, out.first, lower))
        far = np.clip(np.nan_to_num(out.upper[strays]), 0, _RECURRENCE_ENDS)
        out.upper[strays] = np.where(np.abs(upper) < _RECURRENCE_ENDS, far, upper)
        out.lower[strays] = lower

    @cached_property
    def _recurrence(self) -> Recurrence:
        return Recurrence(self._pool)

    def _chain(self, theta: float, deviations: float, most: int) -> list[Window]:
        """Windows that each lie so far beyond the last, for as long as they are smooth."""
        windows: list[Window] = []
        with suppress(NotSmoothError):
            while len(windows) < most:
                windows.append(self._window(theta := self._next_tilt(theta, deviations)))
        return windows

    def _next_tilt(self, last: float, deviations: float) -> float:
        """A heavy tail runs away under a tilt, and would leave totals that no window serves."""
        mean, deviation = self._tilted(last)[2:4]
        rise = deviations / deviation
        while True:
            there, spread = self._tilted(last + rise)[2:4]
            moved = max(spread * abs(rise), math.sqrt(max(0, (there - mean) * rise)))
            if moved <= _RUNAWAY * abs(deviations):
                return last + rise
            rise *= _RETREAT

    def _tilted(self, theta: float) -> tuple[Floats, Floats, float, float, float, float]:
        """The atoms' log odds and tilted laws of Z; V's mean, deviation and slope on m; log t."""
        exponents = theta * self._terms + np.log(np.maximum(self._pool.chances, TINY))
        log_mgfs = np.logaddexp.reduce(exponents, axis=1)
        laws = np.exp(exponents - log_mgfs[:, None])
        numbers = self._pool.number * self._pool.atoms.chances
        low, high = -_LARGEST_LOG_ODDS - log_mgfs.max(), _LARGEST_LOG_ODDS
        for _ in range(_BISECTIONS):
            log_odds = (low + high) / 2
            shows = _logistic(log_odds + log_mgfs)
            is_too_few = (numbers * shows).sum() < self._pool.shown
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
        pool, shows = self._pool.number, _logistic(log_odds)
        numbers = pool * self._pool.atoms.chances
        count_deviation = math.sqrt((numbers * shows * (1 - shows)).sum())
        # A T-cell may have a few antigens that the mean pool hardly has.
        largest = self._terms[numbers * shows > _SELDOM_SHOWN].max(initial=0)
        period = _PERIOD * deviation + _JUMPS * largest
        u = np.arange(_MOST_FREQUENCIES) * (2 * math.pi / period)
        waves = np.array(
            [(laws * np.exp(1j * frequency * self._terms)).sum(axis=1) for frequency in u]
        )
        # The integrand's peak in w moves with u. Off that peak it would only seem to die out.
        centres = -np.angle((waves * (numbers * shows * (1 - shows))).sum(axis=1))
        waves *= np.exp(1j * centres)[:, None]
        alive = (log1p(shows * (waves - 1)).real * numbers).sum(axis=1) > _LOG_NEGLIGIBLE
        # Nearly even atoms make it revive on scales below a step, where the true one is dead.
        alive &= np.logical_and.accumulate(alive | (u < 2 * math.pi))
        size = int(np.flatnonzero(alive)[-1]) + _SPARE_FREQUENCIES
        if size > _MOST_FREQUENCIES / (1 + (theta < 0)) or count_deviation < _LEAST_SCATTER:
            raise NotSmoothError
        spacing = 2 * math.pi / (_ALIAS * count_deviation)
        w = np.arange(-_ANGLES, _ANGLES + 1) * spacing
        turned = waves[:size, None] * np.exp(1j * w)[:, None]
        logs = log1p(shows * (turned - 1)).reshape(-1, shows.size).T
        s = theta + 1j * u[:size, None]
        # 1 / s turns a transform into that of a tail, and this into that of a lattice's tail.
        factors = np.exp(-1j * self._pool.shown * (w + centres[:size, None])) / (2 * np.sinh(s / 2))
        factors[1:] *= 2
        log_choices = -math.log(pool + 1) - betaln(
            pool - self._pool.shown + 1, self._pool.shown + 1
        )
        log_scale = -self._pool.shown * log_t - log_choices
        factors *= spacing / (2 * math.pi * period)
        parts = np.ascontiguousarray(np.hstack([logs.real, logs.imag]))
        moves = shows * ((laws * self._terms).sum(axis=1) - slope)
        peaks = np.column_stack([np.logaddexp(0, log_odds), moves])
        mean -= (numbers * moves).sum()
        return Window(theta, mean, period, log_scale, peaks, parts, factors)


def _logistic(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -log_odds))


@kernel
def _sum_rows(counts: Counts, rows: Floats) -> Floats:
    """counts @ rows, but always added up in the same order."""
    sums, atoms = np.zeros((counts.shape[0], rows.shape[1])), [np.flatnonzero(n) for n in counts]
    for start in range(0, rows.shape[1], _COLUMNS_AT_ONCE):
        for t_cell, present in enumerate(atoms):
            target, own = sums[t_cell, start : start + _COLUMNS_AT_ONCE], counts[t_cell]
            whole = present.size // 4 * 4
            # Four atoms in each pass, which spares three of four trips through the sums.
            for i in range(0, whole, 4):
                a, b, c, d = present[i], present[i + 1], present[i + 2], present[i + 3]
                na, nb, nc, nd = float(own[a]), float(own[b]), float(own[c]), float(own[d])
                ra, rb, rc, rd = rows[a, start:], rows[b, start:], rows[c, start:], rows[d, start:]
                for k in range(target.size):
                    target[k] = target[k] + na * ra[k] + nb * rb[k] + nc * rc[k] + nd * rd[k]
            for atom in present[whole:]:
                count, source = float(own[atom]), rows[atom, start:]
                for k in range(target.size):
                    target[k] += count * source[k]
    return sums


@kernel
def _invert(counts: Counts, window: Window, bounds: Floats, ends: Counts, out: Sides) -> None:
    origin = out.first
    logs, factors, theta, period = window.logs, window.factors, window.theta, window.period
    size, nodes = factors.shape
    lowest, highest = ends[0].min(), ends[1].max()
    angles = np.outer(
        np.arange(size) * (2 * math.pi / period), np.arange(lowest, highest) + (origin - 0.5)
    )
    cosines, sines = np.cos(angles), np.sin(angles)
    served = np.flatnonzero(ends[0] < ends[1])
    for t_cell, sums in zip(served, _sum_rows(counts[served], logs)):  # noqa: B905 (Numba's zip)
        first, stop = ends[0, t_cell], ends[1, t_cell]
        target = np.zeros(stop - first)
        for i in range(size):
            value = 0j
            for j in range(nodes):
                real, phase = sums[i * nodes + j], sums[(size + i) * nodes + j]
                if real > _LOG_UNSEEN:
                    turn = complex(math.cos(phase), math.sin(phase))
                    value += factors[i, j] * math.exp(real) * turn
            cosine, sine = cosines[i, first - lowest :], sines[i, first - lowest :]
            for k in range(target.size):
                target[k] += value.real * cosine[k] + value.imag * sine[k]
        for k in range(target.size):
            bound = math.exp(bounds[t_cell] - theta * (origin + first + k - 0.5))
            upper = target[k] * bound + (theta < 0)
            lower = -target[k] * bound if theta < 0 else 1 - upper
            if lower < min(_NOISE * bound, _LARGEST_NOISE):
                upper, lower = 1.0, 0.0
            out.upper[t_cell, first + k], out.lower[t_cell, first + k] = upper, lower
