"""From atoms to a lattice: an atom falls between two points, and is shared among its neighbours."""

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

MOST_ATOMS = 2**23  # Of one term; their arrays take 130 MB.
PANEL = 8.0  # Steps. Over so few, the lattice's weights are as good as a polynomial.
_BLOCK = 120  # Atoms, whose weights stay in the processor's first cache.


@kernel
def spread(values: Floats, masses: Floats, step: float, size: int, order: int) -> Floats:
    """Share each atom among `order` lattice points, keeping its moments below that order."""
    lattice, wrap = np.zeros(size), size - 1
    if order > 4:
        _spread_widely(lattice, values / step, masses, order)
        return lattice
    for i in range(values.size):
        position = values[i] / step
        cell = int(position)
        offset = position - cell
        if order == 2:
            lattice[cell & wrap] += masses[i] * (1.0 - offset)
            lattice[(cell + 1) & wrap] += masses[i] * offset
            continue
        outer = masses[i] * offset * (offset - 1.0) / 6
        inner = masses[i] * (offset + 1.0) * (offset - 2.0) / 2
        lattice[(cell - 1) & wrap] += outer * (2.0 - offset)
        lattice[cell & wrap] += inner * (offset - 1.0)
        lattice[(cell + 1) & wrap] -= inner * offset
        lattice[(cell + 2) & wrap] += outer * (offset + 1.0)
    return lattice


@kernel
def _spread_widely(lattice: Floats, positions: Floats, masses: Floats, order: int) -> None:
    """Lagrange's weights, as the products of the factors before and after each point.

    They are found for a block of atoms at once, since one atom's products wait for each other.
    """
    wrap, behind, denominators = lattice.size - 1, order // 2 - 1, _denominators(order)
    weights, offsets, products = np.empty((order, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, positions.size, _BLOCK):
        places, own = positions[start : start + _BLOCK], masses[start:]
        for i in range(places.size):
            offsets[i], products[i] = places[i] - np.trunc(places[i]), own[i]
        for j in range(order):
            row, denominator, point = weights[j], denominators[j], float(j - behind)
            for i in range(places.size):
                row[i] = products[i] * denominator
                products[i] *= offsets[i] - point
        products[:] = 1.0
        for j in range(order - 1, -1, -1):
            row, point = weights[j], float(j - behind)
            for i in range(places.size):
                row[i] *= products[i]
                products[i] *= offsets[i] - point
        for i in range(places.size):
            first = int(places[i]) - behind
            for j in range(order):
                lattice[np.uint64((first + j) & wrap)] += weights[np.uint64(j), np.uint64(i)]


@kernel
def _denominators(order: int) -> Floats:
    inverses = np.ones(order)
    for j in range(order):
        for k in range(order):
            inverses[j] /= j - k if j != k else 1
    return inverses
