"""The plain Zarr arrays that xarray opens. They can always be rebuilt from the records."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import zarr
from zarr.codecs import ZstdCodec

from tcellsweep.storage.arrays import array_documents
from tcellsweep.storage.layout import Json, Layout, Region
from tcellsweep.storage.places import Place
from tcellsweep.storage.schema import Records, Variable
from tcellsweep.storage.stores import STANDARD_CONFIGURATION


def create_array(place: Place, prefix: str, **options: Any) -> Any:
    # Rooted at the array itself: Zarr would otherwise write the groups above it on its own.
    compressor = ZstdCodec(level=1, checksum=True)
    array = zarr.create_array(place.store(prefix), compressors=compressor, zarr_format=3, **options)
    return array.with_config(STANDARD_CONFIGURATION)


def open_array(place: Place, prefix: str) -> Any:
    array = zarr.open_array(place.store(prefix), mode="r+", zarr_format=3)
    return array.with_config(STANDARD_CONFIGURATION)


class PublicArrays:
    def __init__(
        self, place: Place, layout: Layout, long_names: Mapping[str, str] | None = None
    ) -> None:
        """With `long_names` for the coordinates, the arrays are made anew."""
        self._place, self._layout, rebuild = place, layout, long_names is not None
        variables = layout.record.variables
        if rebuild:
            self._remove_all()
        with ThreadPoolExecutor(8) as threads:  # Each write waits for a disk or a network.
            if rebuild:
                list(
                    threads.map(
                        self._create_coordinate, layout.coordinates(long_names or {}).items()
                    )
                )
                arrays = threads.map(self._create_variable, variables)
            else:
                arrays = threads.map(lambda v: open_array(place, v.name), variables)
            self._arrays = dict(zip(variables, arrays, strict=True))

    def write(self, region: Region, records: Records) -> None:
        def write_variable(variable: Variable) -> None:
            self._arrays[variable][region] = self._layout.record.unpack(records, variable)

        # The status goes last, so that a cell is not called done before its values are there.
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(write_variable, [v for v in self._arrays if v.name != "status"]))
        write_variable(next(v for v in self._arrays if v.name == "status"))

    def documents(self) -> Json:
        """Every array's metadata, the users' too, to be consolidated."""
        return array_documents(self._place, sorted(self._place.names()))

    def _remove_all(self) -> None:
        # Variables before coordinates, so that old values never meet new labels.
        present = set(self._place.names())
        for name in reversed(self._layout.array_names):
            if name in present:
                self._place.remove(name)

    def _create_coordinate(self, coordinate: tuple[str, Any]) -> None:
        name, (dims, values, attrs) = coordinate
        array = create_array(
            self._place,
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype == object else values.dtype,
            dimension_names=dims,
            attributes=attrs,
        )
        array[...] = values

    def _create_variable(self, variable: Variable) -> Any:
        layout = self._layout
        return create_array(
            self._place,
            variable.name,
            shape=layout.shape + variable.shape,
            chunks=layout.chunks + variable.shape,
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=(*layout.axes, *variable.dims),
            attributes=variable.attrs
            | {"coordinates": " ".join([*layout.fixed, *layout.by_model])},
        )
