"""Single arrays of a store, as xarray sees them, whatever state their neighbours are in."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store

from tcellsweep.storage.layout import Json
from tcellsweep.storage.places import DOCUMENT, Place
from tcellsweep.storage.stores import NarrowStore

if TYPE_CHECKING:
    import xarray as xr  # Slow to import, and a run needs it only at its end.


# What Zarr, its codecs and xarray raise for contents that they cannot decode.
UNREADABLE = (KeyError, RuntimeError, TypeError, ValueError)


def array_documents(place: Place, names: Iterable[str], prefix: str = "") -> Json:
    """The metadata of those of `names` that are arrays with named dimensions."""
    documents = {}
    for name in names:
        with suppress(AttributeError, ValueError):
            document = json.loads(place.read(f"{prefix}{name}/{DOCUMENT}") or b"")
            if document.get("node_type") == "array" and (
                document.get("dimension_names") or not document.get("shape")
            ):
                documents[name] = document
    return documents


def open_arrays(store: Store, documents: Json) -> xr.Dataset:
    """Lazily, and without the encoding that saving a part of them would inherit."""
    import xarray as xr

    dataset: xr.Dataset = xr.open_zarr(
        _Listed(store, documents), chunks=None, consolidated=True, zarr_format=3
    )
    for variable in dataset.variables.values():
        variable.encoding = {}  # `drop_encoding` loads the data in older releases of xarray.
    return dataset


class _Listed(NarrowStore):
    """A store whose root lists the given arrays, and nothing else."""

    def __init__(self, inner: Store, documents: Json) -> None:
        super().__init__(inner)
        members = {"kind": "inline", "must_understand": False, "metadata": documents}
        root = {"zarr_format": 3, "node_type": "group", "consolidated_metadata": members}
        self._root = json.dumps(root).encode()

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key == DOCUMENT:
            return prototype.buffer.from_bytes(self._root)
        return await super().get(key, prototype, byte_range)
