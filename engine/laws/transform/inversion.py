"""A tail from K: 2 pi P is the integral of exp(K(c + iu) - (c + iu) x) / (c + iu) over u.

The trapezoid rule takes the integral, and an FFT gives K at all of its nodes at once. Where G is
nearly atomic the integrand hardly decays. A smooth cut-off then turns the sum into a high-order
convolution on a lattice, which converges wherever the density of G is smooth at x.
"""

import math
import sys

import numpy as np

from tcellsweep.engine.laws.errors import NoAnswerError, TooFineError
from tcellsweep.engine.laws.terms.class_law import NEGLIGIBLE
from tcellsweep.engine.laws.terms.quadrature import FULL_ORDER
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.laws.transform.ripple import unresolved_ripple
from tcellsweep.engine.laws.transform.spectrum import class_spectrum
from tcellsweep.engine.laws.transform.totals import lattice_size, spaced_atoms

_WANTED_ERROR = 1e-8
LARGEST_ERROR = 1e-5
_QUADRATURE_ERROR = 1e-9  # The part that a shorter step does not reveal.
_MARGIN = 300  # Cells over which the cut-off smears an atom.


def invert_tail(tilted: TiltedSystem) -> tuple[float, float]:
    """Halve the step until the answer settles: its logarithm and its relative error."""
    x = tilted.system.threshold
    windows = [c.total_range(NEGLIGIBLE) for c in tilted.classes.values()]
    low, high = (sum(ends) for ends in zip(*windows, strict=True))
    if x <= low:
        return 0.0, sys.float_info.epsilon
    step = min((high - low) / 1600, x / 40)
    log_probability, change, error = math.nan, math.inf, math.inf
    while error > _WANTED_ERROR:
        previous, previous_change = log_probability, change
        try:
            log_probability, rounding = _invert(tilted, low, high, step)
        except TooFineError:
            break
        change = abs(log_probability - previous)
        change = math.inf if math.isnan(change) else change
        # One small change may be luck, so the one before it counts too.
        error = max(3 * change, previous_change / 2**5, rounding, unresolved_ripple(tilted, step))
        if error == rounding < math.inf:
            break
        step /= 2
    if error > LARGEST_ERROR:
        raise NoAnswerError("the inversion does not converge")
    return log_probability, error


def _invert(tilted: TiltedSystem, low: float, high: float, step: float) -> tuple[float, float]:
    """The log probability at one step, for G between `low` and `high`, and its rounding error."""
    theta, x = tilted.theta, tilted.system.threshold
    size = lattice_size((high - low) / step + 2 * _MARGIN)
    angles = np.arange(size // 2 + 1) * (2 * math.pi / size)
    spectrum = np.exp(-36 * (angles / 1.4) ** 12).astype(np.complex128)
    log_bound = -theta * x
    for c in tilted.classes.values():
        atoms = spaced_atoms(c, 8 * step, FULL_ORDER, copy_spacing=step, reach=1.25 * x)
        spectrum *= class_spectrum(atoms, step, size, order=12)
        log_bound += sum(term.terms * term.log_mgf for term in atoms)

    # Integrate each wave against exp(-theta (G - x)), from x to the end of the window.
    length = (high - x) / step + _MARGIN
    decay = theta * step - 1j * angles
    decay[0] = max(theta * step, 1e-200)
    terms = spectrum * np.exp(1j * angles * (x / step % size)) * -np.expm1(-decay * length) / decay
    terms[1:] *= 2
    mean_weight = terms.real.sum() / size
    if mean_weight <= 0:
        return math.nan, math.inf
    cancellation = np.abs(terms).sum() / size / mean_weight
    roundings = (tilted.system.terms + 30) * cancellation + theta * x
    error = _QUADRATURE_ERROR + 4 * sys.float_info.epsilon * roundings
    return log_bound + math.log(mean_weight), error
