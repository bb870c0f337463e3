"""`show`, `plot` and `export`."""

import sys
from argparse import Namespace

import xarray as xr

import tcellsweep as ts
from tcellsweep.analysis import export as exporting
from tcellsweep.analysis.reshaping import select
from tcellsweep.cli import DONE
from tcellsweep.cli.outputs import output_path, picture_path
from tcellsweep.cli.parser import PLOT_KINDS
from tcellsweep.cli.summary import summarise
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.grid import kind_of, table_in
from tcellsweep.spec.values import invalid, suggestion
from tcellsweep.storage.paths import local_path

_FORMATS = {".csv": "csv", ".nc": "netcdf", ".nc4": "netcdf", ".netcdf": "netcdf"}


def show(options: Namespace) -> int:
    print(summarise(_selected(options), options.cube, everything=options.all))
    return DONE


def plot(options: Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    cube = _selected(options)
    out = picture_path(
        "--out", options.out or f"{local_path(options.cube).stem}-{options.kind}.png"
    )
    if options.x and options.kind not in ("curves", "error", "discrimination", "survival"):
        raise invalid(
            "--x", options.x, "it goes with --kind curves, error, discrimination or survival"
        )
    getattr(ts.plot, PLOT_KINDS[options.kind])(cube, **{"x": options.x} if options.x else {})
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
    cube = ts.open_cube(options.cube)
    chosen: dict[str, list[str]] = {}
    for choice in options.select:
        name, _, text = (part.strip() for part in choice.partition("="))
        if name not in PARAMETERS:
            raise invalid("--select", choice, f"no such dimension; {suggestion(name, PARAMETERS)}")
        if "=" in text or ":" in text:
            raise invalid(
                "--select", choice, "list one dimension's values, and repeat it for another"
            )
        chosen.setdefault(name, []).extend(text.split(","))
    for name, texts in chosen.items():
        labels = kind_of(name).arrange(kind_of(name).parse(name, text) for text in texts)
        cube = select(cube, {name: labels if name in cube.dims or labels[1:] else labels[0]})
    return cube
