"""From a point's parameters to the sum G = C + V + F and its threshold."""

from dataclasses import dataclass
from typing import NamedTuple

from tcellsweep.engine.dwell import MAX_RATE, ExponentialDwell
from tcellsweep.engine.variants import VARIANTS
from tcellsweep.engine.variants.base import CopyNumbers
from tcellsweep.engine.variants.basic import FixedCopies


class Point(NamedTuple):
    """The parameter values of one cell."""

    z_f: float = 0.0
    g_act: float = 0.0
    n: int = 1551
    variant: str = "basic"
    method: str = "is"
    tau_bar: float = 0.04
    z_c: float = 500.0
    z_v: float = 50.0
    p: float = 0.5
    m_c: int = 50
    m_v: int = 1500


class NoAnswerError(ArithmeticError):
    """The probability exists, but cannot be computed to an accuracy worth reporting."""


@dataclass(frozen=True, slots=True)
class AntigenClass:
    """The sum of `count` independent terms scale * Z * min(W, cap)."""

    count: int
    scale: float
    copies: CopyNumbers
    dwell: ExponentialDwell
    cap: float = MAX_RATE

    @property
    def maximum(self) -> float:
        return self.count * self.scale * self.copies.largest * self.cap


@dataclass(frozen=True, slots=True)
class System:
    """The event G >= threshold.

    `classes` maps 0 (constitutive), 1 (variable) and 2 (foreign) to those that can stimulate.
    """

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
        return System({row: c for row, c in self.classes.items() if row != 2}, self.threshold)


def build_system(point: Point) -> System:
    """The system at `point`, or a ValueError that says why the model does not exist there."""
    n_c, n_v, n_f = type_counts(point)
    q = self_share(point)
    dwell = ExponentialDwell(point.tau_bar)
    classes = (
        AntigenClass(n_c, q, self_copies(point, "z_c"), dwell),
        AntigenClass(n_v, q, self_copies(point, "z_v"), dwell),
        AntigenClass(n_f, 1.0, FixedCopies(float(point.z_f)), dwell),
    )
    size_ratio = (n_c + n_v + n_f) / (point.m_c + point.m_v + (point.z_f > 0))
    return System(
        {row: antigens for row, antigens in enumerate(classes) if antigens.maximum > 0},
        point.g_act * size_ratio,
    )


def type_counts(point: Point) -> tuple[int, int, int]:
    """The numbers of constitutive, variable and foreign types."""
    slots = point.m_c + point.m_v + 1
    n_f = max(1, round(point.n / slots)) if point.z_f > 0 else 0
    return round(point.n * point.m_c / slots), round(point.n * point.m_v / slots), n_f


def self_share(point: Point) -> float:
    """q, the share of self antigens that the foreign ones leave in place."""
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
