"""The tails of the sum of whole classes, by direct convolution of their terms' tails."""

from collections.abc import Iterable
from functools import lru_cache

from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.laws.convolution.row_tails import row_tails
from tcellsweep.engine.laws.convolution.tails import (
    LOWEST_TOTAL,
    MOST_POINTS,
    Tails,
    add,
    add_many,
    nothing,
)
from tcellsweep.engine.laws.convolution.term_tails import term_tails
from tcellsweep.engine.laws.terms.saddlepoint import bulk_of
from tcellsweep.engine.model.antigens import AntigenClass

_ADDITIONS = 16  # Doublings of a class, as a first guess.


def tails_of_sum(
    classes: Iterable[AntigenClass],
    step: float,
    order: int,
    top: int,
    *,
    for_one_cell: bool = False,
    as_masses: bool = False,
) -> Tails:
    """Known at least up to the lattice point `top`.

    `for_one_cell` saves the work on terms beyond it, but lets the last bits depend on `top`.
    """
    low, _ = bulk_of(classes := list(classes), LOWEST_TOTAL)
    # Each round of additions loses some top points, and a table has a round for each halving.
    rounds = sum(c.count.bit_length() for c in classes if c.rows)
    length = max(0, top - int(low / step)) + (_ADDITIONS + 3 * rounds) * order
    while length <= MOST_POINTS:
        total, reach = nothing(as_masses), length if for_one_cell else MOST_POINTS
        for c in classes:
            if c.rows:
                total = add(total, _rows(c, step, order, length, reach, as_masses), length)
            else:
                term = term_tails(c, step, order, reach, as_masses)
                total = add_many(total, term, c.count, length)
        if total.top >= top:
            return total
        length += max(length // 4, int(top - total.top))
    raise TooFineError


_rows = lru_cache(maxsize=16)(row_tails)
