"""The total stimulation G = C + V + F of one encounter, and the event G >= x.

Equations (3) and (4) give G, and (29) gives it for a system that is scaled to n antigen types.
"""

from dataclasses import dataclass

from tcellsweep.engine.model.copies import VARIANTS
from tcellsweep.engine.model.copies.base import CopyNumbers
from tcellsweep.engine.model.copies.fixed import FixedCopies
from tcellsweep.engine.model.dwell import DWELL_LAWS
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.parameters import Point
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

    @property
    def maximum(self) -> float:
        return self.count * self.scale * self.copies.largest * self.cap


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
    rates = DWELL_LAWS["exponential"](point), stimulation, stimulation.largest
    classes = (
        AntigenClass(n_c, q, self_copies(point, "z_c"), *rates),
        AntigenClass(n_v, q, self_copies(point, "z_v"), *rates),
        AntigenClass(n_f, 1.0, FixedCopies(float(point.z_f)), *rates),
    )
    size_ratio = (n_c + n_v + n_f) / (point.m_c + point.m_v + (point.z_f > 0))
    return System(
        {row: antigens for row, antigens in enumerate(classes) if antigens.maximum > 0},
        point.g_act * size_ratio,
    )


def type_counts(point: Point) -> tuple[int, int, int]:
    """The numbers of constitutive, variable and foreign types, in the ratio of section 4.3."""
    slots = point.m_c + point.m_v + 1
    n_f = max(1, round(point.n / slots)) if point.z_f > 0 else 0
    return round(point.n * point.m_c / slots), round(point.n * point.m_v / slots), n_f


def self_share(point: Point) -> float:
    """q of equation (30): the share of self antigens that the foreign ones leave in place."""
    n_c, n_v, n_f = type_counts(point)
    capacity = n_c * point.z_c + n_v * point.z_v
    if capacity == 0:
        raise ValueError(
            f"n = {point.n} leaves no self antigen with m_c = {point.m_c}, m_v = {point.m_v}, "
            f"z_c = {point.z_c:g} and z_v = {point.z_v:g}"
        )
    q = 1 - n_f * point.z_f / capacity
    if q < -1e-11:
        raise ValueError(
            f"z_f = {point.z_f:.12g} is above M = {capacity / n_f:.12g}, the number of self "
            f"antigens that it can displace at n = {point.n}, z_c = {point.z_c:g} and "
            f"z_v = {point.z_v:g}; the model does not exist where q < 0"
        )
    return q if q > 1e-11 else 0.0


def self_copies(point: Point, field: str) -> CopyNumbers:
    """The law of the copy numbers whose mean is the point's `field`."""
    mean = getattr(point, field)
    try:
        return VARIANTS[point.variant](mean, point.p)
    except ValueError as error:
        raise ValueError(
            f"{field} / p = {mean:g} / {point.p:g} in variant {point.variant!r}: {error}"
        ) from None
