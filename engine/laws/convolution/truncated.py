"""A tail where survival is just S < g_thy, because every presenting cell shows the same antigens:

    P(G >= x, survival) = E[P(S >= y) - P(S >= g_thy); y < g_thy], with y = (x - z_f W) / q.

A survivor's S ends abruptly, and a lattice cannot follow that where the law of F has a pole: for x
just beyond q g_thy, or near q g_thy plus the largest F. Here only the smooth S before selection is
on a lattice, and the integral over W is cut at the kink.
"""

import math
from contextlib import suppress

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import UNSEEN_ERROR, WANTED_ERROR, TooFineError
from tcellsweep.engine.laws.convolution.background import background_of
from tcellsweep.engine.laws.convolution.tails import CERTAIN
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES, UNTILTED_STEEPNESS, Rates
from tcellsweep.engine.laws.terms.spreading import PANEL
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.system import System

_LEVELS = 6  # Halvings of the step.
_MOST_POINTS = 2**13  # As for any background without selection.
_GAIN = 2**8  # The most that one halving is believed to bring.


def is_truncated(system: System) -> bool:
    selection, foreign = system.selection, system.classes.get(FOREIGN)
    is_sharp = bool(selection and system.is_reweighted and not selection.fresh)
    return is_sharp and (foreign is None or foreign.count == 1)


def truncated_tail(system: System, x: float) -> tuple[float, float]:
    """log P(G >= x | survival), and its relative error; that is inf where no step would do."""
    assert system.selection is not None
    bound, q = system.selection.threshold, system.self_share
    background = background_of(tuple(system.selection.classes.values()), None)
    value, change, error = math.nan, math.inf, math.inf
    with suppress(TooFineError):
        for level in range(_LEVELS):
            step = background.step(level)
            if error <= WANTED_ERROR or bound - background.lowest > _MOST_POINTS * step:
                break
            lowest = background.lowest - 2 * PANEL * step
            cuts = x - q * np.arange(bound, lowest, -PANEL * step)
            terms, masses = _foreign_terms(system.classes.get(FOREIGN), cuts)
            needed = np.clip((x - terms) / q, lowest, bound)
            tails = background.tails_at(level, None, np.append(needed, bound))
            deaths, masses = tails[-1], masses * (needed < bound)
            found = float((masses * (tails[:-1] - deaths)).sum() / (1 - deaths))
            if not found > 0:
                return math.nan, math.inf
            earlier, change = change, abs(value / found - 1) if level else math.inf
            rounding = CERTAIN * masses.sum() * deaths / (1 - deaths) / found
            # One small change may be luck, so the one before it counts too.
            value, error = found, max(change, earlier / _GAIN) + rounding + UNSEEN_ERROR
    return min(math.log(value), 0.0), error


def _foreign_terms(foreign: AntigenClass | None, cuts: Floats) -> tuple[Floats, Floats]:
    """Quadrature nodes for F and their masses, in panels that end at `cuts`."""
    if foreign is None:
        return np.zeros(1), np.ones(1)
    law, copies = Rates(foreign.dwell, foreign.stimulation, foreign.cap), foreign.copies.mean
    edges = law.standard_rule(UNTILTED_STEEPNESS).edges
    rule = law.rule(law.cut_panels(edges, cuts / copies), FULL_NODES)
    return copies * rule.rates, np.exp(rule.log_masses)
