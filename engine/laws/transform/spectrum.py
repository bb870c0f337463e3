"""The transform of a class total on a circular lattice: (FFT of one term)^count."""

import math

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import kernel
from tcellsweep.engine.laws.terms.class_law import NEGLIGIBLE, TermAtoms
from tcellsweep.engine.laws.terms.spreading import spread

Spectrum = NDArray[np.complex128]

_FFTS_AT_ONCE = 4  # NumPy takes them as one vector.
_LOG_VANISHING = -120.0  # Of a squared size; that is far below rounding.


def class_spectrum(atoms: list[TermAtoms], step: float, size: int, order: int) -> Spectrum:
    """The transform of the sum of all terms, on a circular lattice of `size` cells."""
    if len(atoms) == 1:
        ((values, masses, _, terms),) = atoms
        return _power(np.fft.rfft(spread(values, masses, step, size, order)), round(terms))
    # The most numerous first: where they have killed a frequency, the others are not needed.
    atoms = sorted(atoms, key=lambda a: -a.terms * a.values.max())
    product = np.ones(size // 2 + 1, np.complex128)
    for first in range(0, len(atoms), _FFTS_AT_ONCE):
        some = atoms[first : first + _FFTS_AT_ONCE]
        spectra = np.fft.rfft([spread(a.values, a.masses, step, size, order) for a in some])
        for (values, masses, _, terms), spectrum in zip(some, spectra, strict=True):
            if terms == round(terms):
                product *= _power(spectrum, round(terms)) if terms > 1 else spectrum
            else:
                _multiply_by_power(
                    product, spectrum, terms, (values * masses).sum() / (step * size)
                )
    return product


@kernel
def _power(spectrum: Spectrum, exponent: int) -> Spectrum:
    """Each frequency, normalised by the zeroth, to a whole power by repeated squaring."""
    result = np.zeros(spectrum.size, np.complex128)
    vanishing = math.exp(_LOG_VANISHING / exponent)
    total = spectrum[0].real
    for i in range(spectrum.size):
        base = complex(spectrum[i].real / total, spectrum[i].imag / total)
        if base.real**2 + base.imag**2 < vanishing:
            continue
        power, remaining = 1.0 + 0.0j, exponent
        while remaining:
            if remaining & 1:
                power *= base
            base *= base
            remaining >>= 1
        result[i] = power
    return result


@kernel
def _multiply_by_power(
    product: Spectrum, spectrum: Spectrum, exponent: float, turns: float
) -> None:
    """A fractional power needs the continuous phase, which loses about `turns` a frequency."""
    phase = 0.0
    for i in range(1, product.size):
        phase -= 2 * math.pi * turns
        if abs(product[i].real) + abs(product[i].imag) < NEGLIGIBLE:
            product[i] = 0.0
            continue
        angle = math.atan2(spectrum[i].imag, spectrum[i].real)
        phase = angle + 2 * math.pi * round((phase - angle) / (2 * math.pi))
        size = (spectrum[i].real ** 2 + spectrum[i].imag ** 2) ** (exponent / 2)
        product[i] *= complex(size * math.cos(exponent * phase), size * math.sin(exponent * phase))
