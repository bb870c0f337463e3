"""Laws on the lattice, in units of its step: of one term, and of a lump of many small ones.

A law is a first lattice point and masses from there; tails are 1 before their first point.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

LUMP_DEVIATIONS = 13  # To which a lump is followed; a normal law is down to 1e-38 there.
_FROM_MOMENTS = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True)).T.copy()
_NARROW = 1.5  # A variance that six points still hold with hardly any negative mass.
_LEAST_SCALE, _SCALES = 1e-4, 24  # Of the gamma law: a normal one, and the reach of its long side.


class Sides(NamedTuple):
    """A law from both sides, since each keeps the digits of its own end. A row for each T-cell."""

    first: int
    upper: Floats
    """P(X >= k) from the point `first` on; 1 before, and 0 or unknown after."""
    lower_first: int
    lower: Floats
    """P(X < k) from the point `lower_first` on; 0 before, and 1 or unknown after."""


@kernel
def lump(mean: float, variance: float, third: float) -> tuple[int, Floats]:
    """A law with those cumulants: on six points if it is narrow, and else a shifted gamma law."""
    cell = math.floor(mean)
    if variance < _NARROW:
        m, v = mean - cell, variance
        moments = (
            1.0,
            m,
            m * m + v,
            m**3 + 3 * m * v + third,
            m**4 + 6 * m * m * v + 4 * m * third + 3 * v * v,
            m**5 + 10 * m**3 * v + 10 * m * m * third + 15 * m * v * v + 10 * v * third,
        )
        masses = np.zeros(6)
        for i in range(6):
            for power in range(6):
                masses[i] += _FROM_MOMENTS[i, power] * moments[power]
        return cell - 2, masses
    scale = math.copysign(max(abs(third) / (2 * variance), _LEAST_SCALE), third)
    shape, reach = variance / scale**2, LUMP_DEVIATIONS * math.sqrt(variance)
    first = cell - int(reach + _SCALES * max(-scale, 0.0))
    masses = np.zeros(cell + 2 + int(reach + _SCALES * max(scale, 0.0)) - first)
    for i in range(masses.size):
        excess = (first + i - mean) / (scale * shape)
        if excess > -1:
            masses[i] = math.exp((shape - 1) * math.log1p(excess) - shape * excess)
    return first, masses / masses.sum()


@kernel
def spread_term(rate: float, copies: Floats, chances: Floats) -> tuple[int, Floats]:
    """The law of Z W, with each value shared among four points from 0 on; a multiple of 4 long."""
    first = max(1, int(rate * copies[0])) - 1
    masses = np.zeros((max(1, int(rate * copies[-1])) + 6 - first) // 4 * 4)
    for i in range(copies.size):
        cell = max(1, int(rate * copies[i]))
        offset = rate * copies[i] - cell
        outer = chances[i] * offset * (offset - 1.0) / 6
        inner = chances[i] * (offset + 1.0) * (offset - 2.0) / 2
        masses[cell - first - 1] += outer * (2.0 - offset)
        masses[cell - first] += inner * (offset - 1.0)
        masses[cell - first + 1] -= inner * offset
        masses[cell - first + 2] += outer * (offset + 1.0)
    return first, masses


@kernel
def add_moved(out: Floats, tails: Floats, shift: int, masses: Floats, factor: float) -> None:
    """out[k] += factor * the sum of masses[i] * tails[k - shift - i]; tails end in zeros."""
    certain = 0.0
    for i in range(masses.size - 1, -1, -1):
        start, mass = shift + i, factor * masses[i]
        certain += mass
        if 0 < start <= out.size:
            out[start - 1] += certain
        low, high = max(0, start), min(out.size, start + tails.size)
        if low < high:
            target, source = out[low:high], tails[low - start : high - start]
            for k in range(target.size):
                target[k] += mass * source[k]
    target = out[: max(0, min(shift - 1, out.size))]
    for k in range(target.size):
        target[k] += certain
