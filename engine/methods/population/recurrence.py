"""The law of what a presenting cell shows of a pool, in units of the lattice's step.

The small antigens are lumped. With U[j] the tails of the sum of j antigens chosen among the first i
large ones:

    U_i[j] = (1 - j / i) U_(i-1)[j] + (j / i) (U_(i-1)[j - 1], moved by the i-th antigen)

That costs a step for each large antigen. Newton's identities give the same U at a cost that grows
with the antigens' size and not their number, so they take all but the few largest. With p[k] the
law of k times one of the n antigens:

    U[j] = the sum over k of (-1)^(k-1) (n / j) C(n, j - k) / C(n, j) (U[j - k], moved by p[k])
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.convolution.tails import LOST_DIGITS, convolve
from tcellsweep.engine.methods.population.atoms import Counts
from tcellsweep.engine.methods.population.lumps import Sides, add_moved, lump, spread_term
from tcellsweep.engine.methods.population.pool import Pool

_RAREST = 1e-24  # Less likely choices of antigens are left out.
_BAND_FALL, _NARROWEST_BAND = 1e-2, 16  # Of a law's tail within a band; and points.
_MOST_CUTS = 10  # Of one row, that come near what may be left out.
_SMALL_CHANCE = 1e-4  # Below it, the lower tail is summed by itself.
_PADDING = 4  # Ones before a row, for the four points of a term.
_OVERHANG = 64  # Points by which a lump can reach below 0.
_DEVIATIONS, _SPARE_ROWS, _SELDOM = 10, 8, 0.1  # Roughly U's rows, and the atoms that count.
_STEP_COST, _SUM_COST, _UNIT_COST = 5, 20, 500  # Measured; see `Responses.work`.
_SHORTER_ROWS = 3  # Times the largest antigen's share of a row that Newton's sums fill.
_LOST_BY_A_TERM, _TILTED_TERMS = 11 / 30, 10  # Fourth cumulant on four points; terms a tilt adds.


class Repeats(NamedTuple):
    """The law of k + 1 draws of atom a begins at firsts[k, a], and ends[k, a : a + 2] bound it."""

    firsts: Counts
    ends: Counts
    masses: Floats


class Banded(NamedTuple):
    """A law from the point 0 on. Band i lies between ends[i : i + 2]."""

    masses: Floats
    tails: Floats
    ends: Counts
    bounds: Floats
    """On the mass of each band and of all after it."""


class Recurrence:
    neglected = 10 * _RAREST
    """A bound on the absolute error of a tail."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        large, shown = pool.large, pool.large * pool.share
        rows = shown + _DEVIATIONS * math.sqrt(shown) + _SPARE_ROWS
        most = math.ceil(math.log(_RAREST / (1 + shown)) / math.log(min(pool.share, 0.5)))
        terms = math.ceil(max(1, min(most, rows)))
        atoms, cost = _left_to_newton(pool, rows, terms)
        laws = (pool.atoms.rates[:atoms], pool.copies, pool.chances)
        self._repeats = _repeats(*laws, terms + 1 if atoms else 0)
        self.work = rows * cost / _UNIT_COST
        self.lost_fourth_cumulant = (
            _LOST_BY_A_TERM * (shown + min(_TILTED_TERMS, large)) + pool.lumped_fourth_moment
        )

    def fill(self, counts: Counts, out: Sides) -> None:
        pool = self._pool
        laws = pool.atoms.rates, pool.copies, pool.chances, pool.cumulants
        _fill(counts, *laws, pool.shown, self._repeats, out)


