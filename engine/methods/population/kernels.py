"""The tails of one T-cell's self total, in units of the lattice's step.

Terms that are small beside the step are lumped, and keep their sum's first three cumulants. Each of
the others is convolved in by itself.

A law is a first lattice point and masses from there; tails are 1 before their first point.
"""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.population.repertoire import Counts

_FROM_MOMENTS = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True)).T.copy()


@kernel
def lump(mean: float, variance: float, third: float) -> tuple[int, Floats]:
    """A law with those cumulants: on six points if it is narrow, and else a shifted gamma law."""
    cell = math.floor(mean)
    if variance < 1.5:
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
    scale = math.copysign(max(abs(third) / (2 * variance), 1e-4), third)
    shape, reach = variance / scale**2, 9 * math.sqrt(variance)
    first = cell - int(reach + 24 * max(-scale, 0.0))
    masses = np.zeros(cell + 2 + int(reach + 24 * max(scale, 0.0)) - first)
    for i in range(masses.size):
        excess = (first + i - mean) / (scale * shape)
        if excess > -1:
            masses[i] = math.exp((shape - 1) * math.log1p(excess) - shape * excess)
    return first, masses / masses.sum()


@kernel
def spread_term(rate: float, copies: Floats, chances: Floats) -> tuple[int, Floats]:
    """The law of Z W, with each value shared among four points. Its length divides by four."""
    first = int(rate * copies[0]) - 1
    masses = np.zeros((int(rate * copies[-1]) + 6 - first) // 4 * 4)
    for i in range(copies.size):
        cell = int(rate * copies[i])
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


@kernel
def add_lifelong(counts: Counts, rates: Floats, cumulants: Floats, lumps: Floats) -> None:
    """Add one kind's small terms to each T-cell's lump, and take them out of `counts`."""
    for atom in range(rates.size):
        rate = rates[atom]
        if rate**4 * cumulants[1] < 0.12:  # A fourth cumulant that does not show.
            for t_cell in range(counts.shape[0]):
                if counts[t_cell, atom]:
                    for k in range(3):
                        lumps[t_cell, k] += counts[t_cell, atom] * rate ** (k + 1) * cumulants[k]
                    counts[t_cell, atom] = 0


@kernel
def add_to_tails(
    tails: Floats, first: int, lumps: Floats, terms: Floats, laws: Floats, out: Floats, origin: int
) -> None:
    """Add each T-cell's lifelong total to its row of `tails`, or to the one row that all share.

    A row of `terms` is a large term, in order of T-cells: its T-cell, its rate, and where its law
    of Z begins and ends in `laws`.
    """
    term = 0
    for t_cell in range(out.shape[0]):
        shift, masses = lump(lumps[t_cell, 0], lumps[t_cell, 1], lumps[t_cell, 2])
        while term < terms.shape[0] and terms[term, 0] == t_cell:
            law = slice(int(terms[term, 2]), int(terms[term, 3]))
            moved, other = spread_term(terms[term, 1], laws[0, law], laws[1, law])
            wider = np.zeros(masses.size + other.size - 1)
            for i in range(other.size):
                target = wider[i:]
                for k in range(masses.size):
                    target[k] += other[i] * masses[k]
            shift, masses, term = shift + moved, wider, term + 1
        add_moved(out[t_cell], tails[t_cell % tails.shape[0]], shift + first - origin, masses, 1.0)
