"""A class of antigens: constitutive, variable or foreign."""

from dataclasses import dataclass, replace

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.copies.base import CopyNumbers
from tcellsweep.engine.model.copies.fixed import FixedCopies
from tcellsweep.engine.model.dwell.base import DwellLaw
from tcellsweep.engine.model.peptides import Rows
from tcellsweep.engine.model.stimulation.base import Stimulation

CONSTITUTIVE, VARIABLE, FOREIGN = range(3)
CAP_MARGIN = 1.25  # A cap is an atom, which a lattice smears; so it stays clear of a threshold.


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

    @property
    def one_copy(self) -> "AntigenClass":
        """W itself."""
        return AntigenClass(1, 1.0, FixedCopies(1.0), self.dwell, self.stimulation, self.cap)

    def scaled(self, scale: float) -> "AntigenClass":
        if scale == self.scale:
            return self
        laws = self.copies, self.dwell, self.stimulation
        return AntigenClass(self.count, scale, *laws, self.cap, self.rows)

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

    def capped_at(self, height: float) -> "AntigenClass":
        """With terms cut off well past `height`. A sum reaches that height as often as before."""
        enough = CAP_MARGIN * height / (self.scale * self.copies.smallest_likely)
        return replace(self, cap=min(self.cap, enough))
