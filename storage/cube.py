"""A whole cube in memory."""

import threading
import zlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Json, Labels, Layout
from tcellsweep.storage.schema import Records

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Cube:
    header: Header
    records: Records
    """One row for each cell."""
    failures: list[Json] = field(default_factory=list)
    """The point and the message of cells whose last attempt raised."""
    grown_from: Labels | None = None
    """Where the cells of the smaller cube lie that this one was made of."""
    lock: threading.Lock = field(default_factory=threading.Lock, repr=False)
    """Held to change records, and by other threads to read whole ones."""

    @classmethod
    def empty(cls, header: Header) -> "Cube":
        return cls(header, np.zeros((header.layout.cells, header.layout.record.size)))

    @classmethod
    def of(cls, header: Header, dataset: "xr.Dataset") -> "Cube":
        """The reverse of `to_dataset`, but for the checkpoints."""
        cube, layout = cls.empty(header), header.layout
        for variable in layout.record.variables:
            values = dataset[variable.name].transpose(*layout.axes, *variable.dims).values
            cube.records[:, layout.record.columns[variable.name]] = values.reshape(layout.cells, -1)
        cube.records[cube.column("status") == 0] = 0
        return cube

    @property
    def layout(self) -> Layout:
        return self.header.layout

    @property
    def grid(self) -> Records:
        """The records, with one axis for each dimension."""
        return self.records.reshape(*self.layout.shape, -1)

    def column(self, name: str) -> Records:
        return self.layout.record.column(self.records, name)

    def rows(self, first: int, stop: int) -> Records:
        with self.lock:
            return self.records[first:stop].copy()

    def checksum(self) -> str:
        """Of what the variables show: one NaN is like another, and a pending cell is nothing."""
        record, total = self.layout.record, 0
        for part in np.array_split(self.records, 1 + self.records.nbytes // 2**22):
            shown = np.where(record.column(part, "status")[:, None], part[:, record.values], 0.0)
            shown[np.isnan(shown)] = np.nan
            total = zlib.crc32(shown.astype("<f8", copy=False).data, total)
        return f"{total:08x}"

    def resized(self, header: Header, labels: Labels) -> "Cube":
        """The same cells at `labels` in a larger grid, repeated along any new axis with several."""
        if (layout := header.layout) == self.layout:
            return self
        larger = Cube.empty(replace(header, generation="", closed=False))
        cells = layout.cells_of(labels).reshape([len(labels[name]) for name in layout.axes])
        shape = [len(self.layout.axes.get(name, [None])) for name in layout.axes]
        larger.records[cells] = layout.record.widened(self.records, self.layout.record).reshape(
            *shape, -1
        )
        added = {name: labels[name][0] for name in layout.axes if name not in self.layout.axes}
        larger.grown_from = labels
        larger.failures = [f | {"point": f["point"] | added} for f in self.failures]
        return larger

    def to_dataset(self, *names: str, attrs: bool = True) -> "xr.Dataset":
        """With those variables, or with all."""
        import xarray as xr

        record, dims = self.layout.record, tuple(self.layout.axes)
        with self.lock:
            variables = {
                v.name: (dims + v.dims, record.unpack(self.grid, v), v.attrs)
                for v in record.variables
                if v.name in names or not names
            }
        about = self.header.attrs(self.failures) if attrs else {}
        return xr.Dataset(variables, self.layout.coordinates({}), about)
