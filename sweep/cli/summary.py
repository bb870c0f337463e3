"""A cube in a screenful of text."""

import json
import math
from collections import Counter

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tcellsweep.analysis.ranges import remarks
from tcellsweep.analysis.roles import along_models, differing, given_as
from tcellsweep.engine.model.parameters import PARAMETERS, STAND_INS
from tcellsweep.spec.grid import table_in
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import Status
from tcellsweep.text.numbers import even_selection, format_probability, label_text, plural

_MOST_ROWS = 20
_MOST_COLUMNS = 8


def summarise(cube: xr.Dataset, name: str, *, everything: bool = False) -> str:
    status = cube["status"].values
    done = np.count_nonzero((status != Status.PENDING) & (status != Status.FAILED))
    own = along_models(cube)
    values = {
        k: list(dict.fromkeys(cube[k].values.ravel().tolist()))
        for k in (MODEL, *PARAMETERS, "peptides")
        if k in cube.coords
    }
    varying = [key for key in values if key not in own and cube[key].size > 1]
    single = {k: v[0] for k, v in values.items() if len(v) == 1 and v[0] == v[0] and v[0] != ""}
    fixed = ", ".join(f"{key} = {label_text(value)}" for key, value in single.items())
    if names := differing(own):
        fixed += f"\nThe {cube.sizes[MODEL]:,} models differ in {', '.join(names)}."
    lines = [f"{name}: {done:,} of {plural(status.size, 'cell')} done, seed {cube.attrs['seed']}"]
    lines[0] += ", with composition" if "conditional_mean" in cube else ""
    if table := table_in(cube):
        fixed += f"\npeptides: {table}"
    lines += [fixed, "", *_table(cube, varying, everything), *_survival(cube)]
    if notes := remarks(cube):
        lines += ["", *notes]
    lines += [run["remark"] for run in json.loads(cube.attrs["runs"]) if "remark" in run]
    messages = Counter(failure["message"] for failure in json.loads(cube.attrs["failures"]))
    lines += [f"{plural(n, 'failure')}: {message}" for message, n in messages.most_common(5)]
    return "\n".join(lines)


def _table(cube: xr.Dataset, varying: list[str], everything: bool) -> list[str]:
    """One axis down the page, and the others across it."""
    first = ("z_f", "g_act") if "tau_f" in cube.coords else ("g_act", "z_f")
    preferred = (key for key in (*first, *varying) if key in varying)
    down = next(preferred, given_as("g_act", cube.coords))
    solved = [name for name, other in STAND_INS.items() if other in cube.coords]
    across = [key for key in varying if key != down]
    shape = [cube[key].size for key in across]
    names = ["log10_estimate", "squared_relative_error", "unreliable", "status"]
    cells = (
        cube[names + solved].squeeze().pipe(lambda c: c if down in c.dims else c.expand_dims(down))
    )
    rows = even_selection(cells.sizes[down], cells.sizes[down] if everything else _MOST_ROWS)
    columns = range(min(math.prod(shape), math.prod(shape) if everything else _MOST_COLUMNS))

    text = [[*across, down, *(label_text(label) for label in cells[down].values[rows]), *solved]]
    for column in columns:
        curve = cells.isel(dict(zip(across, np.unravel_index(column, shape), strict=True)))
        values = zip(*(curve[name].values[rows] for name in names), strict=True)
        text.append(
            [*(label_text(curve[k].item()) for k in across), "", *(_cell(*v) for v in values)]
            + [_span(curve[name].values) for name in solved]
        )
    widths = [max(map(len, column)) for column in text]
    lines = [
        "  ".join(entry.ljust(width) for entry, width in zip(row, widths, strict=True)).rstrip()
        for row in zip(*text, strict=True)
    ]
    lines.append("Probability ± relative standard error.")
    if any(entry.endswith("!") for column in text for entry in column):
        lines[-1] += " ! marks an unreliable one."
    if len(rows) * len(columns) < cells["status"].size:
        lines[-1] += " This is a selection; `tcellsweep show` takes --all and --select."
    return lines


def _cell(log10: float, squared_error: float, unreliable: bool, status: int) -> str:
    if math.isnan(log10):
        return Status(status).name.lower()
    percent = 100 * math.sqrt(squared_error)
    error = f" ±{percent:.{1 if percent >= 0.1 else 3}f}%" if percent >= 1e-3 else ""
    return format_probability(log10, digits=3) + error + ("!" if unreliable else "")


def _span(thresholds: NDArray[np.float64]) -> str:
    known = np.sort(thresholds[~np.isnan(thresholds)])
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (*known[:1], *known[-1:]))) or "-"


def _survival(cube: xr.Dataset) -> list[str]:
    if "survival" not in cube or cube["survival"].isnull().all():
        return []
    ends = (f"{100 * float(end):.4g}%" for end in (cube["survival"].min(), cube["survival"].max()))
    shares = " to ".join(dict.fromkeys(ends))
    return [f"Probabilities are given survival in the thymus, which is {shares}."]
