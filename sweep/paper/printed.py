"""The numbers that the paper prints, beside ours."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import xarray as xr

import tcellsweep as ts
from tcellsweep.paper.figures import Cubes

_PRINTED_TABLES = Path(__file__).with_name("printed_tables.csv")


class Comparison(NamedTuple):
    quantity: str
    printed: str
    ours: str


def table_rows(cubes: Cubes, z_f: int) -> list[list[str]]:
    """Class, threshold, and then printed, unweighted and weighted: means, standard deviations."""
    rows = []
    for printed in csv.DictReader(_PRINTED_TABLES.read_text(encoding="ascii").splitlines()):
        if int(printed["z_f"]) == z_f:
            where = {"z_f": z_f, "g_act": int(printed["g_act"]), "antigen": printed["class"]}
            cell = cubes["composition"].sel(where).squeeze()
            ours = {name: f"{float(cell[name]):.1f}" for name in cell if cell[name].ndim == 0}
            mean = f"{ours['conditional_mean']} ± {ours['conditional_mean_error']}"
            means = printed["mean"], ours["unweighted_mean"], mean
            spreads = printed["standard_deviation"], ours["unweighted_std"], ours["conditional_std"]
            rows.append([printed["class"], printed["g_act"], *means, *spreads])
    return rows


def comparisons(cubes: Cubes) -> list[Comparison]:
    edges = [0.01, math.exp(-1) - 0.01]
    plain, tilted = (ts.theory.rate_distribution(edges, tilt=tilt) for tilt in (0, 46))
    sampled = cubes["composition"].sel(z_f=[0, 1000], g_act=slice(100, None))
    hit_rate = sampled["hits"] / sampled["samples"]
    lowest = cubes["basic"]["estimate"].sel({"z_f": 1000, "g_act": 1000, "method": "is"}).item()
    return [
        Comparison("P(W ≤ 0.01)", "0.98", f"{plain[0]:.4f}"),
        Comparison("P(W ≥ 1/e \u2212 0.01)", "2.17e-09", f"{1 - plain[1]:.2e}"),
        Comparison("P(W ≤ 0.01), tilted by 46", "0.137138", f"{tilted[0]:.6f}"),
        Comparison("P(W ≥ 1/e \u2212 0.01), tilted by 46", "0.0050", f"{1 - tilted[1]:.4f}"),
        Comparison(
            "Largest foreign rate at z_f = 1000",
            "367.9",
            f"{1000 * ts.theory.stimulation_rate(1.0):.1f}",
        ),
        Comparison("Probability at z_f = g_act = 1000", "about 1e-20", f"{lowest:.2e}"),
        Comparison(
            "Tilted samples that reach the threshold",
            "30% to 70%",
            f"{float(hit_rate.min()):.0%} to {float(hit_rate.max()):.0%}",
        ),
        Comparison("Last simple hit, basic model", "400, 800", _last_hits(cubes["basic-simple"])),
        Comparison("Last simple hit, extended", "600, 920", _last_hits(cubes["extended-simple"])),
    ]


def largest_deviation(cubes: Cubes) -> tuple[int, float]:
    """How many tilted estimates have an exact value, and their worst miss in standard errors."""
    misses = []
    for variant in ("basic", "extended"):
        ours, exact = (
            cubes[variant].sel({"method": method}, drop=True) for method in ("is", "exact")
        )
        error = exact["estimate"] * ours["squared_relative_error"] ** 0.5
        misses += (abs(ours["estimate"] - exact["estimate"]) / error).values.ravel().tolist()
    return len(misses), max(misses)


def _last_hits(simple: xr.Dataset) -> str:
    last = simple["g_act"].where(simple["hits"] > 0).max("g_act").values.ravel()
    return f"{', '.join(f'{g:g}' for g in last)} (from {int(simple['samples'].max()):,} samples)"
