"""The tails of one T-cell's self total, in units of the lattice's step.

Terms that are small beside the step are lumped, and keep their sum's first three cumulants. Each of
the others is convolved in by itself. For a pool, with U[j] the tails of the sum of j antigens
chosen among the first i large ones:

    U_i[j] = (1 - j / i) U_(i-1)[j] + (j / i) (U_(i-1)[j - 1], moved by the i-th antigen)

A law is a first lattice point and masses from there; tails are 1 before their first point.
"""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.population.repertoire import Counts

_RAREST_CHOICE = 1e-24  # Of how many large antigens a presenting cell shows.
_PADDING = 4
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
def pool_tails(
    counts: Counts,
    rates: Floats,
    copies: Floats,
    chances: Floats,
    cumulants: Floats,
    shown: int,
    out: Floats,
    origin: int,
) -> None:
    """For each T-cell, the tails of what a presenting cell shows of its pool, from `origin` on."""
    large_from = int(np.searchsorted(rates * cumulants[0], 1.0))
    length = origin + out.shape[1] + 64
    table = np.zeros((0, length))
    for t_cell in range(counts.shape[0]):
        own = counts[t_cell]
        small, large = own[:large_from].sum(), own[large_from:].sum()
        fewest, choices = _hypergeometric(large, small, shown)
        most = fewest + choices.size - 1
        if table.shape[0] <= most:
            table = np.zeros((most + 8, length))
            table[:, :_PADDING] = 1.0
        # After its padding, row j holds the tails from the point 1 on; they are 0 from extents[j].
        extents, seen = np.zeros(most + 1, np.int64), 0
        for atom in range(large_from, rates.size):
            if own[atom]:
                first, masses = spread_term(rates[atom], copies, chances)
                for _ in range(own[atom]):
                    seen += 1
                    _take_in(table, extents, max(1, fewest - (large - seen)), seen, first, masses)
        mean, pair, triple, noise, skew, both = _small_moments(own, rates, cumulants, large_from)
        for j in range(fewest, most + 1):
            r = float(shown - j)
            apart = r * (small - r) / max(1, small - 1)
            third = (
                r * skew + 3 * apart * both + apart * (small - 2 * r) / max(1, small - 2) * triple
            )
            first, masses = lump(r * mean, r * noise + apart * pair, third)
            add_moved(
                out[t_cell],
                table[j, _PADDING : _PADDING + extents[j]],
                first + 1 - origin,
                masses,
                choices[j - fewest],
            )
        for j in range(most + 1):
            table[j, _PADDING : _PADDING + extents[j]] = 0.0


@kernel
def _take_in(
    table: Floats, extents: Counts, fewest: int, seen: int, first: int, masses: Floats
) -> None:
    """One step of the recurrence. It is the hot loop, hence unsigned indices and no views."""
    flat, stride, one = table.ravel(), table.shape[1], np.uint64(1)
    for j in range(min(seen, extents.size - 1), fewest - 1, -1):
        share, row, before = j / seen, np.uint64(j * stride + _PADDING), extents[j]
        end = min(stride - _PADDING, max(before, extents[j - 1] + first + masses.size - 1))
        extents[j] = end
        for k in range(row, row + np.uint64(before)):
            flat[k] *= 1 - share
        for tap in range(0, masses.size, 4):
            a, b = share * masses[tap], share * masses[tap + 1]
            c, d = share * masses[tap + 2], share * masses[tap + 3]
            shift = min(end, first + tap)
            for k in range(row, row + np.uint64(shift)):
                flat[k] += (a + b) + (c + d)
            target, source = row + np.uint64(shift), row - np.uint64(stride + 3)
            for k in range(np.uint64(min(end - shift, extents[j - 1] + 3))):
                i = source + k
                flat[target + k] += (d * flat[i] + c * flat[i + one]) + (
                    b * flat[i + one + one] + a * flat[i + np.uint64(3)]
                )


@kernel
def _hypergeometric(large: int, small: int, shown: int) -> tuple[int, Floats]:
    """The fewest large antigens that are shown but for a rarity, and the chances from there."""
    fewest, most = max(0, shown - small), min(large, shown)
    logs = np.zeros(most - fewest + 1)
    for j in range(fewest, most):
        ratio = (large - j) / (j + 1) * (shown - j) / (small - shown + j + 1)
        logs[j - fewest + 1] = logs[j - fewest] + math.log(ratio)
    chances = np.exp(logs - logs.max())
    kept = np.flatnonzero(chances > _RAREST_CHOICE)
    return fewest + kept[0], chances[kept[0] : kept[-1] + 1] / chances.sum()


@kernel
def _small_moments(
    counts: Counts, rates: Floats, cumulants: Floats, stop: int
) -> tuple[float, float, float, float, float, float]:
    """Of the small antigens' means: three central moments. Then what Z adds, and a cross term."""
    total = first = second = third = 0.0
    for atom in range(stop):
        total += counts[atom]
        first += counts[atom] * rates[atom]
        second += counts[atom] * rates[atom] ** 2
        third += counts[atom] * rates[atom] ** 3
    first, second, third = first / max(total, 1), second / max(total, 1), third / max(total, 1)
    z = cumulants[0]
    return (
        z * first,
        z**2 * max(0.0, second - first**2),
        z**3 * (third - 3 * first * second + 2 * first**3),
        cumulants[1] * second,
        cumulants[2] * third,
        z * cumulants[1] * (third - first * second),
    )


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
