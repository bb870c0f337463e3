"""The tails of the total of a table's rows. Every row counts at its own size.

Rows within a factor of two share their quadrature: W is put on a lattice of its own, whose step
gives the largest of them one step of the total's. Random copy numbers get a few nodes. Both err no
more than the total's lattice, and less at a shorter step, so a comparison of two steps sees them.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.laws.convolution.tails import (
    EXACT_ORDER,
    Tails,
    add,
    add_many,
    nothing,
    tails_of_atoms,
)
from tcellsweep.engine.laws.convolution.term_tails import term_tails
from tcellsweep.engine.model.antigens import AntigenClass

_FEWEST_RATES = 6  # Steps of W's lattice. Rows that would do with fewer are all one block.
_MOST_ATOMS = 2**28  # In all rows; several seconds.


def row_tails(
    table: AntigenClass, step: float, order: int, length: int, reach: int, as_masses: bool
) -> Tails:
    """At no more than `length` points. Terms are followed up to the point `reach`."""
    assert table.rows is not None
    means, counts = table.rows.values, table.rows.counts
    cap, unit = table.stimulation.largest, table.scale / step
    octaves = np.ceil(np.log2(np.maximum(means * unit * cap / _FEWEST_RATES, 1.0)))
    ends = [0, *np.flatnonzero(np.diff(octaves)) + 1, means.size]
    blocks = [_block(table, means[a:b], unit, reach) for a, b in pairwise(ends)]
    if sum(sizes.size * rates.size for sizes, _, rates, _ in blocks) > _MOST_ATOMS:
        raise TooFineError
    parts = [
        _sum_rows(*block, counts[a:b], reach, order, length, as_masses)
        for block, (a, b) in zip(blocks, pairwise(ends), strict=True)
    ]
    while len(parts) > 1:
        parts = [add(*pair, length) for pair in zip(parts[::2], parts[1::2], strict=False)] + (
            parts[-1:] if len(parts) % 2 else []
        )
    return parts[0]


def _block(
    table: AntigenClass, means: Floats, unit: float, reach: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's values of Z, in steps at a rate of 1, and their chances; W's atoms and masses."""
    cap = table.stimulation.largest
    values, chances = table.copies.quadratures(means / table.copies.mean, 1 / (unit * cap))
    sizes = values * unit
    # A power of two, so that other blocks and steps can use the same lattice.
    spacing = cap / _FEWEST_RATES / _power_of_two(sizes.max() * cap / _FEWEST_RATES)
    needed = (reach + 2 * EXACT_ORDER) / (
        table.row(means[0], 1).copies.smallest_likely * unit * spacing
    )
    one_copy = replace(table.one_copy, cap=cap)
    law = term_tails(one_copy, spacing, EXACT_ORDER, _power_of_two(needed + 2 * EXACT_ORDER))
    masses = -np.diff(law.values, prepend=1.0, append=0.0)
    return sizes, chances, (law.first - 1.0 + np.arange(masses.size)) * spacing, masses


def _power_of_two(least: float) -> int:
    return 1 << (max(1, math.ceil(least)) - 1).bit_length()


@kernel
def _sum_rows(
    sizes: Floats,
    chances: Floats,
    rates: Floats,
    masses: Floats,
    counts: NDArray[np.int64],
    reach: int,
    order: int,
    length: int,
    as_masses: bool,
) -> Tails:
    """Partial sums of equally many rows are added, since each addition loses a few top points."""
    stack = [nothing(as_masses)]
    for row in range(counts.size):
        values = np.outer(sizes[row], rates).ravel()
        highest = min(values.max(), reach + 2.0 * order)
        shares = np.outer(chances[row], masses).ravel()
        term = tails_of_atoms(values, shares, highest, order, as_masses)
        if highest < values.max():
            term = Tails(term.first, term.values[: reach - 1], False, as_masses)
        part, merged = add_many(stack[0], term, counts[row], length), row + 1
        while len(stack) > 1 and (merged % 2 == 0 or row + 1 == counts.size):
            part, merged = _without_zeros(add(part, stack.pop(), length)), merged // 2
        stack.append(part)
    return stack[-1]


@kernel
def _without_zeros(tails: Tails) -> Tails:
    """Many small rows could reach much further than a float can tell."""
    size = tails.values.size
    while tails.is_whole and size and abs(tails.values[size - 1]) < TINY:
        size -= 1
    return Tails(tails.first, tails.values[:size], tails.is_whole, tails.are_masses)
