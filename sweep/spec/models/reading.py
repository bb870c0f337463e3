"""Models in any of the forms that people keep them, as a label and some values for each."""

import os
import re
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.grid import Model
from tcellsweep.spec.limits import MOST_TABLE_ROWS
from tcellsweep.spec.models.checking import naming
from tcellsweep.spec.models.table import Rows, rows_of_table
from tcellsweep.spec.peptides.options import Spelling, as_call
from tcellsweep.spec.peptides.reading import read_entry, read_table
from tcellsweep.spec.tables.sheets import TableError
from tcellsweep.spec.tables.sources import is_path
from tcellsweep.spec.values import SpecificationError, invalid, is_sequence, known_keys
from tcellsweep.storage.layout import MODEL, Label
from tcellsweep.storage.paths import local_path

_NO_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def read_models(
    source: Any, folder: Path | None = None, spelling: Spelling = as_call
) -> dict[Label, Model]:
    """Values are as they were given, but `peptides` is read. Only a file has a `folder`."""
    if is_path(source):
        source = (folder or Path()) / local_path(source)
        folder = source.parent
    try:
        rows = _rows(source)
    except TableError as error:
        subject = f"models {source}" if is_path(source) else "models"
        raise SpecificationError(f"{subject}: {error}") from None
    models, files = dict[Label, Model](), dict[str, Any]()
    if not 0 < len(rows) <= MOST_TABLE_ROWS:
        raise SpecificationError(
            f"models: there must be 1 to {MOST_TABLE_ROWS:,}, not {len(rows):,}"
        )
    for label, (_, row) in zip(_labels([label for label, _ in rows]), rows, strict=True):
        with naming(label):
            if label in models:
                raise SpecificationError("two models have this label")
            if not isinstance(row, Mapping):
                raise invalid("it", row, "a model is a table of parameters, such as {'m_v': 500}")
            keys = known_keys(row.items(), [*PARAMETERS, "peptides"], "a model")
            model = {name: value for name, value in keys.items() if value is not None}
            if "peptides" in model:
                model["peptides"] = _peptides(model["peptides"], models, files, folder, spelling)
            models[label] = model
    return models


def _rows(source: Any) -> Rows:
    if isinstance(source, Mapping):
        values = source.values()
        is_columns = any(map(is_sequence, values)) and not any(
            isinstance(v, Mapping) for v in values
        )
        return rows_of_table(source) if is_columns else list(source.items())
    has_fields = isinstance(source, np.ndarray) and source.dtype.names
    if is_path(source) or has_fields or hasattr(type(source), "columns") or hasattr(source, "read"):
        return rows_of_table(source)
    rows: list[Any] = list(source) if is_sequence(source) else [None]
    if not all(isinstance(row, Mapping) for row in rows):
        raise invalid(
            "models", source, "give a dict of models, a table with one in each row, or a file"
        )
    if not any(MODEL in row for row in rows):
        return list(enumerate(rows))
    return [(row.get(MODEL, ""), {k: v for k, v in row.items() if k != MODEL}) for row in rows]


def _labels(given: list[Any]) -> list[Label]:
    """Whole numbers if all are, and otherwise text."""
    if all(
        isinstance(k, Integral) and not isinstance(k, bool) and abs(int(k)) < 2**53 for k in given
    ):
        return list(map(int, given))
    for position, label in enumerate(map(str, given), 1):
        if not label.strip() or _NO_TEXT.search(label):
            raise invalid(f"the label of model {position}", label, "it must be a line of text")
    return list(map(str, given))


def _peptides(
    entry: Any,
    earlier: dict[Label, Model],
    files: dict[str, Any],
    folder: Path | None,
    spelling: Spelling,
) -> Any:
    if isinstance(entry, Mapping) and list(entry) == ["same_as"]:
        if "peptides" not in earlier.get(entry["same_as"], {}):
            raise invalid("peptides", entry, "no earlier model of that label has a table")
        return earlier[entry["same_as"]]["peptides"]
    if not (is_path(entry) or (folder and isinstance(entry, Mapping))):
        return read_table(entry)
    if (key := os.path.normpath(entry) if is_path(entry) else repr(entry)) not in files:
        files[key] = read_table(
            read_entry(os.fspath(entry) if is_path(entry) else entry, folder or Path(), spelling)
        )
    return files[key]
