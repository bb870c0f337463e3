"""Frames, arrays, mappings and sequences as a sheet. Labels outside the columns become columns."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from itertools import islice
from typing import Any

import numpy as np

from tcellsweep.spec.limits import MOST_TABLE_ROWS
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.sheets import Sheet, TableError, text_of, tidied, too_many_rows
from tcellsweep.spec.values import is_sequence

Columns = Sequence[tuple[Any, Iterable[Any]]]
"""Each with its heading."""


def container_sheet(given: Any) -> Sheet:
    try:
        return _any_container(given)
    except TableError:
        raise
    except (KeyError, TypeError, ValueError, NotImplementedError) as error:
        raise TableError(f"its columns make no table ({error})") from None


def heading_of(key: Any) -> str:
    """The levels of a MultiIndex are joined."""
    parts = key if isinstance(key, tuple) else [key]
    return " ".join(filter(None, (text_of(part) for part in parts if part is not None)))


def _any_container(given: Any) -> Sheet:
    for library, method in (("polars", "collect"), ("dask", "compute")):
        if type(given).__module__.startswith(library) and hasattr(given, method):
            given = getattr(given, method)()
    if (pd := sys.modules.get("pandas")) and isinstance(given, pd.DataFrame | pd.Series):
        return _pandas(given)
    if (xr := sys.modules.get("xarray")) and isinstance(given, xr.DataArray | xr.Dataset):
        return _xarray(given, is_single=isinstance(given, xr.DataArray))
    if hasattr(given, "__arrow_c_stream__") or hasattr(given, "__arrow_c_array__"):
        return _arrow(given)
    if isinstance(given, Mapping):
        return _mapping(given)
    if not is_sequence(given):
        raise TableError("it must be a file, a table such as a DataFrame, or a sequence")
    if hasattr(given, "__array__") or isinstance(given, memoryview):
        return _array(given if np.ma.isMaskedArray(given) else np.asarray(given))
    return _sequence(_listed(given))


def _sheet(columns: Columns, labels: Columns = (), *, is_single: bool = False) -> Sheet:
    headings = [heading_of(key) for key, _ in (*labels, *columns)]
    values = [_listed(column) for _, column in (*labels, *columns)]
    if len(lengths := sorted({len(column) for column in values})) > 1:
        raise ValueError(f"they have from {lengths[0]} to {lengths[-1]} values")
    # In a single column an empty cell is a missing value, and no mere gap.
    rows = enumerate(zip(*values, strict=True), 1)
    kept = [(0, headings), *tidied(rows, keep_empty=len(columns) == 1)]
    values_at = len(labels) if is_single else None
    length = max(lengths, default=0)
    return Sheet(
        kept.__iter__, is_frame=True, labels=len(labels), length=length, values_at=values_at
    )


def _listed(values: Iterable[Any]) -> list[Any]:
    if len(listed := list(islice(values, MOST_TABLE_ROWS + 1))) > MOST_TABLE_ROWS:
        raise too_many_rows()
    return listed


def _pandas(given: Any) -> Sheet:
    def cells(column: Any) -> Iterable[Any]:  # Through NumPy, a float32 stays one.
        pairs = zip(column.to_numpy(), np.asarray(column.isna()), strict=True)
        return (None if is_missing else cell for cell, is_missing in pairs)

    columns = [(given.name, given)] if given.ndim == 1 else list(given.items())
    levels = map(given.index.get_level_values, range(given.index.nlevels))
    # Unnamed whole numbers only count the rows.
    index = [(level.name, level) for level in levels if level.name or level.dtype.kind not in "iu"]
    columns, labels = ([(k, cells(v)) for k, v in part] for part in (columns, index))
    return _sheet(columns, labels, is_single=given.ndim == 1)


def _xarray(given: Any, *, is_single: bool) -> Sheet:
    def heading(name: Any, variable: Any) -> str:
        unit = variable.attrs.get("units")
        return heading_of((name, f"({unit})" if unit else None))

    if len(long := [dim for dim, size in given.sizes.items() if size != 1]) > 1:
        raise TableError(f"it has the dimensions {long}, but a table's rows lie along one")
    count = given.sizes[long[0]] if long else 1
    variables = [(given.name, given)] if is_single else given.data_vars.items()
    columns, labels = (
        [(heading(k, v), np.broadcast_to(v.values.ravel(), count)) for k, v in part]
        for part in (variables, given.coords.items())
    )
    return _sheet(columns, labels, is_single=is_single)


def _arrow(given: Any) -> Sheet:
    """Also polars, and whatever else offers Arrow's interface. pandas restores a stored index."""
    import pyarrow as pa

    is_stream = hasattr(given, "__arrow_c_stream__")
    if isinstance(given, pa.Table | pa.RecordBatch):
        return _pandas(given.to_pandas())
    column = pa.chunked_array(given if is_stream else [pa.array(given)])
    if pa.types.is_struct(column.type):
        return _pandas(pa.Table.from_struct_array(column).to_pandas())
    return _pandas(column.to_pandas().rename(getattr(given, "name", None)))


