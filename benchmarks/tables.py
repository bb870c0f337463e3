"""A table of 5,153 distinct fractional copy numbers, against release 1.1.0. Jobs start cold."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sweeps import unpack_release
from timing import Row, at_least

RELEASE = "3987ab6"


def job(name: str, release: Path | None = None) -> tuple[float, list[float]]:
    command = [sys.executable, Path(__file__).with_name("table_jobs.py"), name]
    environment = os.environ | ({"PYTHONPATH": str(release)} if release else {})
    return json.loads(subprocess.check_output(command, env=environment))


def measured_table() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        old = unpack_release(RELEASE, Path(folder))
        for work, name, old_name, factor, target in (
            ("both thresholds and 30 values of `z_f`", "thresholds", "thresholds", 1, 20),
            ("a 100 by 100 map by `exact`", "exact_map", "part_of_the_map", 100, 200),
            ("one cell by `exact` in `extended`", "extended_cell", "extended_cell", 1, 10),
            ("one cell's composition by `exact`", "composition", "composition", 1, 10),
        ):
            (ours, values), (theirs, old_values) = job(name), job(old_name, old)
            gap = np.abs(np.divide(values, old_values) - 1).max()
            assert gap < 1e-6, f"{work}: the values have changed by {gap:.1e}"
            detail = f"{ours:.2f} s, against {factor * theirs:,.1f} s; values differ by {gap:.0e}"
            yield at_least(work, factor * theirs / ours, target, detail)
        (_, [ours]), (_, [theirs]) = job("t_cell"), job("t_cell", old)
        detail = f"{ours * 1e3:.2f} ms, against {theirs * 1e3:.0f} ms"
        yield at_least(
            "a sampled T-cell in `extended`, with 250 constitutive rows", theirs / ours, 10, detail
        )
