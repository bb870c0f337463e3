"""A cube as the data of its page: one (z_f, g_act) slice, thinned to what a screen can show."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import LOST_SEED, Json, Label
from tcellsweep.storage.reading import StoredRows
from tcellsweep.storage.schema import ESTIMATE_VARIABLES, Status
from tcellsweep.text import advice
from tcellsweep.text.numbers import even_selection, label_text

_MOST_ROWS, _MOST_COLUMNS = 60, 120
_MOST_OPTIONS = 500
_MOST_MESSAGES = 20
_CSV_CELLS = 2000


def slice_view(cube: Cube, selection: Mapping[str, str]) -> Json:
    """`selection` holds labels and not positions, so it stays right when the cube grows."""
    from tcellsweep.engine.methods.intervals import log10_interval

    layout = cube.layout
    others = {k: v for k, v in layout.axes.items() if k not in ("z_f", "g_act")}
    chosen = {name: _position(labels, selection.get(name)) for name, labels in others.items()}
    rows, columns = (
        even_selection(layout.shape[0], _MOST_ROWS),
        even_selection(layout.shape[1], _MOST_COLUMNS),
    )
    index: Any = rows[:, None], columns, *chosen.values(), slice(len(ESTIMATE_VARIABLES))
    with cube.lock:
        records = cube.grid[index]
        survival = (
            layout.record.column(cube.grid, "survival")[index[:-1]] if layout.survival else 1.0
        )
    values = {v.name: layout.record.unpack(records, v) for v in ESTIMATE_VARIABLES}
    lower, upper = log10_interval(values.__getitem__, 0.95, survival)
    lower, upper = (np.where(values["unreliable"], np.nan, end) for end in (lower, upper))
    return {
        "selectors": [
            {
                "name": name,
                "value": label_text(labels[chosen[name]]),
                "options": [
                    label_text(labels[i])
                    for i in np.union1d(even_selection(len(labels), _MOST_OPTIONS), [chosen[name]])
                ],
            }
            for name, labels in others.items()
            if len(labels) > 1
        ],
        "fixed": ", ".join(f"{k} = {label_text(v)}" for k, v in layout.single_values.items()),
        "seed": str(LOST_SEED if cube.header.seed is None else cube.header.seed),
        "z_f": [label_text(layout.axes["z_f"][i]) for i in rows],
        "g_act": [layout.axes["g_act"][i] for i in columns],
        "thinned": rows.size * columns.size < math.prod(layout.shape[:2]),
        "log10_estimate": _finite(values["log10_estimate"]),
        "log10_lower": _finite(lower),
        "log10_upper": _finite(upper),
        "relative_error": _finite(np.sqrt(values["squared_relative_error"])),
        "samples": values["samples"].tolist(),
        "status": values["status"].tolist(),
        "unreliable": values["unreliable"].tolist(),
        "status_names": [status.name.lower().replace("_", " ") for status in Status],
        "notes": advice.notes(cube.column, layout.survival, pending=False),
        "failures": _failures(cube),
    }


def csv_pieces(source: Cube | StoredRows) -> Iterator[str]:
    """The whole cube as CSV, in pieces that are each quick to make."""
    from tcellsweep.analysis.export import write_csv

    header, layout = source.header, source.header.layout
    for block, region in layout.regions(layout.blocks(_CSV_CELLS)).items():
        axes = {k: v[part] for (k, v), part in zip(layout.axes.items(), region, strict=True)}
        cells = layout.span(region)
        records = source.rows(cells.start, cells.stop)
        piece = Cube(replace(header, layout=replace(layout, axes=axes)), records)
        text = io.StringIO()
        write_csv(piece.to_dataset(attrs=False), text, header=not any(block))
        yield text.getvalue()


def _failures(cube: Cube) -> list[Json]:
    failures = cube.failures
    counts = Counter(failure["message"] for failure in failures)
    first = {failure["message"]: failure["point"] for failure in reversed(failures)}
    return [
        {
            "message": message,
            "cells": count,
            "first": ", ".join(f"{k} = {label_text(first[message][k])}" for k in cube.layout.axes),
        }
        for message, count in counts.most_common(_MOST_MESSAGES)
    ]


def _position(labels: list[Label], text: str | None) -> int:
    return (
        next((i for i, label in enumerate(labels) if label_text(label) == text), 0) if text else 0
    )


def _finite(values: NDArray[np.float64]) -> Any:
    """Nested lists with null for NaN and infinity, rounded to keep the reply small."""
    return np.where(np.isfinite(values), values.round(9).astype(object), None).tolist()  # type: ignore[call-overload]
