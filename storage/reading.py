"""Opening a cube, whether it is finished, being written, or left by a crash."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest

from tcellsweep.storage.additions import is_carrying, with_additions
from tcellsweep.storage.arrays import UNREADABLE, array_documents, open_arrays
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import (
    ChangedCubeError,
    CubeError,
    DamagedCubeError,
    MissingCubeError,
)
from tcellsweep.storage.layout import Json
from tcellsweep.storage.places import DOCUMENT, Place
from tcellsweep.storage.recovery import cube_from_variables
from tcellsweep.storage.root import Root, attributes, read_root, records_prefix
from tcellsweep.storage.schema import Records
from tcellsweep.storage.stores import STANDARD_CONFIGURATION, NarrowStore

if TYPE_CHECKING:
    import xarray as xr  # Slow to import, and a run needs it only at its end.


_LARGEST_EAGER_BYTES = 2**23

T = TypeVar("T")


def read_cube(place: Place) -> Cube:
    """The records, in which every cell is whole whatever a writer is doing."""
    return _retrying(place, lambda root: read_records(place, root))


def open_dataset(place: Place) -> xr.Dataset:
    """The cube with whatever its users have added."""

    def read(root: Root) -> xr.Dataset:
        header, dataset = root.header, None
        if root.is_published:
            lazy = header.layout.nbytes > _LARGEST_EAGER_BYTES
            dataset = read_variables(place, root, lazy=lazy)
            if not lazy and header.checksum not in ("", Cube.of(header, dataset).checksum()):
                dataset = None  # Somebody has edited the variables in place.
        if dataset is None:
            dataset = read_records(place, root).to_dataset()
        return with_additions(dataset, place, root.header.layout)

    return _retrying(place, read)


def read_records(place: Place, root: Root) -> Cube:
    if not root.has_records:
        if cube := cube_from_variables(place, attributes(root.document)):
            return cube
        raise _changed(place)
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
            place,
            lambda root: (root.header, _open_records(place, root)[1] if root.has_records else []),
        )

    def rows(self, first: int, stop: int) -> Records:
        """Raises ChangedCubeError if the cube has been resized or replaced."""
        return _retrying(self._place, lambda root: self._read(root, first, stop))

    def _read(self, root: Root, first: int, stop: int) -> Records:
        if root.header.generation != self.header.generation:
            raise _changed(self._place)
        if not root.has_records:
            return read_records(self._place, root).rows(first, stop)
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
    store = _Guard(place, root, records_prefix(root.header))
    with _reporting_damage(place):
        array = zarr.open_array(store, mode="r", zarr_format=3)
        array = array.with_config(STANDARD_CONFIGURATION)
        return array, json.loads(str(array.attrs["failures"]))


def read_variables(place: Place, root: Root, *, lazy: bool) -> xr.Dataset:
    """A published cube, from the same arrays that plain xarray reads."""
    import xarray as xr

    layout, store = root.header.layout, _Guard(place, root)
    with _reporting_damage(place, repairable=True):
        listed = json.loads(root.document or b"")["consolidated_metadata"]["metadata"]
        stored = open_arrays(store, {name: listed[name] for name in layout.array_names})
        if not lazy:
            stored.load()
        variables = {v.name: stored[v.name].variable for v in layout.record.variables}
        for name, labels in layout.axes.items():
            if stored[name].values.tolist() != labels:
                raise DamagedCubeError(
                    place, f"its {name} is not the one that was written", repairable=True
                )
    return xr.Dataset(variables, layout.coordinates({}), attributes(root.document))


def is_published(place: Place, root: Root, cube: Cube) -> bool:
    """Whether the store shows `cube` to plain xarray, undamaged."""
    if is_carrying(place):
        return False
    with suppress(DamagedCubeError):
        return root.is_published and read_variables(place, root, lazy=False).equals(
            cube.to_dataset()
        )
    return False


def altered_variables(place: Place, root: Root, cube: Cube) -> list[str]:
    """Those that can be read, but are not what the records say: somebody has put them there."""
    if root.is_ours and not root.header.closed:  # They merely lag behind.
        return []
    store, truth, altered = place.store(read_only=True), cube.to_dataset(attrs=False), []
    store = _Guard(place, root) if root.is_ours else store
    for name, document in array_documents(place, map(str, truth.data_vars)).items():
        with suppress(*UNREADABLE):
            if not open_arrays(store, {name: document})[name].variable.equals(truth[name].variable):
                altered.append(name)
    return altered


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
def _reporting_damage(place: Place, *, repairable: bool = False) -> Iterator[None]:
    try:
        yield
    except CubeError:
        raise
    except UNREADABLE as error:
        raise DamagedCubeError(
            place, f"an array cannot be decoded ({error})", repairable=repairable
        ) from error


def _changed(place: Place) -> CubeError:
    return ChangedCubeError(f"The cube at {place} has changed; open it again.")


class _Guard(NarrowStore):
    """Refuses what Zarr would pass as data: a chunk that is gone, or one of a resized cube."""

    def __init__(self, place: Place, root: Root, prefix: str = "") -> None:
        super().__init__(place.store(prefix, read_only=True))
        self._place, self._root, self._is_variables = place, root, not prefix

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        place, root = self._place, self._root
        value = await super().get(key, prototype, byte_range)
        if await asyncio.to_thread(place.read, DOCUMENT) != root.document:
            raise _changed(place)
        if value is None and (root.header.closed or key == DOCUMENT):
            raise DamagedCubeError(
                place, f"the file {key} is missing", repairable=self._is_variables
            )
        return value
