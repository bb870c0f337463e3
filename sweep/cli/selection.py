"""`--select`."""

import csv

import xarray as xr

from tcellsweep.analysis.selecting import select
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.grid import kind_of
from tcellsweep.spec.values import invalid, suggestion
from tcellsweep.storage.layout import MODEL


def selected(cube: xr.Dataset, choices: list[str]) -> xr.Dataset:
    known = [*PARAMETERS, *(name for name in (MODEL, "peptides") if name in cube.coords)]
    chosen: dict[str, list[str]] = {}
    for choice in choices:
        name, _, text = choice.partition("=")
        if (name := name.strip()) not in known:
            raise invalid("--select", choice, f"no such dimension; {suggestion(name, known)}")
        if name in PARAMETERS and ("=" in text or ":" in text):
            raise invalid(
                "--select", choice, "list one dimension's values, and repeat it for another"
            )
        texts = text.strip().split(",") if name in PARAMETERS else _labels(cube[name], text)
        chosen.setdefault(name, []).extend(texts)
    for name, texts in chosen.items():
        labels: list[object] = list(dict.fromkeys(texts))
        if name in PARAMETERS:
            labels = [*kind_of(name).arrange(kind_of(name).parse(name, text) for text in texts)]
        cube = select(cube, {name: labels if name in cube.dims or labels[1:] else labels[0]})
    return cube


def _labels(coordinate: xr.DataArray, text: str) -> list[str]:
    """A label may hold any character. So the text is one if it can be, and else a row of CSV."""
    present = set(map(str, coordinate.values.ravel()))
    if text in present or not text or {*text} & {*"\r\n"}:
        return [text]
    parts = next(csv.reader([text], skipinitialspace=True))
    return [part if part in present else part.strip() for part in parts]
