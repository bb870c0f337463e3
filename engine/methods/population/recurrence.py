"""The tails of what a presenting cell shows of a pool, in units of the lattice's step.

The small antigens are lumped. With U[j] the tails of the sum of j antigens chosen among the first i
large ones:

    U_i[j] = (1 - j / i) U_(i-1)[j] + (j / i) (U_(i-1)[j - 1], moved by the i-th antigen)
"""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.population.kernels import add_moved, lump, spread_term
from tcellsweep.engine.methods.population.repertoire import Counts

_RAREST_CHOICE = 1e-24  # Of how many large antigens a presenting cell shows.
_PADDING = 4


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
                if own[atom] > 2 * most:
                    _take_in_many(table[: most + 1], extents, seen, own[atom], first, masses)
                    seen += own[atom]
                    continue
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
            tails = table[j, _PADDING : _PADDING + extents[j]]
            add_moved(out[t_cell], tails, first + 1 - origin, masses, choices[j - fewest])
        for j in range(most + 1):
            table[j, _PADDING : _PADDING + extents[j]] = 0.0


@kernel
def _take_in_many(
    table: Floats, extents: Counts, seen: int, count: int, first: int, masses: Floats
) -> None:
    """`count` equal antigens at once, so that a huge pool costs no more than a large one."""
    rows = extents.size
    chances = np.zeros((rows, rows))  # Of j that are chosen, that k are among the new ones.
    for j in range(rows):
        fewest, likely = _hypergeometric(count, seen, j)
        chances[j, fewest : fewest + likely.size] = likely
    moved = table.copy()
    for j in range(rows):
        table[j, _PADDING:] *= chances[j, 0]
    for k in range(1, rows):
        if chances[:, k:].any():
            _take_in(moved, extents, k, 0, first, masses)
            for j in range(k, rows):
                target, source = table[j, _PADDING:], moved[j, _PADDING:]
                for i in range(extents[j]):
                    target[i] += chances[j, k] * source[i]


@kernel
def _take_in(
    table: Floats, extents: Counts, fewest: int, seen: int, first: int, masses: Floats
) -> None:
    """One step of the recurrence. With `seen` 0, every row is the one before, moved.

    It is the hot loop, hence unsigned indices and no views.
    """
    flat, stride, one = table.ravel(), table.shape[1], np.uint64(1)
    for j in range(min(seen or extents.size, extents.size - 1), fewest - 1, -1):
        share, row, before = j / (seen or j), np.uint64(j * stride + _PADDING), extents[j]
        end = min(stride - _PADDING, max(before, extents[j - 1] + first + masses.size - 1))
        extents[j] = end
        for k in range(row, row + np.uint64(before)):
            flat[k] *= 1 - share
        for tap in range(0, masses.size, 4):
            a, b = share * masses[tap], share * masses[tap + 1]
            c, d = share * masses[tap + 2], share * masses[tap + 3]
            # Few copies can put a term's first point below 0.
            shift, back = min(end, max(0, first + tap)), max(0, -first - tap)
            for k in range(row, row + np.uint64(shift)):
                flat[k] += (a + b) + (c + d)
            target, source = row + np.uint64(shift), row - np.uint64(stride + 3 - back)
            length = min(end - shift, extents[j - 1] + 3 - back, stride - _PADDING - back)
            for k in range(np.uint64(length)):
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
