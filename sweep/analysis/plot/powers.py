"""Axes that hold base-10 logarithms, which unlike a log scale reach below 1e-308."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator


class _RoundPowers(MaxNLocator):
    """Whole exponents; and where those are too few, round numbers between them."""

    def __init__(self) -> None:
        super().__init__(nbins=7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=3)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if math.floor(high) - math.ceil(low) >= 2:
            return super().tick_values(vmin, vmax)
        first = math.floor(low)
        if high - low > 0.8:
            multiples = np.outer(10.0 ** np.arange(4), [1, 2, 5] if high - low < 2 else [1, 3])
        else:
            even = MaxNLocator(nbins=5, steps=[1, 2, 5, 10])
            multiples = np.asarray(even.tick_values(10 ** (low - first), 10 ** (high - first)))
        return list(first + np.log10(multiples[multiples > 0]))


def show_powers_of_ten(axis: Axis) -> None:
    axis.set_major_locator(_RoundPowers())
    axis.set_major_formatter(FuncFormatter(_label))


def _label(exponent: float, _: int | None) -> str:
    if abs(exponent - round(exponent)) < 1e-9 < abs(exponent):
        return f"$10^{{{round(exponent)}}}$"
    if -1 < exponent < 2:
        return f"${10**exponent:.6g}$"
    return rf"${10 ** (exponent % 1):.6g} \times 10^{{{math.floor(exponent)}}}$"
