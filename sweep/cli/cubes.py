"""`show`, `plot` and `export`."""

import sys
from argparse import Namespace
from inspect import signature

import xarray as xr

import tcellsweep as ts
from tcellsweep.analysis import export as exporting
from tcellsweep.cli import DONE
from tcellsweep.cli.outputs import output_path, picture_path, warnings_as_remarks
from tcellsweep.cli.parser import PLOT_KINDS
from tcellsweep.cli.selection import selected
from tcellsweep.cli.summary import summarise
from tcellsweep.spec.grid import table_in
from tcellsweep.spec.values import invalid
from tcellsweep.storage.paths import local_path

_FORMATS = {".csv": "csv", ".nc": "netcdf", ".nc4": "netcdf", ".netcdf": "netcdf"}


def show(options: Namespace) -> int:
    print(summarise(_selected(options), options.cube, everything=options.all))
    return DONE


@warnings_as_remarks()
def plot(options: Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    cube = _selected(options)
    out = picture_path(
        "--out", options.out or f"{local_path(options.cube).stem}-{options.kind}.png"
    )
    functions = {kind: getattr(ts.plot, name) for kind, name in PLOT_KINDS.items()}
    given = {k: value for k in ("x", "probability", "ratio") if (value := getattr(options, k))}
    for key, value in given.items():
        kinds = [kind for kind, draw in functions.items() if key in signature(draw).parameters]
        if options.kind not in kinds:
            raise invalid(f"--{key}", value, f"it goes with --kind {' or '.join(kinds)}")
    functions[options.kind](cube, **given)
    pyplot.savefig(out, dpi=150)
    print(out)
    return DONE


def export(options: Namespace) -> int:
    cube = _selected(options)
    if options.out in (None, "-"):
        if options.format == "netcdf":
            raise ValueError("--out is missing: netCDF needs a file, such as --out curves.nc")
        exporting.write_csv(cube, table_in(cube), sys.stdout)
        return DONE
    out = output_path("--out", options.out)
    kind = options.format or _FORMATS.get(out.suffix.lower())
    if kind is None:
        raise invalid("--out", options.out, "it must end in .csv or .nc, or come with --format")
    if out.exists() and not options.overwrite:
        raise ValueError(f"{out} exists; add --overwrite to replace it")
    if kind == "csv":
        exporting.export_csv(cube, table_in(cube), out)
    else:
        exporting.export_netcdf(cube, out)
    print(out)
    return DONE


def _selected(options: Namespace) -> xr.Dataset:
    return selected(ts.open_cube(options.cube), options.select)
