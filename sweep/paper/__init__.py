"""Lipsmeier and Baake's figures and tables, recomputed through the public interface alone."""

from pathlib import Path

import tcellsweep as ts
from tcellsweep.paper.report import render
from tcellsweep.paper.sweeps import declare_sweeps


class IncompleteError(OSError):
    """Some cells failed, and a report with gaps would pass for a whole one."""


def reproduce(folder: Path, *, full: bool = False, workers: int | None = None) -> Path:
    """Write the cubes and report.html into `folder`, going on from any cubes that are there."""
    cubes = {
        name: ts.run(sweep, folder / f"{name}.zarr", workers=workers)
        for name, sweep in declare_sweeps(full=full).items()
    }
    for name, cube in cubes.items():
        if failed := int((cube["status"] == ts.Status.FAILED).sum()):
            raise IncompleteError(f"{failed} of the cells of {name} failed; run the command again")
    report = folder / "report.html"
    report.write_text(render(cubes), encoding="utf-8")
    return report
