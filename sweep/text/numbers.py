"""Counts, durations, labels and probabilities as text, and thinning a grid to fit a screen."""

import math

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.layout import Label


def even_selection(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `count` positions, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def label_text(label: Label) -> str:
    """With the twelve digits that a label has."""
    return str(label) if isinstance(label, str | int | np.integer) else f"{label:.12g}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def format_probability(log10: float, digits: int = 6) -> str:
    """A probability in scientific notation, also where it would underflow."""
    if not math.isfinite(log10):
        return "0" if log10 < 0 else "nan"
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"
