"""`run`, `estimate` and `paper`."""

import json
import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

import tcellsweep as ts
from tcellsweep.analysis.ranges import NEAR_ONE, suggestion
from tcellsweep.cli import DONE, INCOMPLETE
from tcellsweep.cli.outputs import warnings_as_remarks
from tcellsweep.point import compute_point
from tcellsweep.spec.grid import table_of
from tcellsweep.spec.peptides.options import as_command
from tcellsweep.spec.peptides.reading import read_table
from tcellsweep.spec.peptides.table import in_one_line
from tcellsweep.spec.sweep import layout_of, what_was_read
from tcellsweep.storage.layout import without_infinity
from tcellsweep.storage.paths import local_path
from tcellsweep.text.meter import Meter
from tcellsweep.text.numbers import format_duration, plural


@warnings_as_remarks()
def run(options: Namespace) -> int:
    sweep = ts.Sweep.from_file(options.specification)
    if options.dry_run:
        Meter().say(what_was_read(sweep))
        print(_dry_run(sweep, options))
        return DONE
    if options.out is None:
        raise ValueError("--out is missing: say where the cube goes, such as --out curves.zarr")

    from tcellsweep.running import run_sweep

    with Meter(enabled=not options.quiet) as meter:
        cube, outcome = run_sweep(
            sweep, options.out, meter, options.workers, None, options.overwrite
        )
    from tcellsweep.cli.summary import summarise

    print(summarise(cube, options.out))
    return INCOMPLETE if outcome.failed else DONE


@warnings_as_remarks()
def estimate(options: Namespace) -> int:
    given = {key: getattr(options, key) for key in options.keys}
    given = {key: value for key, value in given.items() if value is not None}
    if "peptides" in given:
        given["peptides"] = read_table(given["peptides"], None, _as_cleaning)
        Meter().say(in_one_line(given["peptides"]))
    result, point = compute_point(given)
    if options.json:
        fields: dict[str, Any] = dict(vars(result)) | {"status": result.status.name.lower()}
        fields |= fields.pop("_optional") | {"parameters": without_infinity(result.parameters)}
        print(json.dumps({name: _plain(value) for name, value in fields.items()}, indent=2))
    else:
        print(result)
        if result.estimate > NEAR_ONE and point.g_act:
            print(f"Note: near 1, so g_act misses the interesting range.{suggestion(point)}")
    return DONE


def paper(options: Namespace) -> int:
    from tcellsweep.paper import reproduce

    print(reproduce(local_path(options.out), full=options.full, workers=options.workers))
    return DONE


def _as_cleaning(path: str | None, options: Mapping[str, Any]) -> str:
    return f"{as_command(path, options)} --out clean.csv  # then give --peptides clean.csv"


def _dry_run(sweep: ts.Sweep, options: Namespace) -> str:
    from tcellsweep.cluster.processes import count_workers
    from tcellsweep.storage.places import locate
    from tcellsweep.work.forecast import forecast

    workers = count_workers(options.workers)
    place = None if options.out is None else locate(options.out)
    expected = forecast(sweep, place, overwrite=options.overwrite)
    grid = " x ".join(f"{len(labels):,} {name}" for name, labels in layout_of(sweep).axes.items())
    megabytes = max(0.01, expected.stored_bytes / 1e6)
    rows = {
        "cells": f"{sweep.cells:,} ({grid})",
        "already done": f"{sweep.cells - expected.to_do:,}",
        "to do": f"{expected.to_do:,}",
        "expected time": f"about {format_duration(max(1, expected.core_seconds / workers))} on "
        f"{plural(workers, 'worker')} like this machine's, plus start-up",
        "expected size": f"{megabytes:,.2f} MB before compression, for a cube "
        f"of {plural(expected.cube_cells, 'cell')}",
    }
    if table := table_of(layout_of(sweep)):
        rows["peptides"] = repr(table)
    paths = [("path", f"{path} ({plural(n, 'cell')})") for path, n in expected.paths.items()]
    return "\n".join(f"{name:<15}{value}" for name, value in [*rows.items(), *paths])


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
