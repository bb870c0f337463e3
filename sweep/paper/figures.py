"""The paper's numerical figures, under its own numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import tcellsweep as ts

Cubes = dict[str, xr.Dataset]

_BLUE, _ORANGE = "#0072B2", "#D55E00"
_TYPES = 1551
_TABLE_THRESHOLDS = [100, 250, 500, 1000]


class Exhibit(NamedTuple):
    title: str
    note: str
    rows: int
    columns: int
    draw: Callable[[Cubes, Any], object]

    def figure(self, cubes: Cubes) -> Figure:
        width, height = {1: (7.5, 5.0), 2: (5.2, 3.6)}.get(
            self.columns, (4.2, 3.0 if self.rows > 1 else 4.0)
        )
        figure = Figure((width * self.columns, height * self.rows), layout="constrained")
        self.draw(cubes, figure.subplots(self.rows, self.columns))
        return figure


def _stimulation(cubes: Cubes, axes: Any) -> None:
    times = np.linspace(0, 6, 400)
    axes[0].plot(times, ts.theory.stimulation_rate(times), color=_BLUE)
    axes[0].set(xlabel=r"mean dwell time $\tau$", ylabel=r"stimulation rate $w(\tau)$")
    edges = np.linspace(0, np.exp(-1), 370)
    for tilt, colour, label in ((0, _BLUE, "$W$"), (46, _ORANGE, "$W$ tilted by 46")):
        density = np.diff(ts.theory.rate_distribution(edges, tilt=tilt)) / np.diff(edges)
        axes[1].semilogy((edges[1:] + edges[:-1]) / 2, density, color=colour, label=label)
    axes[1].set(xlabel="stimulation rate", ylabel="density")
    axes[1].legend()


def _rate_function(cubes: Cubes, axes: Any) -> None:
    curve = cubes["basic"].sel({"z_f": 1000, "method": "ldt"}).squeeze()
    thetas, best = np.linspace(0, 0.075, 150), float(curve["theta"].sel(g_act=800))
    axes[0].plot(
        thetas, ts.theory.cumulant(thetas, z_f=1000) / _TYPES, color=_BLUE, label=r"$\Lambda$"
    )
    axes[0].plot(
        thetas, 800 / _TYPES * thetas, "--", color=_ORANGE, label=r"$a\vartheta$, $a = 800/1551$"
    )
    axes[0].axvline(best, color="0.4", linestyle=":", label=rf"$\vartheta^* = {best:.4f}$")
    axes[0].set(xlabel=r"tilt $\vartheta$", ylabel=r"cumulant-generating function $\Lambda$")
    axes[0].legend()
    rate = curve["theta"] * curve["g_act"] - ts.theory.cumulant(curve["theta"], z_f=1000)
    axes[1].plot(curve["g_act"] / _TYPES, rate / _TYPES, color=_BLUE)
    axes[1].set(xlabel=r"$a = g_\mathrm{act} / m$", ylabel="rate function $I(a)$")


def _side_by_side(*cubes: xr.Dataset) -> xr.Dataset:
    """Cubes of different methods as one; what a method lacks reads as pending."""
    pending = {"samples": 0, "hits": 0, "status": 0, "unreliable": False}
    return xr.concat(
        cubes, "method", join="outer", fill_value=pending, coords="minimal", compat="override"
    )


def _curves(variant: str, methods: list[str]) -> Callable[[Cubes, Any], object]:
    return lambda cubes, ax: ts.plot.activation_curves(
        _side_by_side(cubes[variant].sel({"method": methods}), cubes[f"{variant}-simple"]), ax
    )


def _scaling(cubes: Cubes, axes: Any) -> None:
    ts.plot.scaling(cubes["scaling"], axes[0])
    ts.plot.squared_relative_error(cubes["scaling"], axes[1], x="n", log=False)


def _errors_against_simple(cubes: Cubes, axes: Any) -> None:
    tilted = cubes["basic"].sel({"z_f": [1000, 2000], "method": ["is"]})
    for ax, simple in zip(axes, (cubes["basic-simple-equal"], cubes["basic-simple"]), strict=True):
        ts.plot.squared_relative_error(_side_by_side(tilted, simple), ax)
        ax.set_title(f"{int(simple['samples'].max()):,} simple samples")


def _errors(cubes: Cubes, axes: Any) -> None:
    basic = cubes["composition"].sel(g_act=slice(100, None))
    ts.plot.squared_relative_error(basic, axes[0], log=False)
    extended = cubes["extended"].sel({"method": ["is", "is_hybrid"]})
    ts.plot.squared_relative_error(extended, axes[1], log=False)


def _unconditioned(cubes: Cubes, axes: Any) -> None:
    ts.plot.composition(cubes["composition"].sel(z_f=[0, 1000], g_act=0), axes)


def _histograms(z_f: float) -> Callable[[Cubes, Any], object]:
    def draw(cubes: Cubes, axes: Any) -> None:
        cells = cubes["composition"].sel(z_f=z_f, g_act=_TABLE_THRESHOLDS)
        ts.plot.composition(cells, axes[:, 0], weighted=False)
        ts.plot.composition(cells, axes[:, 1])
        for unweighted, weighted in axes:
            weighted.set_xlim(unweighted.get_xlim())

    return draw


def _joint(*, weighted: bool) -> Callable[[Cubes, Any], object]:
    return lambda cubes, axes: ts.plot.joint_composition(
        cubes["composition"].sel(z_f=1000, g_act=[100, 250, 350, 500, 750, 1000]),
        axes,
        weighted=weighted,
    )


def _self_sufficient(cubes: Cubes, axes: Any) -> None:
    cells = cubes["composition"].sel(z_f=slice(500, None), g_act=slice(100, None))
    ts.plot.self_sufficient(cells, axes[0], weighted=False, log=False)
    ts.plot.self_sufficient(cells, axes[1], log=False)
    ts.plot.self_sufficient(cells, axes[2])


_BOTH = "Left: unweighted, as in the paper. Right: the conditional law."

EXHIBITS = (
    Exhibit(
        "Fig. 3: the function w, and the densities of W",
        "The densities are on a logarithmic scale. Their poles at 1/e hold too little mass to "
        "show.",
        1,
        2,
        _stimulation,
    ),
    Exhibit(
        "Fig. 4: cumulant-generating function and rate function",
        "At z_f = 1000; the paper does not say which value it uses.",
        1,
        2,
        _rate_function,
    ),
    Exhibit(
        "Fig. 5: activation curves of the basic model",
        "Bands are 95% intervals. A simple-sampling curve ends where it has no hit. The "
        "asymptotics (ldt) are too high where one foreign term dominates.",
        1,
        1,
        _curves("basic", ["is", "ldt"]),
    ),
    Exhibit(
        "Fig. 6: activation curves of the extended model",
        "The paper's sampler here is is_hybrid; is tilts copy number and rate jointly.",
        1,
        1,
        _curves("extended", ["is", "is_hybrid", "ldt"]),
    ),
    Exhibit(
        "Fig. 7: scaling with the number of antigen types",
        "The probability falls exponentially, while the error grows only slowly.",
        1,
        2,
        _scaling,
    ),
    Exhibit(
        "Fig. 8: errors of simple and of importance sampling",
        "Importance sampling has 10,000 samples for each threshold. On the left, simple sampling "
        "has the same total.",
        1,
        2,
        _errors_against_simple,
    ),
    Exhibit(
        "Fig. 9: errors of importance sampling",
        "Left: the paper does not list its six values of z_f, so these are a choice. Right: the "
        "extended model with 5,000 samples, which the paper describes but does not show.",
        1,
        2,
        _errors,
    ),
    Exhibit(
        "Fig. 10: the class totals without a threshold",
        "There is no tilt here, so weighting makes no difference.",
        1,
        2,
        _unconditioned,
    ),
    Exhibit("Fig. 11: the class totals given activation, self only", _BOTH, 4, 2, _histograms(0)),
    Exhibit(
        "Fig. 12: the class totals given activation, with foreign antigen",
        _BOTH,
        4,
        2,
        _histograms(1000),
    ),
    Exhibit(
        "Fig. 13: pairs of class totals, unweighted",
        "As in the paper.",
        6,
        3,
        _joint(weighted=False),
    ),
    Exhibit(
        "Fig. 13: pairs of class totals, weighted",
        "The conditional law.",
        6,
        3,
        _joint(weighted=True),
    ),
    Exhibit(
        "Fig. 14: how often self alone would have sufficed",
        "Left: the share of tilted hits, as in the paper. Middle and right: the conditional "
        "probability, on two scales.",
        1,
        3,
        _self_sufficient,
    ),
)
