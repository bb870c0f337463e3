"""The untilted law of a class total over many scales, as atoms from lattices of several steps.

A total may be all but zero and yet jump far past a threshold. Lattices that are 16 times finer or
coarser take over from the main one through smooth windows, so that sums over the atoms keep the
lattices' order of accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.model.antigens import AntigenClass

_RATIO = 16  # Of neighbouring steps.
_FINER_POINTS = 1536  # Room for two windows, and the range between them.
_MOST_LATTICES = 4  # Each way.
SMOOTH_STEPS = 512  # In the range of a histogram.
_WINDOW_REACH, _CLEAR = 7, 0.75  # Deviations to 1e-12; the share of a lattice before its window.


class Measure(NamedTuple):
    """Each atom stands for a cell of its width."""

    values: Floats
    masses: Floats
    widths: Floats

    @classmethod
    def on_lattice(cls, first: int, masses: Floats, step: float) -> "Measure":
        values = (first + np.arange(masses.size, dtype=np.float64)) * step
        return cls(values, masses, np.full(masses.size, step))

    def below(self, edges: Floats) -> Floats:
        """The mass below each of `edges`, with an atom's spread evenly over its cell."""
        total = np.zeros(edges.size)
        for width in np.unique(self.widths):
            own = self.widths == width
            ends = np.append(self.values[own][0] - width / 2, self.values[own] + width / 2)
            total += np.interp(edges, ends, np.append(0, np.cumsum(self.masses[own])))
        return total


def shows_stairs(step: float, shown: tuple[float, float]) -> bool:
    """Whether a histogram over that range has under three steps for each bin."""
    return step > (shown[1] - shown[0]) / (SMOOTH_STEPS / 4)


def measure_of(
    antigens: AntigenClass,
    step: float,
    order: int,
    top: int,
    shown: tuple[float, float],
    negligible: float,
) -> Measure:
    """The main lattice reaches the point `top`. Finer ones follow until they resolve a histogram
    over the range `shown`, and coarser ones until the tail is `negligible`."""
    extent = shown[1] - shown[0]
    lattices = [_lattice(antigens, step, order, top)]
    for _ in range(_MOST_LATTICES):
        if (width := lattices[0][0].widths[0]) > extent / SMOOTH_STEPS:
            # Where the coarser lattice would show as stairs, the finer one spans the whole range.
            cells = math.ceil(shown[1] / width * _RATIO) if shows_stairs(width, shown) else 0
            stop = max(_FINER_POINTS, cells + _FINER_POINTS // 2)
            if (stop + 3 * _RATIO) * width / _RATIO > lattices[0][2] * _CLEAR:
                stop = _FINER_POINTS
            lattices.insert(0, _lattice(antigens, width / _RATIO, order, stop))
        if abs(lattices[-1][1]) > negligible:
            lattices.append(
                _lattice(
                    antigens, lattices[-1][0].widths[0] * _RATIO, order, max(top, _FINER_POINTS)
                )
            )
    parts, handed_over = [], (-np.inf, 1.0)
    for number, (measure, _, end) in enumerate(lattices):
        # The window is three cells of the coarser lattice wide, and closes before this one ends.
        blur = 3 * _RATIO * measure.widths[0]
        handover = (
            (end - _WINDOW_REACH * blur, blur) if number + 1 < len(lattices) else (np.inf, 1.0)
        )
        window = _rise(measure.values, *handed_over) - _rise(measure.values, *handover)
        parts.append(measure._replace(masses=measure.masses * window))
        handed_over = handover
    return Measure(*map(np.concatenate, zip(*parts, strict=True)))


def _lattice(
    antigens: AntigenClass, step: float, order: int, top: int
) -> tuple[Measure, float, float]:
    """With the tail that it leaves out, and where that begins."""
    parts = antigens.split() if order == 2 else [antigens]  # That order is for masses to draw from.
    tails = tails_of_sum(parts, step, order, top + 1, for_one_cell=True)
    first = min(tails.first - 1, top - 1)
    stop = min(top, max(first + 1, tails.first + tails.values.size))
    measure = Measure.on_lattice(first, tails.masses(first, stop), step)
    return measure, float(tails.between(top, top + 1)[0]), top * step


def _rise(values: Floats, middle: float, width: float) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr((values - middle) / width))
