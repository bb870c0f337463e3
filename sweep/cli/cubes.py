"""`show`, `plot` and `export`."""

import sys
from argparse import Namespace
from pathlib import Path

import xarray as xr

import tcellsweep as ts
from tcellsweep.cli import DONE
from tcellsweep.cli.parser import PLOT_KINDS
from tcellsweep.cli.summary import summarise
from tcellsweep.spec.sweep import KINDS
from tcellsweep.spec.values import invalid, suggestion
from tcellsweep.storage import export as exporting

_FORMATS = {".csv": "csv", ".nc": "netcdf", ".nc4": "netcdf", ".netcdf": "netcdf"}


def show(options: Namespace) -> int:
    print(summarise(_selected(options), options.cube, everything=options.all))
    return DONE


def plot(options: Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    cube = _selected(options)
    out = _output(options.out or f"{Path(options.cube).stem}-{options.kind}.png")
    getattr(ts.plot, PLOT_KINDS[options.kind])(cube)
    pyplot.savefig(out, dpi=150)
    print(out)
    return DONE


def export(options: Namespace) -> int:
    cube = _selected(options)
    if options.out in (None, "-"):
        if options.format == "netcdf":
            raise ValueError("--out is missing: netCDF needs a file, such as --out curves.nc")
        exporting.write_csv(cube, sys.stdout)
        return DONE
    out = _output(options.out)
    kind = options.format or _FORMATS.get(out.suffix.lower())
    if kind is None:
        raise invalid("--out", options.out, "it must end in .csv or .nc, or come with --format")
    if out.exists() and not options.overwrite:
        raise ValueError(f"{out} exists; add --overwrite to replace it")
    (exporting.export_csv if kind == "csv" else exporting.export_netcdf)(cube, out)
    print(out)
    return DONE


def _output(text: str) -> Path:
    path = Path(text).expanduser()
    if not path.parent.is_dir():
        raise ValueError(f"--out: the folder {path.parent} does not exist")
    return path


def _selected(options: Namespace) -> xr.Dataset:
    cube = ts.open_cube(options.cube)
    for choice in options.select:
        name, _, text = (part.strip() for part in choice.partition("="))
        dimensions = [key for key in KINDS if key in cube.dims]
        if name not in dimensions:
            raise invalid("--select", choice, f"no such dimension; {suggestion(name, dimensions)}")
        kind, present = KINDS[name], cube[name].values.tolist()
        labels = kind.arrange(kind.parse(name, value) for value in text.split(","))
        for label in labels:
            if label not in present:
                shown = ", ".join(map(str, present[:12])) + (", ..." if len(present) > 12 else "")
                raise invalid(name, label, f"the cube has only {shown}")
        cube = cube.sel({name: labels})
    return cube