def _left_to_newton(pool: Pool, rows: float, terms: int) -> tuple[int, float]:
    """How many of the first atoms, and then the multiplications for each entry of U."""
    numbers = pool.number * pool.atoms.chances * (pool.sizes >= 1)
    after = np.cumsum(numbers[::-1])[::-1] - numbers
    largest = pool.sizes[after + numbers > _SELDOM].max(initial=1)
    sizes = np.minimum(pool.sizes, largest)
    # Smaller antigens also give shorter rows.
    lengths = np.minimum(1, _SHORTER_ROWS * sizes / largest)
    sums = np.minimum(np.arange(1, terms + 1), 3).sum() / 2 * sizes + _SUM_COST * terms
    # Newton's sums cancel, unless few are chosen.
    costs = np.where(pool.large - after > 4 * rows, sums * lengths + _STEP_COST * after, np.inf)
    best, steps = int(np.argmin(costs)), _STEP_COST * pool.large
    return (best + 1, float(costs[best])) if costs[best] < steps else (0, steps)


@kernel
def _fill(
    counts: Counts,
    rates: Floats,
    copies: Floats,
    chances: Floats,
    cumulants: Floats,
    shown: int,
    repeats: Repeats,
    out: Sides,
) -> None:
    large_from = int(np.searchsorted(rates * cumulants[0], 1.0))
    steps_from = repeats.firsts.shape[1] if repeats.masses.size else large_from
    length = out.first + out.upper.shape[1] + _OVERHANG
    for t_cell in range(counts.shape[0]):
        own = counts[t_cell]
        small, large = own[:large_from].sum(), own[large_from:].sum()
        fewest, choices = _hypergeometric(large, small, shown)
        # After its padding, row j holds the tails from the point 1 on; they are 0 from extents[j].
        table = np.zeros((fewest + choices.size, length))
        table[:, :_PADDING], extents = 1.0, np.zeros(table.shape[0], np.int64)
        seen = own[large_from:steps_from].sum()
        if seen > 0:
            _by_newton(table, extents, own[:steps_from], large_from, repeats, fewest, choices)
        for atom in range(steps_from, rates.size):
            if own[atom]:
                first, masses = spread_term(rates[atom], copies, chances)
                for _ in range(own[atom]):
                    seen += 1
                    _take_in(table, extents, max(1, fewest - (large - seen)), seen, first, masses)
        mean, pair, triple, noise, skew, both = _small_moments(own, rates, cumulants, large_from)
        parts = []
        for j in range(fewest, extents.size):
            r = float(shown - j)
            apart = r * (small - r) / max(1, small - 1)
            third = (
                r * skew + 3 * apart * both + apart * (small - 2 * r) / max(1, small - 2) * triple
            )
            first, masses = lump(r * mean, r * noise + apart * pair, third)
            tails = table[j, _PADDING : _PADDING + extents[j]]
            parts.append((first + 1 - out.first, masses * choices[j - fewest], tails))
        _mix(parts, out.upper[t_cell], out.lower[t_cell])


@kernel
def _mix(parts: list[tuple[int, Floats, Floats]], upper: Floats, lower: Floats) -> None:
    """Each part is a lump's shift and masses, and the tails that it moves."""
    for shift, masses, tails in parts:
        add_moved(upper, tails, shift, masses, 1.0)
    lower[:] = 1 - upper
    end = np.argmax(np.append(lower, 1.0) > _SMALL_CHANCE)
    lower[:end] = 0.0
    for shift, masses, tails in parts:
        if shift < end:
            below = np.ones(end - shift)
            below[: tails.size] -= tails[: below.size]
            below[np.abs(below) < LOST_DIGITS] = 0.0
            convolve(masses, below, max(0, -shift), lower[max(0, shift) : end])


