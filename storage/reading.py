"""Opening a cube, whether it is finished, being written, or left by a crash."""

import asyncio
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store

from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import (
    ChangedCubeError,
    CubeError,
    DamagedCubeError,
    MissingCubeError,
)
from tcellsweep.storage.header import Header, Json
from tcellsweep.storage.places import PRIVATE, Place
from tcellsweep.storage.schema import Records
from tcellsweep.storage.stores import NarrowStore

ROOT = "zarr.json"
_LARGEST_EAGER_BYTES = 2**23

T = TypeVar("T")


class Root(NamedTuple):
    """The root document, which every change of a cube's meaning replaces."""

    header: Header
    document: bytes


def records_prefix(header: Header) -> str:
    return f"{PRIVATE}/records-{header.generation}"


def read_root(place: Place) -> Root | None:
    """None where a cube may be created: in an empty place, or one whose creation was cut short."""
    document = place.read(ROOT)
    if document is None:
        names = [name for name in place.names() if not name.endswith(".partial")]
        if set(names) <= {PRIVATE}:
            return None
        if document := place.read(ROOT):  # A writer has just created it.
            return read_root(place)
        if PRIVATE in names:
            raise DamagedCubeError(place, f"its {ROOT} is missing")
        kind = "a Zarr store" if ".zgroup" in names or ".zarray" in names else "a folder"
        raise _foreign(place, kind)
    try:
        attrs = dict(json.loads(document).get("attributes", {}))
    except (AttributeError, TypeError, ValueError):
        attrs = {}
    header = Header.from_attrs(attrs, place) if "tcellsweep" in attrs else None
    # The attributes alone prove nothing: xarray copies them into whatever it saves of a cube.
    if PRIVATE not in place.names():
        raise _foreign(place, "a Zarr store (for xarray.open_zarr)")
    if header is None:
        raise DamagedCubeError(place, f"its {ROOT} cannot be read")
    return Root(header, document)


def read_cube(place: Place) -> Cube:
    """The records, in which every cell is whole whatever a writer is doing."""
    return _retrying(place, lambda root: read_records(place, root))


def open_dataset(place: Place) -> xr.Dataset:
    def read(root: Root) -> xr.Dataset:
        if not root.header.closed:
            return read_records(place, root).to_dataset()
        lazy = root.header.layout.nbytes > _LARGEST_EAGER_BYTES
        return read_variables(place, root, lazy=lazy)

    return _retrying(place, read)


def read_records(place: Place, root: Root) -> Cube:
    array, failures = _open_records(place, root)
    layout = root.header.layout
    with _reporting_damage(place):
        records = np.asarray(array[...]).reshape(layout.cells, layout.record.size)
    return Cube(root.header, records, failures)


class StoredRows:
    """Like a `Cube` whose records stay in the store, so memory holds only what is asked for."""

    def __init__(self, place: Place) -> None:
        self._place = place
        self.header, self.failures = _retrying(
            place, lambda root: (root.header, _open_records(place, root)[1])
        )

    def rows(self, first: int, stop: int) -> Records:
        """Raises ChangedCubeError if the cube has been resized or replaced."""
        return _retrying(self._place, lambda root: self._read(root, first, stop))

    def _read(self, root: Root, first: int, stop: int) -> Records:
        if root.header.generation != self.header.generation:
            raise _changed(self._place)
        layout, (array, _) = root.header.layout, _open_records(self._place, root)
        parts = [np.empty((0, layout.record.size))]
        for region in layout.regions(layout.chunks).values():
            cells = layout.span(region)
            if cells.start < stop and first < cells.stop:
                with _reporting_damage(self._place):
                    chunk = np.asarray(array[region]).reshape(len(cells), -1)
                parts.append(chunk[max(0, first - cells.start) : stop - cells.start])
        return np.concatenate(parts)


def _open_records(place: Place, root: Root) -> tuple[Any, list[Json]]:
    store = _Guard(place.store(records_prefix(root.header), read_only=True), place, root)
    with _reporting_damage(place):
        array = zarr.open_array(store, mode="r", zarr_format=3)
        return array, json.loads(str(array.attrs["failures"]))


def read_variables(place: Place, root: Root, *, lazy: bool) -> xr.Dataset:
    """A closed cube, from the same arrays that plain xarray reads."""
    store = _Guard(place.store(read_only=True), place, root)
    with _reporting_damage(place):
        stored = xr.open_zarr(store, chunks=None, consolidated=True, zarr_format=3)
        if not lazy:
            stored.load()
        variables = {v.name: stored[v.name].variable for v in root.header.layout.record.variables}
        for name, labels in root.header.layout.axes.items():
            if stored[name].values.tolist() != labels:
                raise DamagedCubeError(place, f"its {name} is not the one that was written")
    for variable in variables.values():
        variable.encoding = {}  # Or saving a part of the cube would inherit this store's chunks.
    return xr.Dataset(variables, root.header.layout.coordinates(), stored.attrs)


def _retrying(place: Place, read: Callable[[Root], T]) -> T:
    attempts = 10
    while True:
        if (root := read_root(place)) is None:
            raise MissingCubeError(f"There is no cube at {place}.")
        try:
            return read(root)
        except ChangedCubeError:
            if not (attempts := attempts - 1):
                raise


@contextmanager
def _reporting_damage(place: Place) -> Iterator[None]:
    try:
        yield
    except CubeError:
        raise
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise DamagedCubeError(place, f"an array cannot be decoded ({error})") from error


def _changed(place: Place) -> CubeError:
    return ChangedCubeError(f"The cube at {place} has changed; open it again.")


def _foreign(place: Place, kind: str) -> CubeError:
    return CubeError(f"{place} is {kind} that is not a tcellsweep cube; it is left as it is.")


class _Guard(NarrowStore):
    """Refuses what Zarr would pass as data: a chunk that is gone, or one of a resized cube."""

    def __init__(self, store: Store, place: Place, root: Root) -> None:
        super().__init__(store)
        self._place, self._root = place, root

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        place, root = self._place, self._root
        value = await super().get(key, prototype, byte_range)
        if await asyncio.to_thread(place.read, ROOT) != root.document:
            raise _changed(place)
        if value is None and (root.header.closed or key == ROOT):
            raise DamagedCubeError(place, f"the file {key} is missing")
        return value
