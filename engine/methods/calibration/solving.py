"""From `deleted` and `p_self` to a model's anchor. Neither depends on the foreign antigen."""

import math
from functools import lru_cache

from tcellsweep.engine.laws.accuracy import LARGEST_ERROR, NoAnswerError
from tcellsweep.engine.methods.calibration import pilot, roots
from tcellsweep.engine.methods.calibration.anchor import Anchor, Reason
from tcellsweep.engine.methods.paths import outline
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

_AT_THE_END = 1e-5  # Relative. So close to the end of the law, g_act is that end to five digits.
_FEWEST_DEATHS = 1e-30  # A lattice of sampled T-cells ends there.


def anchor_of(point: Point) -> Anchor:
    return _anchor(point.replace(z_f=0.0, g_act=0.0, tau_f=0.0, method="is"))


def has_sampled_thresholds(point: Point) -> bool:
    """One round is survived as the unselected law says, whatever the T-cell keeps."""
    return bool(point.p_self or (point.deleted and point.rounds > 1)) and _is_population(point)


@lru_cache(maxsize=1024)
def _anchor(point: Point) -> Anchor:
    thymus = _thymus(point.replace(p_self=0.0, meetings=1))._replace(p_self=point.p_self)
    if thymus.reason or not point.p_self:
        return thymus
    model = point.replace(g_thy=thymus.g_thy, deleted=0.0, p_self=0.0)
    try:
        if _is_population(model):
            (below, g_act, above), step = pilot.activation_pilot(
                model, thymus.thymic_step, point.p_self
            )
        else:
            below = g_act = above = roots.activation_root(model, point.p_self)
            if _is_at_an_end(model, g_act, point.p_self):
                return thymus._replace(reason=Reason.LAW_ENDS)
            step = 0.0
    except roots.ExtinctError:
        return thymus._replace(reason=Reason.NO_SURVIVORS)
    except NoAnswerError:
        return thymus._replace(reason=Reason.G_ACT_UNRESOLVED)
    return thymus._replace(g_act_below=below, g_act=g_act, g_act_above=above, activation_step=step)


@lru_cache(maxsize=1024)
def _thymus(point: Point) -> Anchor:
    if not point.deleted:
        return Anchor(point.g_thy)
    if point.deleted < _FEWEST_DEATHS:
        return Anchor(reason=Reason.G_THY_UNRESOLVED)
    try:
        if has_sampled_thresholds(point):
            return Anchor(*pilot.thymic_pilot(point, point.deleted), deleted=point.deleted)
        return Anchor(roots.thymic_root(point, point.deleted), deleted=point.deleted)
    except NoAnswerError:
        return Anchor(reason=Reason.G_THY_UNRESOLVED)


def _is_population(point: Point) -> bool:
    """Whether `exact` cannot serve it."""
    selection = build_system(outline(point)).selection
    return bool(selection and selection.threshold and not selection.depends_on_one_total)


def _is_at_an_end(point: Point, g_act: float, probability: float) -> bool:
    """Or at a jump, where a search ends too although the probability is another."""
    if build_system(point.replace(g_act=g_act * (1 + _AT_THE_END))).impossible:
        return True
    return abs(roots.log_self(point, g_act) - math.log(probability)) > LARGEST_ERROR