def _array(array: Any) -> Sheet:
    if np.ma.isMaskedArray(array):  # Of a matrix, it would stay two-dimensional.
        array = np.ma.array(np.asarray(array.data), mask=array.mask)
    if sum(length > 1 for length in array.shape) <= 1:
        array = array.ravel()
    if array.ndim > 2 or (array.ndim == 2 and array.dtype.kind not in "OSUT"):
        raise TableError(f"it has the shape {array.shape} and no headings; give one column of it")
    if array.dtype.names:
        return _sheet([(name, array[name]) for name in array.dtype.names])
    return _sequence(_listed(array))


def _mapping(given: Mapping[Any, Any]) -> Sheet:
    keys, values = list(given), list(given.values())
    if not any(map(is_sequence, values)):  # A value for each label.
        depth = len(keys[0]) if keys and all(isinstance(key, tuple) for key in keys) else 0
        levels = list(zip(*keys, strict=True)) if depth else [tuple(keys)]
        return _sheet([("", values)], [("", level) for level in levels], is_single=True)
    import pandas as pd

    if all(map(_is_row, values)):
        return _pandas(pd.DataFrame.from_dict(dict(given), orient="index"))
    return _pandas(pd.DataFrame({key: _column(value) for key, value in given.items()}))


def _column(values: Any) -> Any:
    """For pandas, which aligns what has labels and repeats a single value."""
    if not is_sequence(values) or hasattr(values, "keys"):
        return values
    is_column = isinstance(values, np.ndarray) and values.shape[1:] == (1,)
    return _listed(values.flat if is_column else values)


def _is_row(value: Any) -> bool:
    """A row mixes text and numbers, and a column does not."""
    if not isinstance(value, Mapping):
        return False
    cells = value.values()
    return any(map(is_number, cells)) and any(
        isinstance(c, str) and not is_number(c) for c in cells
    )


def _sequence(items: list[Any]) -> Sheet:
    records = [_record(item) for item in items]
    if items and all(isinstance(record, Mapping) for record in records):
        keys = dict.fromkeys(key for record in records for key in record)
        return _sheet([(key, [record.get(key) for record in records]) for key in keys])
    if not items or not all(map(is_sequence, items)):
        return _sheet([("", items)], is_single=True)
    rows = list(tidied(enumerate(map(_listed, items), 1)))
    numeric = {i for _, cells in rows for i, cell in enumerate(cells) if is_number(cell)}
    if not rows or not any(map(is_number, rows[0][1])):  # The first row has the headings.
        return Sheet(rows.__iter__)
    if len(numeric) > 1:
        raise TableError("each of its items holds several numbers, and there are no headings")
    rows.insert(0, (0, [""] * max(len(cells) for _, cells in rows)))
    return Sheet(rows.__iter__, is_frame=True, values_at=numeric.pop())


def _record(item: Any) -> Any:
    if is_dataclass(item) and not isinstance(item, type):
        return asdict(item)
    if isinstance(item, np.void) and item.dtype.names:
        return {name: item[name] for name in item.dtype.names}
    return item._asdict() if hasattr(item, "_asdict") else item
