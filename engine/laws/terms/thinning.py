"""Fewer rows that stand for many: the sum of n_i k(z_i) becomes the sum of m_j k(z_j).

A table's cumulant function is such a sum, and k is smooth in a row's size z. Within a bin of sizes,
eight of its own rows with fractional counts can match the first eight moments of all. The error is
then at most 4 n (width / 4)^8 |k's eighth derivative| / 8!, however many rows there were.
"""

import math
from functools import lru_cache

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.peptides import Rows

MOMENTS = 8  # Kept in each bin.
_FEWEST_TO_THIN = 12  # Fewer rows would hardly get fewer.
_MOST_BINS, _ROUNDING = 2**20, 1e-13  # More than any table has rows; of the moments.


def bins_needed(count: float, width: float, derivative: float, tolerance: float) -> int:
    """A power of two, so that many cells share the same bins."""
    bins = (
        width / 4 * (4 * count * derivative / math.factorial(MOMENTS) / tolerance) ** (1 / MOMENTS)
    )
    return 1 << (math.ceil(min(max(bins, 1), _MOST_BINS)) - 1).bit_length()


@lru_cache(maxsize=512)
def thinned(rows: Rows, first: int, stop: int, bins: int) -> tuple[Floats, Floats]:
    """Values and counts that stand for rows.values[first:stop]."""
    values, counts = rows.values[first:stop], rows.counts[first:stop].astype(float)
    cuts = np.unique(np.searchsorted(values, np.linspace(values[0], values[-1], bins + 1)[:-1]))
    for low, high in zip(cuts, [*cuts[1:], values.size], strict=True):
        if high - low >= _FEWEST_TO_THIN:
            counts[low:high] = _matching_counts(values[low:high], counts[low:high])
    return values[counts > 0], counts[counts > 0]


def _matching_counts(values: Floats, counts: Floats) -> Floats:
    from scipy.optimize import nnls

    positions = (2 * values - values[0] - values[-1]) / (values[-1] - values[0])
    moments = np.polynomial.chebyshev.chebvander(positions, MOMENTS - 1).T
    try:
        fewer, residual = nnls(moments, (moments * counts).sum(axis=1))
    except RuntimeError:
        return counts
    return fewer if residual < _ROUNDING * counts.sum() else counts
