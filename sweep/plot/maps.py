"""The probability over the plane of z_f and g_act."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from tcellsweep.plot import panels
from tcellsweep.plot.panels import AxesOrArray


def probability_map(cube: xr.Dataset, ax: AxesOrArray | None = None) -> AxesOrArray:
    """The probability over g_act and z_f. Cells with no value, or with 0, are grey."""
    cube, split_by = panels.along(cube, "z_f", "g_act")
    result, axes = panels.make_panels(cube, split_by, ax, size=(5.2, 3.6))
    values = cube["log10_estimate"].values
    finite = values[np.isfinite(values)]
    shared = Normalize(finite.min(), finite.max()) if finite.size else Normalize(-1, 0)

    for panel, axis in zip(panels.selections(cube, split_by), axes, strict=True):
        cells = np.ma.masked_invalid(panel["log10_estimate"].transpose("z_f", "g_act").values)
        edges = [_edges(panel[name].values) for name in ("g_act", "z_f")]
        mesh = axis.pcolormesh(*edges, cells, norm=shared, cmap="viridis", rasterized=True)
        for name, side in (("g_act", "x"), ("z_f", "y")):
            labels = panel[name].values
            settings: dict[str, Any] = {f"{side}label": panels.axis_label(name)}
            if panels.is_logarithmic(labels):
                settings[f"{side}scale"] = "log"
            elif labels.size <= 6:
                settings[f"{side}ticks"] = labels
            axis.set(**settings)
        axis.set(title=panels.caption(panel, split_by), facecolor="0.88")
        if not cells.count():
            panels.say_empty(axis)
        bar = axis.figure.colorbar(mesh, ax=axis, label="activation probability")
        panels.show_powers_of_ten(bar.ax.yaxis)
    return result


def _edges(centres: NDArray[Any]) -> NDArray[Any]:
    if centres.size == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    if panels.is_logarithmic(centres):
        return np.asarray(np.exp(_midpoints(np.log(centres))))
    return _midpoints(centres)


def _midpoints(centres: NDArray[Any]) -> NDArray[Any]:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return np.asarray((padded[:-1] + padded[1:]) / 2)
