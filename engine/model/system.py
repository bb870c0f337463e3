"""The total stimulation G = C + V + F of one encounter, and the event G >= x.

Equations (3) and (4) give G, and (29) gives it for a system that is scaled to n antigen types.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.copies import VARIANTS
from tcellsweep.engine.model.copies.base import CopyNumbers
from tcellsweep.engine.model.copies.fixed import FixedCopies
from tcellsweep.engine.model.dwell import DWELL_LAWS
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.peptides import Rows
from tcellsweep.engine.model.stimulation import stimulation_of
from tcellsweep.engine.model.stimulation.base import Stimulation

CONSTITUTIVE, VARIABLE, FOREIGN = range(3)


@dataclass(frozen=True, slots=True)
class AntigenClass:
    """One of the sums in equation (4): `count` independent terms scale * Z * w(T)."""

    count: int
    scale: float
    copies: CopyNumbers
    dwell: DwellLaw
    stimulation: Stimulation
    cap: float
    """Higher rates count as this one. It is w's own maximum, unless a method has lowered it."""
    rows: Rows | None = None
    """The mean copy numbers of a table's rows. `copies` and `cap` are then the largest row's."""

    @property
    def maximum(self) -> float:
        if self.rows:
            size = self.rows.total / float(self.rows.values[-1])
            return size * self.scale * self.copies.largest * self.stimulation.largest
        return self.count * self.scale * self.copies.largest * self.cap

    @property
    def sizes(self) -> Floats | None:
        """Each term's mean copy number over the largest, if they differ."""
        return self.rows.expanded() / self.rows.values[-1] if self.rows else None

    def row(self, mean: float, count: int) -> "AntigenClass":
        """A table's rows of one mean copy number. A cap cuts their terms at the same height."""
        copies = self.copies.resized(float(mean) / self.copies.mean)
        cap = self.cap * max(1.0, self.copies.smallest_likely / copies.smallest_likely)
        return replace(
            self, count=int(count), copies=copies, cap=min(cap, self.stimulation.largest), rows=None
        )

    def split(self) -> list["AntigenClass"]:
        """Into classes of equal antigens."""
        return list(map(self.row, self.rows.values, self.rows.counts)) if self.rows else [self]


@dataclass(frozen=True, slots=True)
class System:
    """The event G >= threshold of equation (5). `classes` holds those that can stimulate."""

    classes: dict[int, AntigenClass]
    threshold: float

    @property
    def maximum(self) -> float:
        return sum(antigens.maximum for antigens in self.classes.values())

    @property
    def terms(self) -> int:
        return sum(antigens.count for antigens in self.classes.values())

    @property
    def impossible(self) -> bool:
        # Parameters carry twelve digits, so a threshold this close means the maximum itself.
        return self.threshold > 0 and self.threshold >= self.maximum * (1 - 1e-11)

    def without_foreign(self) -> "System":
        return System({row: c for row, c in self.classes.items() if row != FOREIGN}, self.threshold)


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
    classes.append(AntigenClass(n_f, 1.0, FixedCopies(float(point.z_f)), *rates))
    return System(
        {row: antigens for row, antigens in enumerate(classes) if antigens.maximum > 0},
        point.g_act * size_ratio,
    )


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
    if q < -1e-11:
        where = f"at n = {point.n}, z_c = {point.z_c:g} and z_v = {point.z_v:g}"
        raise ValueError(
            f"z_f = {point.z_f:.12g} is above M = {capacity / n_f:.12g}, the number of self "
            f"antigens that it can displace {'in the table' if point.peptides else where}; "
            "the model does not exist where q < 0"
        )
    return q if q > 1e-11 else 0.0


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
