"""A cube as the data of its page: one slice along g_act or z_f, thinned to fit a screen."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tcellsweep.analysis.places import has_doses_by_ratio
from tcellsweep.analysis.roles import given_as
from tcellsweep.dashboard import panels
from tcellsweep.dashboard.limits import limits, potencies
from tcellsweep.dashboard.panels import Positions, finite
from tcellsweep.spec.grid import table_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import LOST_SEED
from tcellsweep.storage.layout import MODEL, Json, Label, Layout, table_id
from tcellsweep.storage.reading import StoredRows
from tcellsweep.storage.schema import Status
from tcellsweep.text import advice
from tcellsweep.text.numbers import even_selection, label_text

_MOST_ROWS, _MOST_COLUMNS = 60, 120
_MOST_OPTIONS = 500
_MOST_MESSAGES = 20
_CSV_CELLS = 2000


def slice_view(cube: Cube, selection: Mapping[str, str]) -> Json:
    """`selection` holds labels and not positions, so it stays right when the cube grows."""
    layout = cube.layout
    level = given_as("g_act", layout.axes)
    has_doses = "tau_f" in layout.labels | layout.by_model and len(layout.axes["z_f"]) > 1
    along, first = ("z_f", level) if level == "p_self" or has_doses else (level, "z_f")
    comparable = [k for k, v in layout.axes.items() if k == first or (k != along and v[1:])]
    default = first if along == "g_act" else max(comparable, key=lambda k: bool(layout.axes[k][1:]))
    default = "tau_f" if has_doses and "tau_f" in comparable else default
    compared = selection["compare"] if selection.get("compare") in comparable else default
    others = {name: labels for name, labels in layout.axes.items() if name != along}
    chosen = {name: _position(name, labels, selection.get(name)) for name, labels in others.items()}
    rows = even_selection(len(others[compared]), _MOST_ROWS)
    columns = even_selection(len(layout.axes[along]), _MOST_COLUMNS)
    curves: Positions = {**chosen, compared: rows[:, None], along: columns}
    values = panels.read(cube, curves)
    lower, upper = panels.interval(values)
    one_curve = chosen | {along: columns}
    return {
        "compare": compared,
        "comparable": comparable,
        "selectors": [
            _selector(name, labels, chosen[name])
            for name, labels in others.items()
            if len(labels) > 1 and name != compared
        ],
        "fixed": _fixed(layout, None if compared == MODEL else chosen.get(MODEL)),
        "seed": str(LOST_SEED if cube.header.seed is None else cube.header.seed),
        "rows": [panels.describe(compared, others[compared][i]) for i in rows],
        "row_labels": [label_text(others[compared][i]) for i in rows],
        "along": along,
        "is_logarithmic": along == "z_f" and has_doses_by_ratio(np.array(layout.axes[along])),
        "along_title": panels.axis_title(along),
        along: [layout.axes[along][i] for i in columns],
        first: [
            label_text(others[first][i])
            for i in np.broadcast_to(np.ravel(curves[first]), rows.shape)
        ],
        "thinned": rows.size * columns.size < len(others[compared]) * len(layout.axes[along]),
        "log10_estimate": finite(values["log10_estimate"]),
        "log10_lower": finite(lower),
        "log10_upper": finite(upper),
        "relative_error": finite(np.sqrt(values["squared_relative_error"])),
        "samples": values["samples"].tolist(),
        "status": values["status"].tolist(),
        "unreliable": values["unreliable"].tolist(),
        "status_names": [status.name.lower().replace("_", " ") for status in Status],
        "discrimination": panels.discrimination(cube, curves, values),
        "survival": panels.survival(cube, chosen, compared),
        "composition": panels.composition(cube, one_curve),
        "limit": limits(cube, one_curve, compared, selection),
        "has_doses": has_doses,
        "potency": potencies(cube, one_curve, compared, selection) if has_doses else None,
        "composition_at": _selector(compared, others[compared], chosen[compared]),
        "totals": _totals(cube),
        "notes": advice.notes(cube.column, layout.record.columns, pending=False),
        "failures": _failures(cube),
    }


def csv_pieces(source: Cube | StoredRows) -> Iterator[str]:
    """The whole cube as CSV, in pieces that are each quick to make."""
    from tcellsweep.analysis.export import write_csv

    header, layout = source.header, source.header.layout
    peptides = table_of(layout)
    for block, region in layout.regions(layout.blocks(_CSV_CELLS)).items():
        cells = layout.span(region)
        records = source.rows(cells.start, cells.stop)
        piece = Cube(replace(header, layout=layout.part(region)), records)
        text = io.StringIO()
        write_csv(piece.to_dataset(attrs=False), peptides, text, header=not any(block))
        yield text.getvalue()


def _fixed(layout: Layout, model: int | None) -> str:
    """With the values of that model, if the page shows just one."""
    own = {} if model is None else {name: values[model] for name, values in layout.by_model.items()}
    own |= {"peptides": table_id(str(own["peptides"]))} if own.get("peptides") else {}
    values = own | layout.single_values
    parts = [f"{name} = {label_text(value)}" for name, value in values.items() if value is not None]
    return ", ".join(parts + [f"peptides = {table_of(layout)}"] * bool(layout.peptides))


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


def _totals(cube: Cube) -> Json:
    """Over all runs. One that was killed, or made by release 1.0.0, did not record its time."""
    seconds = [run.get("seconds") for run in cube.header.runs]
    return {
        "samples": float(cube.column("samples").sum(dtype=float)),
        "seconds": sum(filter(None, seconds)) if any(seconds) else None,
        "is_timed": None not in seconds,
    }


def _selector(name: str, labels: list[Label], chosen: int) -> Json:
    shown = [labels[i] for i in np.union1d(even_selection(len(labels), _MOST_OPTIONS), [chosen])]
    return {
        "name": name,
        "value": label_text(labels[chosen]),
        "options": list(map(label_text, shown)),
        "texts": [panels.word_for(name, label) for label in shown],
    }


def _position(name: str, labels: list[Label], text: str | None) -> int:
    """By default the first; but the most foreign antigen, since self alone shows the least."""
    default = len(labels) - 1 if name == "z_f" else 0
    found = (i for i, label in enumerate(labels if text else ()) if label_text(label) == text)
    return next(found, default)
