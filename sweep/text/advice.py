"""What to tell users about doubtful input, and about cells that are not simply done."""

import inspect
import warnings
from collections.abc import Callable, Container

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tcellsweep.engine.cells.checkpoint import FEWEST_EFFECTIVE_SAMPLES
from tcellsweep.storage.schema import REASON, Status
from tcellsweep.text.numbers import plural

UNRELIABLE = (
    f"unreliable: fewer than {FEWEST_EFFECTIVE_SAMPLES} effective samples, so the estimate and its "
    "error may be far off. Raise samples, or set rel_error."
)

_BY_STATUS = {
    Status.PENDING: "pending. A sweep that includes them goes on from any checkpoints.",
    Status.FAILED: "failed. Running the sweep again retries them.",
    Status.MAX_SAMPLES: "stopped at max_samples before reaching rel_error. Raise max_samples.",
    Status.UNDEFINED: "undefined: the method's formula does not apply. Use method 'exact' or 'is'.",
    Status.NO_ANSWER: "without an answer: the method cannot resolve the probability. Try another.",
}

EXTINCT = "short of survivors: almost no T-cell leaves the thymus. Raise g_thy, or lower rounds."
BY_REASON = {
    "g_thy_unresolved": (
        "without an answer: no g_thy could be found that deletes that share. It may be too near 0 "
        "or 1, the samples may be too few, or the model may have too few antigens."
    ),
    "g_act_unresolved": (
        "without an answer: no g_act could be found that self reaches so often. p_self may be too "
        "small, the samples may be too few, or the model may have too few antigens."
    ),
    "law_ends": (
        "without an answer: no g_act gives that p_self, because the law of self jumps or ends "
        "there. Where all presenting cells are alike, no survivor reaches g_thy."
    ),
    "no_survivors": EXTINCT,
}

SHORT_OF_PRECISION = (
    "stopped before reaching rel_error. Raise max_samples if that was reached; otherwise what is "
    "left is the error of the sampled T-cells' lattice."
)
UNREACHABLE = (
    "at exactly 0: no T-cell that survives can reach that g_act. Where self alone cannot and "
    "foreign antigen can, discrimination is infinite."
)
NO_VARIABLE_ROWS = (
    "Selection is degenerate with this peptide table: it has no variable rows, so every presenting "
    "cell shows the same peptides, and the thymus has shown a T-cell all that it will meet. Give "
    "the table a column `class`, or make only the most abundant constitutive with constitutive= in "
    "read_peptides or a specification's peptides (--constitutive in `tcellsweep peptides`)."
)


def warn(message: str) -> None:
    """As from the user's own line, however deep in the package it is called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        "tcellsweep",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def by_status(selection: bool) -> dict[Status, str]:
    return _BY_STATUS | ({Status.MAX_SAMPLES: SHORT_OF_PRECISION} if selection else {})


def is_extinct(status: ArrayLike, unreliable: ArrayLike, survival: ArrayLike) -> NDArray[np.bool_]:
    is_doubtful = np.equal(status, Status.NO_ANSWER.value) | np.not_equal(unreliable, 0)
    return np.asarray(is_doubtful & np.less(survival, 0.1))


def notes(
    variable: Callable[[str], ArrayLike], names: Container[object], *, pending: bool = True
) -> list[str]:
    """One line for each kind of cell that needs attention; `variable` looks up a cube's by name."""
    status, unreliable = (np.asarray(variable(name)) for name in ("status", "unreliable"))
    selection, reasons = (
        "survival" in names,
        np.asarray(variable("reason") if "reason" in names else 0),
    )
    status = np.where(reasons, Status.DONE.value, status)  # They have their own lines.
    extinct = is_extinct(status, unreliable, np.asarray(variable("survival") if selection else 1))
    texts = by_status(selection)
    counts = {text: np.count_nonzero((status == s.value) & ~extinct) for s, text in texts.items()}
    counts[texts[Status.PENDING]] *= pending
    counts |= {
        UNRELIABLE: np.count_nonzero(unreliable * ~extinct),
        EXTINCT: np.count_nonzero(extinct),
    }
    for name, text in BY_REASON.items():
        counts[text] = counts.get(text, 0) + np.count_nonzero(reasons == REASON.flags.index(name))
    if selection:
        is_zero = np.equal(variable("log10_estimate"), -np.inf) & np.equal(variable("samples"), 0)
        counts[UNREACHABLE] = np.count_nonzero(is_zero)
    return [f"{plural(int(count), 'cell')} {text}" for text, count in counts.items() if count]
