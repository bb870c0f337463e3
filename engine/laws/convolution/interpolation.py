"""From a lattice's tails to P(X >= x) at any x.

The tail at the point k is, to the second order, the true one at k - 1/2. The Euler-Maclaurin
formula takes that to the lattice's own order, and Lagrange's interpolation leads from there to x.
"""

import math
from functools import cache

import numpy as np

from tcellsweep.engine.compiled import NEARLY_ONE, Floats, kernel
from tcellsweep.engine.laws.convolution.tails import EXACT_ORDER, Tails
from tcellsweep.engine.laws.terms.spreading import spread

# sinh(u / 2) / (u / 2) in powers of the second difference: from a sum over points to an integral.
_MIDPOINT = (1, 1 / 24, -17 / 5760, 367 / 967680, -27859 / 464486400, 1295803 / 122624409600)
_BEHIND = EXACT_ORDER // 2 - 1  # Points of an interpolation before its place.
OFF_A_NODE = 1e-30  # The barycentric formula divides by the distance to each.


def tail_weights(position: float, order: int) -> tuple[int, Floats]:
    """A first lattice point, and weights on the tails from there that give P(X >= position)."""
    cell = math.floor(position + 0.5)
    shares = spread(np.array([position + 0.5 - cell + order // 2 - 1]), np.ones(1), 1.0, 16, order)
    return cell - 2 * (order // 2 - 1), np.convolve(shares[:order], midpoint_stencil(order))


def read_tails(tails: Tails, positions: Floats) -> Floats:
    """P(X >= (position - 1/2) * step), to the highest order."""
    low, high = math.floor(positions.min()) - EXACT_ORDER, math.floor(positions.max()) + EXACT_ORDER
    values = _read(tails.between(low, high), midpoint_stencil(EXACT_ORDER), low, positions.ravel())
    return values.reshape(positions.shape)


def tails_of_largest(tails: Tails, count: int, top: int) -> Tails:
    """Of the largest of so many independent totals, up to `top`. It needs ten points more."""
    first = tails.first - 2 * _BEHIND
    own = tails.between(
        first - 2 * _BEHIND,
        max(first + 1, min(top, tails.first + tails.values.size + 2 * _BEHIND)) + 2 * _BEHIND,
    )
    true = at_least_once(np.convolve(own, midpoint_stencil(EXACT_ORDER), "valid"), count)
    values = np.convolve(true, midpoint_stencil(EXACT_ORDER, inverse=True), "valid")
    return Tails(first, values, is_whole=tails.is_whole and first + values.size < top)


def at_least_once(chances: Floats, count: int) -> Floats:
    """1 - (1 - chance)^count. A ripple below 0 stays in proportion."""
    return np.where(
        chances > 0, -np.expm1(count * np.log1p(-np.clip(chances, 0, NEARLY_ONE))), count * chances
    )


@cache
def midpoint_stencil(order: int, inverse: bool = False) -> Floats:
    """Turns the tail at a lattice point k into the true one at k - 1/2, or back."""
    stencil, difference, series = np.zeros(order - 1), np.ones(1), list(_MIDPOINT[: order // 2])
    for k in range(1, len(series)) if inverse else ():
        series[k] = -sum(_MIDPOINT[j] * series[k - j] for j in range(1, k + 1))
    for coefficient in series:
        stencil += coefficient * np.pad(difference, (order - 1 - difference.size) // 2)
        difference = np.convolve(difference, [1, -2, 1])
    return stencil


@kernel
def _read(tails: Floats, stencil: Floats, first: int, positions: Floats) -> Floats:
    """Lagrange's interpolation between the true tails, which lie half a step below their points."""
    true = np.zeros(tails.size)
    for shift in range(stencil.size):
        target, source = true[_BEHIND : tails.size - _BEHIND], tails[shift:]
        for k in range(target.size):
            target[k] += stencil[shift] * source[k]
    weights, values = np.ones(EXACT_ORDER), np.empty(positions.size)
    for j in range(1, EXACT_ORDER):
        weights[j] = -weights[j - 1] * (EXACT_ORDER - j) / j
    for i in range(positions.size):
        cell = math.floor(positions[i])
        offset = max(positions[i] - cell, OFF_A_NODE)
        start = cell - first - _BEHIND
        total = shares = 0.0
        for j in range(EXACT_ORDER):
            share = weights[j] / (offset + (_BEHIND - j))
            total += share * true[start + j]
            shares += share
        values[i] = total / shares
    return values
