"""The law of a class total on the multiples of one step: inverse FFT of (FFT of one term)^count.

With it a sampler draws a total at once, not term by term. Terms are tilted before they are
convolved, so the transforms need only absolute accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.laws.terms.class_law import ClassLaw, TermAtoms, TiltedClass
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES
from tcellsweep.engine.laws.terms.spreading import MOST_ATOMS, PANEL, spread
from tcellsweep.engine.laws.transform.spectrum import class_spectrum

_LONGEST_FFT = 2**21  # A tenth of a second.
_SPARSE, _MANY_SMALL = 6, 10  # Steps: between atoms of a smooth total; that its small terms add.
_NO_MASS, _ROUNDING, _DEVIATIONS = 1e-10, 1e-14, 8  # Negative mass, more for each term; a margin.


class LatticeLaw(NamedTuple):
    """A total that equals (first + i) * step with probability masses[i]."""

    first: int
    masses: Floats


class Discretised(NamedTuple):
    """A class total on a lattice, and the means to put it on a coarser one."""

    tilted: ClassLaw
    window: tuple[float, float]
    atoms: list[TermAtoms]
    order: int
    law: LatticeLaw

    def at_step(self, step: float) -> LatticeLaw:
        return _convolve(self.tilted, self.window, self.atoms, step, self.order)


def discretise(
    classes: dict[int, ClassLaw], windows: dict[int, tuple[float, float]], step: float
) -> dict[int, Discretised]:
    """The laws of class totals that lie within `windows`, and that will be added up.

    Splitting a term between two lattice points keeps its mean but adds variance, and many terms
    add a lot. Four points keep the variance too, at the price of negative masses unless the total
    is smooth, so they are used wherever they give a true law.
    """
    sparse, smooth = {}, {}
    for row, tilted in classes.items():
        sparse[row] = atoms = spaced_atoms(tilted, _SPARSE * step, 4, copy_spacing=_SPARSE * step)
        if (
            sum(a.terms * (a.masses * np.minimum(a.values, step)).sum() for a in atoms)
            > _MANY_SMALL * step
        ):
            law = _convolve(tilted, windows[row], atoms, step, order=4)
            if -np.minimum(law.masses, 0).sum() < _NO_MASS + _ROUNDING * tilted.count:
                smooth[row] = Discretised(tilted, windows[row], atoms, 4, law)

    def rough(row: int) -> Discretised:
        # One smooth total blurs the gaps between the others' atoms; otherwise leave no gaps.
        tilted = classes[row]
        atoms = sparse[row] if smooth else spaced_atoms(tilted, step, 3, copy_spacing=step)
        law = _convolve(tilted, windows[row], atoms, step, order=2)
        return Discretised(tilted, windows[row], atoms, 2, law)

    return {row: smooth.get(row) or rough(row) for row in classes}


def precise_law(tilted: ClassLaw, step: float, tail: float) -> LatticeLaw:
    """To the twelfth order, between the points that it passes with the probability `tail`."""
    atoms = spaced_atoms(tilted, PANEL * step, FULL_NODES, copy_spacing=step)
    return _convolve(tilted, tilted.total_range(tail), atoms, step, order=12)


def _convolve(
    tilted: ClassLaw, window: tuple[float, float], atoms: list[TermAtoms], step: float, order: int
) -> LatticeLaw:
    splitting_noise = math.sqrt(min(tilted.count / 4, tilted.mean / step)) if order == 2 else 2
    margin = 4 + math.ceil(_DEVIATIONS * splitting_noise)
    first = math.floor(window[0] / step) - margin
    cells = math.ceil(window[1] / step) + margin - first
    size = lattice_size(cells)
    if tilted.count == 1:
        circle = spread(atoms[0].values, atoms[0].masses, step, size, order)
    else:
        circle = np.fft.irfft(class_spectrum(atoms, step, size, order), size)
    start = first % size
    return LatticeLaw(first, np.concatenate((circle[start:], circle[:start]))[:cells])


def spaced_atoms(
    law: ClassLaw, spacing: float, nodes_each: int, copy_spacing: float, reach: float = math.inf
) -> list[TermAtoms]:
    """The terms' atoms, `nodes_each` between any two multiples of `spacing` up to `reach`."""
    atoms: list[TermAtoms] = []
    for block in law.blocks:
        atoms += block.atoms(
            _cuts(block, spacing, nodes_each, copy_spacing, reach), nodes_each, copy_spacing
        )
    return atoms


def _cuts(
    tilted: TiltedClass, spacing: float, nodes_each: int, copy_spacing: float, reach: float
) -> Floats:
    rate_spacing = spacing / tilted.likely_copies[-1]
    lowest, highest = tilted.rate_range
    # Past the knee only ever fewer copies keep a term within reach, so the cuts may spread out.
    knee = min(highest, max(lowest, reach / tilted.likely_copies[-1]))
    first, last = math.ceil(lowest / rate_spacing), math.ceil(knee / rate_spacing)
    widening = math.ceil(math.log(highest / knee) * knee / rate_spacing)
    if 2 * nodes_each * (last - first + widening) * tilted.copy_values(copy_spacing) > MOST_ATOMS:
        raise TooFineError
    cuts: Floats = np.arange(first, last, dtype=np.float64) * rate_spacing
    if widening:
        cuts = np.append(cuts, np.geomspace(knee, highest, widening + 1))
    return cuts


def lattice_size(cells: float) -> int:
    """The power of two that holds `cells`."""
    if not cells <= _LONGEST_FFT:
        raise TooFineError
    return 1 << max(0, math.ceil(cells) - 1).bit_length()


def add_laws(laws: list[LatticeLaw]) -> LatticeLaw:
    """The law of a sum of independent totals."""
    cells = sum(law.masses.size for law in laws)
    unit = 1 << max(0, cells.bit_length() - 3)
    size = next(unit * k for k in (4, 5, 6, 8) if unit * k >= cells)
    padded = np.zeros((len(laws), size))
    for row, law in zip(padded, laws, strict=True):
        row[: law.masses.size] = law.masses
    spectrum = np.fft.rfft(padded).prod(axis=0)
    return LatticeLaw(sum(law.first for law in laws), np.fft.irfft(spectrum, size)[:cells])
