"""Confidence intervals, from the numbers that a cell stores."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri

from tcellsweep.engine.compiled import Floats


def normal_quantile(level: float) -> float:
    """How many standard errors each side of a two-sided interval spans."""
    return float(ndtri(0.5 + level / 2))


def log10_interval(
    variable: Callable[[str], ArrayLike], level: float, survival: ArrayLike = 1.0
) -> tuple[Floats, Floats]:
    """The base-10 logarithms of an interval's ends; `variable` looks up a cube's by name.

    Weighted estimates get a normal interval for the logarithm. Plain counts get Clopper and
    Pearson's. So does a tilted sample without a hit, since the tilt only makes hits more likely.
    An unreliable weighted estimate has no upper end but 1.
    """
    names = "log10_estimate", "squared_relative_error", "samples", "hits", "theta"
    centre, squared_relative_error, samples, hits, theta = (
        np.asarray(variable(n), float) for n in names
    )
    reach = normal_quantile(level) * np.sqrt(squared_relative_error) / math.log(10)
    reach = np.where(np.isneginf(centre), 0.0, reach)
    lower, upper = (np.array(np.minimum(centre + sign * reach, 0.0)) for sign in (-1, 1))

    # Weights that were never drawn can be any size; only Markov's inequality still holds.
    is_doubtful = (np.asarray(variable("unreliable")) == 1) & (hits > 0)
    lower = np.where(is_doubtful, centre + math.log10((1 - level) / 2), lower)
    upper = np.where(is_doubtful, 0.0, upper)

    counted = (samples > 0) & ~np.isnan(centre) & ((theta == 0) | (hits == 0))
    with np.errstate(all="ignore"):  # Only survivors are trials.
        survivors = np.where(hits > 0, np.round(hits / 10**centre), np.floor(samples * survival))
    trials = np.where(np.less(survival, 1), survivors, samples)
    successes, failures, tail = hits[counted], (trials - hits)[counted], (1 - level) / 2
    low = np.where(successes > 0, betaincinv(np.maximum(successes, 1), failures + 1, tail), 0)
    high = np.where(failures > 0, betaincinv(successes + 1, np.maximum(failures, 1), 1 - tail), 1)
    with np.errstate(divide="ignore"):
        lower[counted], upper[counted] = np.log10(low), np.log10(high)
    return lower, upper


def log10_ratio(
    cells: Mapping[str, Any], alone: Mapping[str, Any], is_alone: Any, level: float
) -> dict[str, Any]:
    """P(z_f) / P(0) from the variables of both: its logarithm, interval, error and flag.

    It is infinite where a thymus leaves self exactly 0, and NaN where self is 0 otherwise.
    """
    own, base = cells["log10_estimate"], alone["log10_estimate"]
    ratio = own - np.where(np.isfinite(base), base, np.nan)
    error = cells["squared_relative_error"] + alone["squared_relative_error"]
    error = np.where(np.isnan(ratio), np.nan, np.where(is_alone, 0.0, error))
    unreliable = (cells["unreliable"] == 1) | (alone["unreliable"] == 1)
    reach = normal_quantile(level) * np.sqrt(error) / math.log(10)
    reach = np.where(unreliable & (reach > 0), np.inf, reach)
    is_perfect = np.isfinite(own) & np.isneginf(base) & (alone["samples"] == 0) & cells["selected"]
    with np.errstate(invalid="ignore"):
        logs = {"ratio": ratio, "lower": ratio - reach, "upper": ratio + reach}
    logs = {name: np.where(is_perfect, np.inf, log) for name, log in logs.items()}
    return logs | {"squared_relative_error": error, "unreliable": unreliable}
