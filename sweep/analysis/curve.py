"""Reading between the computed points of one curve, and never beyond them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import Floats

_SHARPER = 1.5  # A bend is a mean over two steps, and may be gathered in one of them.
# Of the bends around a step: an S has none at its middle, and few strong antigens make ripples.
_BEND_WEIGHTS = 0.5, 1, 1, 1, 1, 0.5
_LEVEL = 0.05  # A step with less of its neighbour's slope is a plateau, as at P = 1.
_SATURATED = 1e-6  # Nearer to 1, what a probability lacks of it is mostly the method's own error.


class Reading(NamedTuple):
    value: float = math.nan
    error: float = math.nan
    unreliable: bool = False
    slope: float = math.nan
    """Of the curve, where it was read."""
    lacking: str = ""
    """Without a value: "lower", "higher" or "finer" x, or any that are "computed"."""


class Curve:
    """Straight lines through y at rising x. Points with a NaN, or a repeated x, are passed over.

    The errors of neighbours are added as if they went the same way, as they do where cells share
    their samples. To that comes the line's own error, which the curve's bend shows.
    """

    def __init__(self, x: Floats, y: Floats, errors: Floats, unreliable: NDArray[Any]) -> None:
        known = np.flatnonzero(~np.isnan(y))
        known = known[np.unique(x[known], return_index=True)[1]]
        self._x, self._y, self._errors, self._unreliable = (
            values[known] for values in (x, y, errors, unreliable)
        )

    def at(self, x: float) -> Reading:
        if not self._x.size:
            return Reading(lacking="computed")
        after = int(np.searchsorted(self._x, x))
        if after == self._x.size or x < self._x[0]:
            return Reading(lacking="higher" if after == self._x.size else "lower")
        if self._x[after] == x:
            slopes = [self._slope(i) for i in (after, after + 1) if 0 < i < self._x.size]
            slope = next(filter(math.isfinite, slopes), math.nan)
            return Reading(self._y[after], self._errors[after], self._unreliable[after], slope)
        if not math.isfinite(slope := self._slope(after)):
            return Reading(lacking="finer")
        pair = slice(after - 1, after + 1)
        value, error = (np.interp(x, self._x[pair], v[pair]) for v in (self._y, self._errors))
        error = math.hypot(error, self._sag(after, x))
        return Reading(value, error, bool(self._unreliable[pair].any()), slope)

    def crossing(self, level: float, *, falling: bool) -> Reading:
        """The first x at which the curve reaches `level`."""
        reached = self._y <= level if falling else self._y >= level
        if not reached.any():
            return Reading(lacking="higher" if reached.size else "computed")
        after = int(np.argmax(reached))
        x = self._x[after]
        if self._y[after] != level:
            if after == 0:
                return Reading(lacking="lower")
            if not math.isfinite(slope := self._slope(after)):
                return Reading(lacking="finer")
            x = max(self._x[after - 1], x - (self._y[after] - level) / slope)
        found = self.at(x)
        steepness = abs(found.slope)
        return found._replace(value=x, error=found.error / steepness if steepness else math.inf)

    def step_to(self, level: float) -> Reading:
        """For a curve that rises to `level` from -inf or to inf: anywhere within that step."""
        after = int(np.argmax(self._y >= level))
        low, high = self._x[after - 1 : after + 1]
        if not low:
            return Reading(lacking="lower")
        middle = math.sqrt(low * high)
        unreliable = bool(self._unreliable[after - 1 : after + 1].any())
        return Reading(middle, (high - middle) / 2, unreliable)

    def end(self) -> Reading:
        """For a curve that drops to exactly 0: its first such x, which may be a step too far."""
        after = int(np.argmax(np.isneginf(self._y)))
        if not after or self._unreliable[after]:
            return Reading(lacking="finer")
        return Reading(self._x[after], self._x[after] - self._x[after - 1])

    def _sag(self, after: int, x: float) -> float:
        """How far the curve may be from the line between the point `after` and the one before."""
        distances = np.abs(self._x[after - 1 : after + 1] - x)
        middles = enumerate(_BEND_WEIGHTS, after - len(_BEND_WEIGHTS) // 2)
        bends = (weight * self._bend(i, after) for i, weight in middles if 0 < i < self._x.size - 1)
        known = list(filter(math.isfinite, bends))
        sag = _SHARPER * max(known, default=0.0) * distances.prod()
        steepness = abs(self._slope(after))
        beside = [abs(self._slope(i)) for i in (after - 1, after + 1) if 0 < i < self._x.size]
        if sum(_LEVEL * steepness <= other < math.inf for other in beside) == 2:
            return float(sag)
        # Nothing shows how it bends at an end or off a plateau: it could be anywhere between.
        return float(max(sag, steepness * distances.max() / 2))

    def _slope(self, after: int) -> float:
        rise = float(self._y[after]) - float(self._y[after - 1])
        return rise / float(self._x[after] - self._x[after - 1])

    def _bend(self, middle: int, after: int) -> float:
        """Half of the second derivative's size, as it may be in the step to the point `after`."""
        change = self._slope(middle + 1) - self._slope(middle)
        span = self._x[middle + 1] - self._x[middle - 1]
        if middle in (after - 1, after):  # A long step beside it would hide a knee within it.
            span = min(span, 2 * (self._x[after] - self._x[after - 1]))
        return abs(change) / float(span)


def least_foreign(
    z_f: Floats, logs: Floats, errors: Floats, unreliable: NDArray[Any], p_self: float, ratio: float
) -> Reading:
    """Where a calibrated curve, which by definition starts at `p_self`, is `ratio` times that."""
    if ratio * p_self > 1:
        return Reading(lacking="possible")
    if np.isnan(logs).all():
        return Reading(lacking="computed")
    start = 0.0, math.log10(p_self), 0.0, False
    curve = Curve(*map(np.append, start, (z_f, logs, errors, unreliable)))
    found = curve.crossing(start[1] + math.log10(ratio), falling=False)
    return _along_z_f(found, logs)


def dose_for(
    z_f: Floats, logs: Floats, errors: Floats, unreliable: NDArray[Any], p_self: float, level: float
) -> Reading:
    """Where a dose-response curve first reaches `level`. `p_self` is its start, or NaN.

    A known antigen shifts the law of self, so the probit is straight as far as that law is normal.
    """
    from scipy.special import ndtri, ndtri_exp

    if np.isnan(logs).all():
        return Reading(lacking="computed")
    start = 0.0, math.log10(p_self), 0.0, False
    z_f, logs, errors, unreliable = map(np.append, start, (z_f, logs, errors, unreliable))
    if (logs[z_f == 0] >= math.log10(level)).any():
        return Reading(lacking="needed")
    natural = logs * math.log(10)
    is_saturated = natural > -min(_SATURATED, (1 - level) / 2)
    probits = ndtri_exp(np.where(is_saturated, 0, natural))
    with np.errstate(invalid="ignore"):
        stretch = math.log(10) * math.sqrt(2 * math.pi) * np.exp(natural + probits**2 / 2)
        curve = Curve(z_f, probits, errors * stretch, unreliable)
    found = curve.crossing(target := float(ndtri(level)), falling=False)
    return _along_z_f(curve.step_to(target) if found.lacking == "finer" else found, logs)


def _along_z_f(found: Reading, logs: Floats) -> Reading:
    if found.lacking == "higher" and np.isnan(logs[-1]):
        return Reading(lacking="computed")
    return found._replace(lacking=found.lacking and f"{found.lacking} z_f")
