"""The order of writes that keeps a stored cube whole.

The records are the truth. A chunk of them holds whole cells and is replaced atomically, and the
header says which records count. So a crash at any moment leaves a cube that can go on.
"""

import json
import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.additions import finish_carrying, keep, make_way, user_groups
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Json, Layout, Region, without_infinity
from tcellsweep.storage.places import DOCUMENT, PRIVATE, Place
from tcellsweep.storage.publishing import PublicArrays, create_array, open_array
from tcellsweep.storage.reading import altered_variables, is_published
from tcellsweep.storage.root import Root, attributes, group_document, read_root, records_prefix
from tcellsweep.storage.schema import Records


class StoredCube:
    """A cube in memory, and which of its chunks the store has yet to receive."""

    def __init__(self, place: Place, cube: Cube, long_names: Mapping[str, str]) -> None:
        self._place, self._cube, self._long_names = place, cube, long_names
        self._chunks = cube.layout.chunks
        self._regions = cube.layout.regions(self._chunks)
        counts = np.add(max(self._regions), 1)
        self._changed = np.zeros(counts, bool)
        self._unwritten = np.zeros(counts, bool)
        self._saved_failures: list[Json] = list(cube.failures)
        self.notices: list[str] = []
        self._document, self._format_version = b"", 0
        self._has_begun = False
        self._records: Any
        self._public: PublicArrays

    def begin(self, root: Root | None, stored: Cube | None) -> None:
        """Take over from the cube that `root` describes: `stored`, or None to replace it."""
        place, cube, self._has_begun = self._place, self._cube, False
        rebuild = not (root and stored is cube and is_published(place, root, cube))
        if rebuild and root and stored:
            self.notices += keep(place, altered_variables(place, root, stored))
        old = root.header.layout if root else None
        if rebuild:
            at = (cube.grown_from or cube.layout.labels) if stored else None
            self.notices += make_way(place, old, cube.layout, at)
        resume = root and root.has_records and stored is cube
        generation = cube.header.generation if resume else uuid.uuid4().hex[:12]
        cube.header = replace(cube.header, generation=generation, closed=False, checksum="")
        prefix = records_prefix(cube.header)
        begun = {c: region for c, region in self._regions.items() if cube.grid[region].any()}
        if resume:
            self._records = open_array(place, prefix)
        else:
            self._records = self._create_records(prefix)
            for region in begun.values():
                self._records[region] = cube.grid[region]
        self._commit(cube.header)
        if rebuild:
            self._rebuild(old, begun)
        else:
            self._public = PublicArrays(place, cube.layout)
        for name in place.names(PRIVATE):
            if name.startswith("records-") and f"{PRIVATE}/{name}" != prefix:
                place.remove(f"{PRIVATE}/{name}")
        self._has_begun = True

    def update(self, cells: NDArray[np.intp], records: Records) -> None:
        positions = np.unravel_index(cells, self._cube.layout.shape)
        chunks = tuple(p // size for p, size in zip(positions, self._chunks, strict=True))
        with self._cube.lock:
            self._changed[chunks] = True
            self._cube.records[cells] = records

    def flush(self) -> None:
        if (failures := list(self._cube.failures)) != self._saved_failures:
            self._records.update_attributes({"failures": json.dumps(without_infinity(failures))})
            self._saved_failures = failures
        for chunk in map(tuple, np.argwhere(self._changed)):
            region = self._regions[chunk]
            with self._cube.lock:
                self._changed[chunk] = False
                records = self._cube.grid[region].copy()
            try:
                if self._cube.header.format_version != self._format_version:
                    self._commit(
                        self._cube.header
                    )  # Before records that an older release misreads.
                self._records[region] = records
                self._public.write(region, records)
            except BaseException:
                self._changed[chunk] = True
                raise
            self._unwritten[chunk] = False

    def close(self) -> None:
        """Like `flush`, it can be called again after an error."""
        if self._has_begun:
            self._changed |= self._unwritten
            self.flush()
        # xarray may have written here meanwhile.
        if not self._has_begun or self._place.read(DOCUMENT) != self._document:
            self.begin(read_root(self._place), self._cube)
            self._changed |= self._unwritten
            self.flush()
        header = replace(self._cube.header, closed=True, checksum=self._cube.checksum())
        self._commit(header, self._public.documents() | user_groups(self._place))
        self._cube.header = header

    def _commit(self, header: Header, members: Json | None = None) -> None:
        attrs, private = header.attrs(self._cube.failures), f"{PRIVATE}/{DOCUMENT}"
        with_users = attributes(self._place.read(DOCUMENT)) | attrs
        self._place.write(private, group_document(attrs))
        self._place.write(DOCUMENT, document := group_document(with_users, members))
        self._document, self._format_version = document, header.format_version

    def _rebuild(self, old: Layout | None, begun: dict[tuple[int, ...], Region]) -> None:
        place, cube = self._place, self._cube
        for name in {*(old or cube.layout).array_names} - {*cube.layout.array_names}:
            place.remove(name)
        self._public = PublicArrays(place, cube.layout, self._long_names)
        finish_carrying(place, cube.layout)
        self._unwritten[...] = True
        for chunk, region in begun.items():
            self._public.write(region, cube.grid[region])
            self._unwritten[chunk] = False

    def _create_records(self, prefix: str) -> Any:
        layout = self._cube.layout
        return create_array(
            self._place,
            prefix,
            shape=(*layout.shape, layout.record.size),
            chunks=(*self._chunks, layout.record.size),
            dtype="float64",
            fill_value=0.0,
            dimension_names=(*layout.axes, "field"),
            attributes={"failures": json.dumps(without_infinity(self._saved_failures))},
        )
