"""A whole cube in memory."""

import threading
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from tcellsweep.storage.header import Header, Json, Layout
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
    lock: threading.Lock = field(default_factory=threading.Lock, repr=False)
    """Held to change records, and by other threads to read whole ones."""

    @classmethod
    def empty(cls, header: Header) -> "Cube":
        return cls(header, np.zeros((header.layout.cells, header.layout.record.size)))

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

    def resized(self, layout: Layout) -> "Cube":
        """The same cells in a grid that contains this one."""
        if layout == self.layout:
            return self
        larger = Cube.empty(replace(self.header, layout=layout, generation="", closed=False))
        larger.records[layout.cells_of(self.layout)] = self.records
        larger.failures = self.failures
        return larger

    def to_dataset(self, *, attrs: bool = True) -> "xr.Dataset":
        import xarray as xr

        record, dims = self.layout.record, tuple(self.layout.axes)
        with self.lock:
            variables = {
                v.name: (dims + v.dims, record.unpack(self.grid, v), v.attrs)
                for v in record.variables
            }
        about = self.header.attrs(self.failures) if attrs else {}
        return xr.Dataset(variables, self.layout.coordinates(), about)
