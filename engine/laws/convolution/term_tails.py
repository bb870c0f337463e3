"""The tails of one term Z W on a lattice: quadrature nodes for W, paired with the values of Z."""

import math
from functools import lru_cache

import numpy as np

from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.laws.convolution.tails import Tails, tails_of_atoms
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES, UNTILTED_STEEPNESS, Rates
from tcellsweep.engine.laws.terms.spreading import MOST_ATOMS, PANEL
from tcellsweep.engine.model.antigens import AntigenClass


@lru_cache(maxsize=128)
def term_tails(
    antigens: AntigenClass, step: float, order: int, length: int, as_masses: bool = False
) -> Tails:
    """Whole, unless a term can reach past `length` points."""
    rates = Rates(antigens.dwell, antigens.stimulation, antigens.cap)
    copy_spacing = step / (antigens.scale * antigens.cap)
    copies, chances = antigens.copies.tilted_laws(np.zeros(1), copy_spacing)
    sizes = copies * antigens.scale / step
    reach = min(sizes[-1] * antigens.cap, length + 2.0 * order)
    cuts = np.arange(PANEL, reach, PANEL) / sizes[-1]
    # Fewer copies keep a term within reach at higher rates.
    highest = min(antigens.cap, reach / sizes[sizes > 0][0]) * sizes[-1]
    further = 1 + int(math.log(max(1.0, highest / reach)) * reach / PANEL)
    beyond = np.geomspace(reach, highest, further) if further > 1 else np.array([reach])
    cuts = np.concatenate((cuts, beyond / sizes[-1]))
    edges = rates.cut_panels(rates.standard_rule(UNTILTED_STEEPNESS).edges, cuts)
    rule = rates.rule(edges, FULL_NODES if order > 4 else FULL_NODES // 2)
    if rule.rates.size * sizes.size > MOST_ATOMS:
        raise TooFineError
    values = np.outer(rule.rates, sizes).ravel()
    masses = np.outer(np.exp(rule.log_masses), chances[0]).ravel()
    tails = tails_of_atoms(values, masses, float(reach), order, as_masses)
    if reach < sizes[-1] * antigens.cap:
        return tails._replace(values=tails.values[: length - 1], is_whole=False)
    return tails
