"""A tail from K: 2 pi P is the integral of exp(K(c + iu) - (c + iu) x) / (c + iu) over u.

The trapezoid rule takes the integral, and an FFT gives K at all of its nodes at once. Where G is
nearly atomic the integrand hardly decays. A smooth cut-off then turns the sum into a high-order
convolution on a lattice, which converges wherever the density of G is smooth at x.
"""

import math
import sys

import numpy as np

from tcellsweep.engine.laws.accuracy import LARGEST_ERROR, UNSEEN_ERROR, NoAnswerError, TooFineError
from tcellsweep.engine.laws.terms.class_law import NEGLIGIBLE
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.laws.terms.spreading import PANEL
from tcellsweep.engine.laws.transform.ripple import unresolved_ripple
from tcellsweep.engine.laws.transform.spectrum import class_spectrum
from tcellsweep.engine.laws.transform.totals import lattice_size, spaced_atoms
from tcellsweep.engine.model.antigens import CAP_MARGIN

_WANTED_ERROR = 1e-8  # The change between two steps, well within `WANTED_ERROR`.
_MARGIN = 300  # Points over which the cut-off smears an atom.
_FIRST_POINTS, _STEPS_TO_X = 1600, 40  # With the margins that is an FFT of 4096.
_SAFETY, _GAIN = 3, 2**5  # On the last change; the most that one halving is believed to bring.
_ORDER, _CUT_ANGLE, _CUT_DEPTH = 12, 1.4, 36  # The cut-off reaches rounding before aliases count.
_NO_DECAY, _FFT_ROUNDINGS = 1e-200, 30  # Against 0 / 0; and about one for each pass of an FFT.


def invert_tail(tilted: TiltedSystem) -> tuple[float, float]:
    """Halve the step until the answer settles: its logarithm and its relative error."""
    x = tilted.system.threshold
    windows = [c.total_range(NEGLIGIBLE) for c in tilted.classes.values()]
    low, high = (sum(ends) for ends in zip(*windows, strict=True))
    if x <= low:
        return 0.0, sys.float_info.epsilon
    step = min((high - low) / _FIRST_POINTS, x / _STEPS_TO_X)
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
        error = max(
            _SAFETY * change, previous_change / _GAIN, rounding, unresolved_ripple(tilted, step)
        )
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
    spectrum = np.exp(-_CUT_DEPTH * (angles / _CUT_ANGLE) ** _ORDER).astype(np.complex128)
    log_bound = -theta * x
    for c in tilted.classes.values():
        atoms = spaced_atoms(c, PANEL * step, FULL_NODES, copy_spacing=step, reach=CAP_MARGIN * x)
        spectrum *= class_spectrum(atoms, step, size, _ORDER)
        log_bound += sum(term.terms * term.log_mgf for term in atoms)

    # Integrate each wave against exp(-theta (G - x)), from x to the end of the window.
    length = (high - x) / step + _MARGIN
    decay = theta * step - 1j * angles
    decay[0] = max(theta * step, _NO_DECAY)
    terms = spectrum * np.exp(1j * angles * (x / step % size)) * -np.expm1(-decay * length) / decay
    terms[1:] *= 2
    mean_weight = terms.real.sum() / size
    if mean_weight <= 0:
        return math.nan, math.inf
    cancellation = np.abs(terms).sum() / size / mean_weight
    roundings = (tilted.system.terms + _FFT_ROUNDINGS) * cancellation + theta * x
    error = UNSEEN_ERROR + 4 * sys.float_info.epsilon * roundings
    return log_bound + math.log(mean_weight), error
