"""A cube's grid: its labels, and how its cells are numbered and cut into chunks."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.schema import INNER_LABELS, RecordFormat, record_format

Label = float | int | str
Labels = dict[str, list[Label]]
Json = dict[str, Any]
Region = tuple[slice, ...]

MODEL = "model"  # The dimension whose labels are a user's own text.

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
    solved: tuple[str, ...] = ()
    """The thresholds that are variables."""
    by_model: dict[str, list[Label | None]] = field(default_factory=dict)
    """What differs between models; None where one has no use for it. `peptides` are digests."""
    tables: dict[str, Json] = field(default_factory=dict)
    """The copy numbers that have those digests."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def record(self) -> RecordFormat:
        return record_format(self.composition, self.checkpoint_size, self.survival, self.solved)

    @property
    def nbytes(self) -> int:
        return self.cells * self.record.size * 8

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.blocks(max(1, _CHUNK_BYTES // (self.record.size * 8)))

    @property
    def array_names(self) -> list[str]:
        inner = INNER_LABELS if self.composition else ()
        return [
            *self.axes,
            *self.fixed,
            *self.by_model,
            *inner,
            *(v.name for v in self.record.variables),
        ]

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

    def part(self, region: Region) -> "Layout":
        parts = dict(zip(self.axes, region, strict=True))
        by_model = {name: values[parts[MODEL]] for name, values in self.by_model.items()}
        return replace(self, axes={k: v[parts[k]] for k, v in self.axes.items()}, by_model=by_model)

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
        positions = dict(zip(self.axes, np.unravel_index(cell, self.shape), strict=True))
        own = {name: values[positions[MODEL]] for name, values in self.by_model.items()}
        point = {name: self.axes[name][position] for name, position in positions.items()}
        return point | self.fixed | {k: value for k, value in own.items() if value is not None}

    def positions(self, name: str, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.asarray(np.unravel_index(cells, self.shape)[list(self.axes).index(name)])

    def firsts(self, cells: NDArray[np.intp], along: Collection[str]) -> NDArray[np.intp]:
        """For each cell, the one at the start of those axes."""
        positions = zip(self.axes, np.unravel_index(cells, self.shape), strict=True)
        return np.asarray(
            np.ravel_multi_index([p * (k not in along) for k, p in positions], self.shape)
        )

    def cell_at(self, point: dict[str, Label]) -> int:
        point = with_infinity(point)
        positions = [labels.index(point[name]) for name, labels in self.axes.items()]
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
        for name, given in (labels | self.by_model).items():
            if name == "peptides":
                given = [table_id(str(digest)) if digest else "" for digest in given]
            values = np.array(
                [math.nan if v is None else v for v in given] if name in self.by_model else given
            )
            values = values.astype(object) if values.dtype.kind == "U" else values
            attrs = {"long_name": long_names.get(name, name)}
            coordinates[name] = (
                (MODEL if name in self.by_model else name,) * values.ndim,
                values,
                attrs,
            )
        return coordinates


def table_id(digest: str) -> str:
    """With a word, or a spreadsheet makes 1234e567 a number."""
    return f"id {digest[:8]}"


def with_tables(models: list[Json], tables: Mapping[str, Json]) -> list[Json]:
    """A specification's models, with copy numbers in place of digests. Each table stands once."""
    whole, known = [], dict(tables)
    for model in models:
        whole.append(
            model | {"peptides": known[digest]} if (digest := model.get("peptides")) else model
        )
        known |= (
            {digest: {"same_as": model[MODEL]}} if digest and "same_as" not in known[digest] else {}
        )
    return whole


def without_infinity(data: Any) -> Any:
    """JSON has no such number, so it is written as "inf"."""
    return _replaced(data, math.inf, "inf")


def with_infinity(data: Any) -> Any:
    return _replaced(data, "inf", math.inf)


def _replaced(data: Any, old: object, new: object) -> Any:
    if isinstance(data, dict):
        return {k: v if k == MODEL else _replaced(v, old, new) for k, v in data.items()}
    if isinstance(data, list):
        return [_replaced(value, old, new) for value in data]
    return new if data == old else data
