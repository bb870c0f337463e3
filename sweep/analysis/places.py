"""Where the values of a coordinate stand on the x axis of a picture or a page."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.storage.layout import MODEL
from tcellsweep.text.numbers import even_selection

FEW_MODELS = 10  # So many can each have a colour and a name.
_MOST_NAMES = 24


class Scale(NamedTuple):
    places: NDArray[Any]
    """One for each value; NaN where a model has none."""
    is_logarithmic: bool
    names: dict[float, str]
    """The places that no number describes."""
    span: tuple[float, float] | None
    """Of the finite numbers, if there are any."""


def scale_of(name: str, values: NDArray[Any]) -> Scale:
    """Names stand side by side as they come, and infinity a little apart from the last number."""
    if name == MODEL or values.dtype.kind not in "fiu":
        order = {value: i for i, value in enumerate(dict.fromkeys(values.tolist()))}
        texts = [str(value) or "none" for value in order]
        names = {float(i): texts[i] for i in even_selection(len(texts), _MOST_NAMES)}
        return Scale(np.array([order[v] for v in values.tolist()], float), False, names, None)
    finite = np.unique(values[np.isfinite(values)])
    span = (float(finite[0]), float(finite[-1])) if finite.size else None
    # Among many whole numbers the small ones repeat, which shows how they were drawn.
    spread = (
        np.unique(np.quantile(values[np.isfinite(values)], np.linspace(0, 1, 21)))
        if finite.size > 50
        else finite
    )
    (low, high), is_log = span or (0, 0), _is_logarithmic(spread)
    is_log |= name == "tau_f" and low < high  # Potency is read as a power of it.
    if not np.isinf(values).any():
        return Scale(values, is_log, {}, span)
    apart = high * (high / low) ** 0.3 if is_log else high + 0.3 * (high - low or high or 1)
    return Scale(np.where(np.isinf(values), apart, values), is_log, {apart: infinity(name)}, span)


def has_doses_by_ratio(z_f: NDArray[Any]) -> bool:
    """Then they are drawn on a logarithmic axis, which has no place for z_f = 0."""
    return scale_of("z_f", z_f[z_f > 0]).is_logarithmic


def default_against(models: int, differing: list[str]) -> list[str]:
    """What to draw models against: a few by their labels, and many by what differs."""
    return differing if len(differing) == 1 or (differing and models > FEW_MODELS) else [MODEL]


def infinity(name: str) -> str:
    return (PARAMETERS[name].at_infinity if name in PARAMETERS else "") or "∞"


def _is_logarithmic(values: NDArray[Any]) -> bool:
    """Whether sorted values are spread more evenly by ratio than by difference."""
    if values.size == 2:  # Only two small probabilities need it.
        return bool(0 < 100 * values[0] <= values[1] < 1)
    if values.size < 3 or values.min() <= 0 or values.max() < 30 * values.min():
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / abs(ratios.mean()) < steps.std() / abs(steps.mean()))