@kernel
def _by_newton(
    table: Floats,
    extents: Counts,
    counts: Counts,
    large_from: int,
    repeats: Repeats,
    fewest: int,
    choices: Floats,
) -> None:
    n, laws = counts[large_from:].sum(), []
    present = large_from + np.flatnonzero(counts[large_from:])
    for k in range(min(repeats.firsts.shape[0], extents.size - 1)):
        ends, firsts = repeats.ends[k], repeats.firsts[k]
        masses = np.zeros((firsts[present] + ends[present + 1] - ends[present]).max())
        for atom in present:
            target = masses[firsts[atom] :]
            for i in range(ends[atom + 1] - ends[atom]):
                target[i] += counts[atom] / n * repeats.masses[ends[atom] + i]
        laws.append(_in_bands(masses))
    for j in range(1, min(extents.size, n + 1)):
        factor, chance = n / (n - j + 1), choices[max(0, j - fewest) :].sum()
        least = _RAREST / (extents.size * chance)
        for k in range(1, min(j, len(laws)) + 1):
            before = table[j - k, _PADDING : _PADDING + extents[j - k]]
            size = _add_sum(table[j, _PADDING:], laws[k - 1], before, factor, least / _MOST_CUTS)
            extents[j], factor = max(extents[j], size), -factor * (j - k) / (n - j + k + 1)
            if abs(factor) < least:
                break


@kernel
def _in_bands(masses: Floats) -> Banded:
    bounds, starts = np.cumsum(np.abs(masses[::-1]))[::-1], [0]
    for i in range(0, masses.size, _NARROWEST_BAND):
        if bounds[i] < _BAND_FALL * bounds[starts[-1]]:
            starts.append(i)
    firsts, tails = np.array(starts), np.cumsum(masses[::-1])[::-1][1:].copy()
    return Banded(masses, tails, np.append(firsts, masses.size), bounds[firsts])


@kernel
def _add_sum(out: Floats, law: Banded, tails: Floats, factor: float, least: float) -> int:
    """Add a multiple of their sum's tails, and say how far those reach.

    Each band meets only the tails that give more than `least` with it: most products are far less.
    """
    reach, cut = 0, 0
    for band in range(law.bounds.size - 1, -1, -1):
        first, stop, bound = law.ends[band], law.ends[band + 1], abs(factor) * law.bounds[band]
        if bound > least:
            while cut < tails.size and abs(tails[cut]) * bound > least:
                cut += 1
            convolve(factor * law.masses[first:stop], tails[:cut], 0, out[first : stop + cut])
            reach = max(reach, stop - 1 + cut)
    known = min(out.size, law.tails.size, reach)
    out[:known] += factor * law.tails[:known]
    return min(reach, out.size)


@kernel
def _repeats(rates: Floats, copies: Floats, chances: Floats, most: int) -> Repeats:
    firsts, ends = (
        np.zeros((most, rates.size), np.int64),
        np.zeros((most, rates.size + 1), np.int64),
    )
    terms = [spread_term(rate, copies, chances) for rate in rates]
    laws, masses, end = [np.ones(1) for _ in rates], [np.empty(0)], 0
    for k in range(most):
        ends[k, 0] = end
        for atom, (first, term) in enumerate(terms):
            wider = np.zeros(laws[atom].size + term.size - 1)
            convolve(term, laws[atom], 0, wider)
            laws[atom], end = wider, end + wider.size
            firsts[k, atom], ends[k, atom + 1] = (k + 1) * first, end
            masses.append(wider)
    joined, end = np.empty(end), 0
    for law in masses:
        joined[end : end + law.size], end = law, end + law.size
    return Repeats(firsts, ends, joined)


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
                far = d * flat[i] + c * flat[i + one]
                flat[target + k] += far + (b * flat[i + one + one] + a * flat[i + np.uint64(3)])


@kernel
def _hypergeometric(large: int, small: int, shown: int) -> tuple[int, Floats]:
    """The fewest large antigens that are shown but for a rarity, and the chances from there."""
    fewest, most = max(0, shown - small), min(large, shown)
    logs = np.zeros(most - fewest + 1)
    for j in range(fewest, most):
        ratio = (large - j) / (j + 1) * (shown - j) / (small - shown + j + 1)
        logs[j - fewest + 1] = logs[j - fewest] + math.log(ratio)
    chances = np.exp(logs - logs.max())
    kept = np.flatnonzero(chances > _RAREST)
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
