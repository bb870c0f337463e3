"""The cumulants of one term Z W under a tilt t, as a sum over the nodes of a quadrature rule:

    log E exp(t Z W) = log of the sum over the nodes of mass * exp(K_Z(t * rate)).

Every step of the search for a tilt needs them, and so they are compiled.
"""

import math

import numpy as np

from tcellsweep.engine.compiled import LEAST_EXPONENT, Floats, kernel


@kernel
def tilted_moments(
    rates: Floats, log_masses: Floats, given_rate: Floats
) -> tuple[Floats, float, float, float]:
    """The nodes' tilted masses, and the first three cumulant derivatives of Z W."""
    masses = np.empty(rates.size)
    peak = -math.inf
    for i in range(rates.size):
        masses[i] = log_masses[i] + given_rate[0, i]
        peak = max(peak, masses[i])
    total = mean = variance = 0.0
    for i in range(rates.size):
        masses[i] = math.exp(max(masses[i] - peak, LEAST_EXPONENT))  # Subnormal numbers are slow.
        total += masses[i]
    for i in range(rates.size):
        masses[i] /= total
        mean += masses[i] * rates[i] * given_rate[1, i]
    for i in range(rates.size):
        deviation = rates[i] * given_rate[1, i] - mean
        variance += masses[i] * (deviation**2 + rates[i] ** 2 * given_rate[2, i])
    return masses, peak + math.log(total), mean, variance


@kernel
def fixed_moments(
    rates: Floats, log_masses: Floats, copies: float, tilt: float
) -> tuple[Floats, float, float, float]:
    """The same for a Z that always equals `copies`, whose K_Z is a straight line."""
    given_rate = np.zeros((3, rates.size))
    for i in range(rates.size):
        given_rate[0, i], given_rate[1, i] = copies * (tilt * rates[i]), copies
    return tilted_moments(rates, log_masses, given_rate)
