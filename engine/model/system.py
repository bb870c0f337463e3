"""The total stimulation G = C + V + F of one encounter, and the event G >= x.

Equations (3) and (4) give G, and (29) gives it for a system that is scaled to n antigen types.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.copies import VARIANTS
from tcellsweep.engine.model.copies.base import CopyNumbers
from tcellsweep.engine.model.copies.fixed import FixedCopies
from tcellsweep.engine.model.dwell import DWELL_LAWS
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.peptides import Rows
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.stimulation import stimulation_of
from tcellsweep.engine.model.stimulation.base import Stimulation

# Parameters carry twelve digits, so a threshold this close means the maximum itself.
_ROUNDING = 1e-11
NEARLY_ALL = 1 - _ROUNDING


@dataclass(frozen=True, slots=True)
class System:
    """The event G >= threshold of equation (5). `classes` holds those that can stimulate."""

    classes: dict[int, AntigenClass]
    threshold: float
    self_share: float = 1.0
    selection: Selection | None = None
    """With it, the event is that of a survivor of the thymus, in any of its meetings."""
    known: float = 0.0
    """What a foreign antigen of known dwell time adds. It is no class, and lowers `threshold`."""
    full_threshold: float = 0.0
    """x itself, where `known` is not 0."""

    @property
    def meetings(self) -> int:
        """Foreign antigen is the same in each, so without self they are as one."""
        return self.selection.meetings if self.selection and self.self_share else 1

    @property
    def is_reweighted(self) -> bool:
        """Whether selection changes the law of G, and does so through one total."""
        if not (self.selection and self.selection.has_thymus and self.self_share):
            return False
        return self.selection.depends_on_one_total and bool(self.selection.lifelong)

    @property
    def maximum(self) -> float:
        maxima = {row: antigens.maximum for row, antigens in self.classes.items()}
        if self.selection and self.is_reweighted:
            lifelong = sum(maxima.pop(row) for row in self.selection.lifelong)
            return min(lifelong, self.self_share * self.selection.threshold) + sum(maxima.values())
        return sum(maxima.values())

    @property
    def x(self) -> float:
        return self.full_threshold if self.known else self.threshold

    @property
    def terms(self) -> int:
        return sum(antigens.count for antigens in self.classes.values())

    @property
    def impossible(self) -> bool:
        return self.threshold > 0 and self.threshold >= self.maximum * NEARLY_ALL

    def without_foreign(self) -> "System":
        classes = {row: c for row, c in self.classes.items() if row != FOREIGN}
        return System(classes, self.x, self.self_share, self.selection)

    def capped(self) -> "System":
        """The same event, with no term far past the threshold."""
        classes = {row: c.capped_at(self.threshold) for row, c in self.classes.items()}
        return replace(self, classes=classes)


def build_system(point: Point) -> System:
    """The system at `point`, or a ValueError that says why the model does not exist there."""
    n_c, n_v, n_f = type_counts(point)
    q = self_share(point)
    stimulation = stimulation_of(point)
    rates = DWELL_LAWS[point.dwell](point), stimulation, stimulation.largest
    if point.peptides:
        sources = [_tabled(rows, point.variant, point.p) for rows in point.peptides]
        size_ratio = 1.0
    else:
        sources = [(self_copies(point, field), None) for field in ("z_c", "z_v")]
        size_ratio = (n_c + n_v + n_f) / (point.m_c + point.m_v + (point.z_f > 0))
    classes = [
        AntigenClass(count, q, copies, *rates, rows)
        for count, (copies, rows) in zip((n_c, n_v), sources, strict=True)
    ]
    classes.append(
        AntigenClass(0 if point.tau_f else n_f, 1.0, FixedCopies(float(point.z_f)), *rates)
    )
    x, known = point.g_act * size_ratio, known_totals(point, [point.tau_f])[0]
    return System(
        {row: antigens for row, antigens in enumerate(classes) if antigens.maximum > 0},
        max(0.0, x - known),
        q,
        _selection(point, *classes[:FOREIGN])
        if point.g_thy < math.inf or point.meetings > 1
        else None,
        known,
        x if known else 0.0,
    )


def known_totals(point: Point, dwell_times: list[float]) -> list[float]:
    """F, for a foreign antigen of each dwell time; 0 for a random one."""
    copies, stimulation = type_counts(point)[2] * point.z_f, stimulation_of(point)
    return [copies * _rate_at(stimulation, time) if time else 0.0 for time in dwell_times]


@lru_cache(maxsize=4096)
def _rate_at(stimulation: Stimulation, time: float) -> float:
    return float(stimulation.rate(np.array([time]))[0])


def _selection(
    point: Point, constitutive: AntigenClass, variable: AntigenClass
) -> Selection | None:
    """`g_thy` scales with n as `g_act` does without foreign antigen, and `pool` as `m_v` does."""
    threshold, pool = point.g_thy, point.pool
    if not point.peptides:
        threshold *= (constitutive.count + variable.count) / (point.m_c + point.m_v)
        pool = round(point.n * pool / (point.m_c + point.m_v + 1)) if pool < math.inf else pool
    unscaled = (antigens.scaled(1.0) for antigens in (constitutive, variable))
    first, second = (antigens if antigens.maximum > 0 else None for antigens in unscaled)
    found = Selection(threshold, point.rounds, pool, first, second)
    if found.pooled and found.has_thymus:
        found = replace(
            found, unseen=int(pool - max(variable.count, round(point.thymic_coverage * pool)))
        )
    # With one total and nothing fresh, all meetings are alike.
    if point.meetings > 1 and (found.fresh or not found.depends_on_one_total):
        found = replace(found, meetings=point.meetings)
    return found if found.has_thymus or found.meetings > 1 else None


def type_counts(point: Point) -> tuple[int, int, int]:
    """The numbers of constitutive, variable and foreign types, in the ratio of section 4.3."""
    if point.peptides:
        return point.peptides[0].count, point.peptides[1].count, int(point.z_f > 0)
    slots = point.m_c + point.m_v + 1
    n_f = max(1, round(point.n / slots)) if point.z_f > 0 else 0
    return round(point.n * point.m_c / slots), round(point.n * point.m_v / slots), n_f


def self_share(point: Point) -> float:
    """q of equation (30): the share of self antigens that the foreign ones leave in place."""
    n_c, n_v, n_f = type_counts(point)
    capacity = point.peptides.copies if point.peptides else n_c * point.z_c + n_v * point.z_v
    if capacity == 0:
        raise ValueError(
            f"n = {point.n} leaves no self antigen with m_c = {point.m_c}, m_v = {point.m_v}, "
            f"z_c = {point.z_c:g} and z_v = {point.z_v:g}"
        )
    q = 1 - n_f * point.z_f / capacity
    if q < -_ROUNDING:
        where = f"at n = {point.n}, z_c = {point.z_c:g} and z_v = {point.z_v:g}"
        raise ValueError(
            f"z_f = {point.z_f:.12g} is above M = {capacity / n_f:.12g}, the number of self "
            f"antigens that it can displace {'in the table' if point.peptides else where}; "
            "the model does not exist where q < 0"
        )
    return q if q > _ROUNDING else 0.0


def self_copies(point: Point, field: str) -> CopyNumbers:
    """The law of the copy numbers whose mean is the point's `field`."""
    mean = getattr(point, field)
    try:
        return VARIANTS[point.variant].law(mean, point.p)
    except ValueError as error:
        raise ValueError(
            f"{field} / p = {mean:g} / {point.p:g} in variant {point.variant!r}: {error}"
        ) from None


@lru_cache(maxsize=16)
def _tabled(copies: Rows, variant: str, p: float) -> tuple[CopyNumbers, Rows | None]:
    law, nearest_means = VARIANTS[variant]
    means = Rows(nearest_means(copies.expanded(), p))
    return law(float(means.values.max(initial=0)), p), means if means.values.size > 1 else None
