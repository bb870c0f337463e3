"""From atoms to a lattice: an atom falls between two points, and is shared among its neighbours."""

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

MOST_ATOMS = 2**23  # Of one term; their arrays take 130 MB.
PANEL = 8.0  # Steps. Over so few, the lattice's weights are as good as a polynomial.


@kernel
def spread(values: Floats, masses: Floats, step: float, size: int, order: int) -> Floats:
    """Share each atom among `order` lattice points, keeping its moments below that order."""
    lattice = np.zeros(size)
    wrap, behind = size - 1, order // 2 - 1
    # Lagrange's weights, as the products of the factors before and after each point.
    denominators, products = np.ones(order), np.empty(order)
    for j in range(order):
        for k in range(order):
            denominators[j] /= j - k if j != k else 1
    for i in range(values.size):
        position = values[i] / step
        cell = int(position)
        offset = position - cell
        if order == 2:
            lattice[cell & wrap] += masses[i] * (1.0 - offset)
            lattice[(cell + 1) & wrap] += masses[i] * offset
            continue
        if order == 4:  # The general case below, unrolled.
            outer = masses[i] * offset * (offset - 1.0) / 6
            inner = masses[i] * (offset + 1.0) * (offset - 2.0) / 2
            lattice[(cell - 1) & wrap] += outer * (2.0 - offset)
            lattice[cell & wrap] += inner * (offset - 1.0)
            lattice[(cell + 1) & wrap] -= inner * offset
            lattice[(cell + 2) & wrap] += outer * (offset + 1.0)
            continue
        product = masses[i]
        for j in range(order):
            products[j] = product * denominators[j]
            product *= offset - (j - behind)
        product = 1.0
        for j in range(order - 1, -1, -1):
            lattice[(cell + j - behind) & wrap] += products[j] * product
            product *= offset - (j - behind)
    return lattice
