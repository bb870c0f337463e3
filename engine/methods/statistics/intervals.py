"""Confidence intervals, from the numbers that a cell stores."""

import math
from collections.abc import Callable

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
    lower, upper = np.array(centre - reach), np.array(np.minimum(centre + reach, 0.0))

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
