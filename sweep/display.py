"""What the summary, the plots and the dashboard all do to fit a grid on a screen."""

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.header import Label


def even_selection(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `count` positions, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def label_text(label: Label) -> str:
    """With the twelve digits that a label has."""
    return label if isinstance(label, str) else f"{label:.12g}"
