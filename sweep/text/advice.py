"""What to tell users about cells that are not simply done."""

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.engine.cells.checkpoint import FEWEST_EFFECTIVE_SAMPLES
from tcellsweep.storage.schema import Status
from tcellsweep.text.numbers import plural

UNRELIABLE = (
    f"unreliable: fewer than {FEWEST_EFFECTIVE_SAMPLES} effective samples, so the estimate and its "
    "error may be far off. Raise samples, set rel_error, or use method 'exact'."
)

BY_STATUS = {
    Status.PENDING: "pending. A sweep that includes them goes on from any checkpoints.",
    Status.FAILED: "failed. Running the sweep again retries them.",
    Status.MAX_SAMPLES: "stopped at max_samples before reaching rel_error. Raise max_samples.",
    Status.UNDEFINED: "undefined: the method's formula does not apply. Use method 'exact' or 'is'.",
    Status.NO_ANSWER: "without an answer: the method cannot resolve the probability. Try another.",
}


def notes(status: ArrayLike, unreliable: ArrayLike, *, pending: bool = True) -> list[str]:
    """One line for each kind of cell in a cube that needs attention."""
    counts = {text: np.count_nonzero(np.equal(status, s.value)) for s, text in BY_STATUS.items()}
    counts[BY_STATUS[Status.PENDING]] *= pending
    counts[UNRELIABLE] = np.count_nonzero(unreliable)
    return [f"{plural(int(count), 'cell')} {text}" for text, count in counts.items() if count]
