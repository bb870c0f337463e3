"""All that a cube says about itself: its grid, its origin, and where its records are."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.errors import CubeError, DamagedCubeError
from tcellsweep.storage.schema import (
    FORMAT_VERSION,
    INNER_LABELS,
    RecordFormat,
    record_format,
)

Label = float | int | str
Labels = dict[str, list[Label]]
Json = dict[str, Any]
Region = tuple[slice, ...]

LOST_SEED = "lost"
_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class Layout:
    """The shape of a cube. Cells are numbered in C order."""

    axes: dict[str, list[Label]]
    fixed: dict[str, Label]
    composition: bool
    checkpoint_size: int
    peptides: Json | None = None
    """The copy numbers of a table, which all cells share."""
    survival: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def record(self) -> RecordFormat:
        return record_format(self.composition, self.checkpoint_size, self.survival)

    @property
    def nbytes(self) -> int:
        return self.cells * self.record.size * 8

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.blocks(max(1, _CHUNK_BYTES // (self.record.size * 8)))

    @property
    def array_names(self) -> list[str]:
        inner = INNER_LABELS if self.composition else ()
        return [*self.axes, *self.fixed, *inner, *(v.name for v in self.record.variables)]

    def blocks(self, cells: int) -> tuple[int, ...]:
        """A shape of at most `cells` that covers consecutive cells, which finish together."""
        shape: list[int] = []
        for length in reversed(self.shape):
            shape.insert(0, min(length, cells))
            cells = max(1, cells // length)
        return tuple(shape)

    def regions(self, block: tuple[int, ...]) -> dict[tuple[int, ...], Region]:
        """The parts of the grid when it is cut into blocks of that shape, by their positions."""
        counts = [-(-length // size) for length, size in zip(self.shape, block, strict=True)]
        return {
            position: tuple(slice(i * n, (i + 1) * n) for i, n in zip(position, block, strict=True))
            for position in np.ndindex(*counts)
        }

    def span(self, region: Region) -> range:
        """The cells of one of the `regions`."""
        parts = [range(length)[part] for length, part in zip(self.shape, region, strict=True)]
        first = int(np.ravel_multi_index([part.start for part in parts], self.shape))
        return range(first, first + math.prod(map(len, parts)))

    @property
    def labels(self) -> Labels:
        return self.axes | {name: [value] for name, value in self.fixed.items()}

    @property
    def single_values(self) -> dict[str, Label]:
        return {name: values[0] for name, values in self.labels.items() if len(values) == 1}

    def point(self, cell: int) -> dict[str, Label]:
        """The listed parameters' values in a cell."""
        positions = zip(self.axes.items(), np.unravel_index(cell, self.shape), strict=True)
        return {name: labels[position] for (name, labels), position in positions} | self.fixed

    def cell_at(self, point: dict[str, Label]) -> int:
        positions = [labels.index(with_infinity(point[name])) for name, labels in self.axes.items()]
        return int(np.ravel_multi_index(positions, self.shape))

    def cells_of(self, part: Labels) -> NDArray[np.intp]:
        """The numbers of the cells that have those labels."""
        cells = np.zeros(1, np.intp)
        for name, labels in self.axes.items():
            position = {label: i for i, label in enumerate(labels)}
            cells = np.add.outer(cells * len(labels), [position[k] for k in part[name]]).ravel()
        return cells

    def coordinates(
        self, long_names: Mapping[str, str]
    ) -> dict[str, tuple[tuple[str, ...], NDArray[Any], Json]]:
        """Each coordinate's dimensions, values and attributes."""
        labels: dict[str, Any] = self.axes | self.fixed
        if self.composition:
            labels |= INNER_LABELS
        coordinates = {}
        for name, given in labels.items():
            values = np.array(given)
            values = values.astype(object) if values.dtype.kind == "U" else values
            attrs = {"long_name": long_names.get(name, name)}
            coordinates[name] = (name,) * values.ndim, values, attrs
        return coordinates


@dataclass(frozen=True)
class Header:
    layout: Layout
    seed: int | None
    """None in a cube whose attributes were erased before they had a second home."""
    stream_version: int
    runs: list[Json] = field(default_factory=list)
    """Every run that worked on the cube: its time, specification and library versions."""
    generation: str = ""
    """Names the records. It changes with the layout, which makes a resize atomic."""
    closed: bool = False
    """Whether the last writer ended with the variables equal to the records."""
    checksum: str = ""
    """Of a closed cube's values."""
    format_version: int = 1

    def attrs(self, failures: list[Json]) -> Json:
        """The dataset's attributes. They are flat, so that netCDF can hold them too."""
        latest = self.runs[-1] if self.runs else {"specification": {}, "library_versions": {}}
        state = {"generation": self.generation, "closed": self.closed, **vars(self.layout)}
        # The table stands once, where it makes the specification whole; the runs only name it.
        table = state.pop("peptides")
        if not self.layout.survival:  # Format 1 knows no such key.
            del state["survival"]
        specification = latest["specification"] | ({"peptides": table} if table else {})
        return {
            "title": "T-cell activation probabilities",
            "format_version": self.format_version,
            "seed": LOST_SEED if self.seed is None else self.seed,
            "stream_version": self.stream_version,
            "specification": json.dumps(specification),
            "library_versions": json.dumps(latest["library_versions"]),
            "runs": json.dumps(self.runs),
            "failures": json.dumps(without_infinity(failures)),
            "tcellsweep": json.dumps(without_infinity(state)),
            "checksum": self.checksum,
        }

    @classmethod
    def from_attrs(cls, attrs: Json, place: object) -> Self:
        version = attrs.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise CubeError(
                f"The cube at {place} has format version {version}, which is newer than this "
                f"release's {FORMAT_VERSION}. Upgrade tcellsweep to use it."
            )
        try:
            if not isinstance(version, int) or version not in range(1, FORMAT_VERSION + 1):
                raise ValueError(f"format_version is {version!r}")
            state = with_infinity(json.loads(attrs["tcellsweep"]))
            state["peptides"] = json.loads(attrs["specification"]).get("peptides")
            generation, closed = state.pop("generation"), state.pop("closed")
            if not generation.isalnum():
                raise ValueError(f"the generation is {generation!r}")
            # Names become paths, and a fetched header is only as honest as its server.
            if not all(
                re.fullmatch(r"[a-z]\w*", name) for name in (*state["axes"], *state["fixed"])
            ):
                raise ValueError("a parameter's name is no name")
            seed = None if attrs["seed"] == LOST_SEED else attrs["seed"]
            origin = seed, attrs["stream_version"], json.loads(attrs["runs"])
            return cls(
                Layout(**state), *origin, generation, closed, attrs.get("checksum", ""), version
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamagedCubeError(place, f"its attributes cannot be read ({error!r})") from None


def without_infinity(data: Any) -> Any:
    """JSON has no such number, so it is written as "inf"."""
    return _replaced(data, math.inf, "inf")


def with_infinity(data: Any) -> Any:
    return _replaced(data, "inf", math.inf)


def _replaced(data: Any, old: object, new: object) -> Any:
    if isinstance(data, dict):
        return {key: _replaced(value, old, new) for key, value in data.items()}
    if isinstance(data, list):
        return [_replaced(value, old, new) for value in data]
    return new if data == old else data
