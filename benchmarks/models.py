"""The other assumptions, selection, and `exact`'s background, on one core."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import baseline
import numpy as np
from timing import Row, afresh, at_most, race, seconds, times

import tcellsweep as ts
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.methods import paths
from tcellsweep.engine.model.parameters import Point
from tcellsweep.spec.grid import point_at
from tcellsweep.spec.sweep import layout_of

POOL_1000 = {"m_c": 0, "m_v": 50, "z_v": 500, "pool": 1000, "rounds": 2000, "g_thy": 160}
PEPTIDES = Path(__file__).parents[1] / "tests/data/synthetic-peptides.csv"


def curve(z_f: float = 1000, **model: object) -> Callable[[], object]:
    """19 cells with their set-up, over the probabilities that the paper's curves span."""
    ends = (ts.theory.activation_threshold(p, **model) for p in (0.26, 1e-17))
    first = ts.Sweep(z_f=z_f, g_act=0, **model)
    point = point_at(layout_of(first), 0)
    points = [point.replace(g_act=float(g_act)) for g_act in np.linspace(*ends, 19)]
    return afresh(lambda: [Group([Cell(p)], Request(1, 10_000)).advance() for p in points])


def assumptions() -> Iterator[Row]:
    models = {
        "gamma, cv 2": {"dwell": "gamma", "dwell_cv": 2},
        "lognormal": {"dwell": "lognormal"},
        "`steps` = 2.67": {"steps": 2.67},
        "3,000 peptides": {"peptides": PEPTIDES},
    }
    paper, *others = race(7, curve(), *(curve(**model) for model in models.values()))
    for name, other in zip(models, others, strict=True):
        most, detail = 10 if "peptides" in name else 3, f"{other * 1e3:.0f} ms"
        yield at_most(f"a curve with {name}, against the paper's", other / paper, most, detail)
    copies = np.random.default_rng(1).lognormal(2.5, 1.4, 30_000)
    few, many = race(3, curve(peptides=copies[:3000]), curve(peptides=copies))
    detail = f"{many * 1e3:.0f} ms, against {few * 1e3:.0f} ms"
    yield at_most("30,000 distinct copy numbers against 3,000", many / few, 10, detail)


def selection() -> Iterator[Row]:
    def population(size: int, cells: list[tuple[float, float]], **model: float) -> None:
        points = [Point(**model, z_f=z_f, g_act=g_act) for z_f, g_act in cells]
        Group(list(map(Cell, points)), Request(1, size)).advance()

    size, model = 40_000, POOL_1000 | {"n": 51}
    grid = [(z, g) for z in np.linspace(0, 2000, 10) for g in np.linspace(60, 350, 30)]
    plain, hardest, whole, large = race(
        3,
        lambda: baseline.estimate(1000, 400, 10_000),
        afresh(lambda: population(size, [(0, 350)], **model)),
        afresh(lambda: population(size, grid, **model)),
        afresh(lambda: population(size, [(0, 200)], pool=15_000, rounds=2000, g_thy=140)),
    )
    error = ts.estimate(**POOL_1000, z_f=0, g_act=350, samples=size, seed=1).squared_relative_error
    cost = error * hardest / (plain / 10_000)
    detail = f"{error * size:.0f} for one T-cell, which takes {hardest / size * 1e6:.0f} µs"
    row = at_most("P = 1.9e-13: squared relative error times seconds", cost, 140, detail)
    yield row._replace(measured=f"{cost:.0f} baseline samples")
    yield at_most("10 by 30 cells, against the hardest", whole / hardest, 2, f"{whole:.1f} s")
    detail = f"{large / size * 1e6:.0f} µs"
    yield at_most("a T-cell of the default model with `pool` = 15,000", large / hardest, 30, detail)

    literal = partial(ts.estimate, **POOL_1000, z_f=0, g_act=150, method="ss", samples=1000)
    each = race(1, literal)[0] / 1000
    for g_act in (150, 250):
        point = partial(ts.estimate, **POOL_1000, z_f=0, g_act=g_act, rel_error=0.01, seed=1)
        ours, result = seconds(afresh(point)), point()
        theirs = each * (1 / result.estimate - 1) / result.survival / 0.01**2
        detail = f"{ours:.1f} s, against {theirs / 86400:,.1f} days, extrapolated"
        yield Row(
            f"1% error at `g_act` = {g_act}, against `ss`", times(theirs / ours), detail=detail
        )

    without, selected = race(7, curve(), curve(g_thy=140, rounds=2000))
    detail = f"{selected * 1e3:.0f} ms"
    yield at_most("a curve with an unlimited pool, against none", selected / without, 5, detail)


def large_pools() -> Iterator[Row]:
    """Antigens that are many and weak, so that no transform serves."""
    model = {"tau_bar": 0.027, "z_c": 300, "m_v": 240, "z_v": 36, "rounds": 10, "g_thy": 4.04}
    pools, size = (10**4, 10**5, 10**7, 10**10), 2000
    first, *others = race(
        3,
        *(
            partial(ts.estimate, **model, z_f=0, g_act=16.6, pool=pool, samples=size, seed=1)
            for pool in pools
        ),
    )
    for pool, other in zip(pools[1:], others, strict=True):
        detail = f"{other / size * 1e3:.2f} ms, against {first / size * 1e3:.2f} ms"
        yield at_most(f"a T-cell with a pool of {pool:.0e}, against 1e4", other / first, 4, detail)


def background() -> Iterator[Row]:
    g_act = np.linspace(100, 480, 100)
    ours = afresh(lambda: ts.theory.probability(1000, g_act))
    gap = np.abs(baseline.curve_by_fft(1000, g_act) / ours() - 1).max()
    assert gap < 1e-4, f"the baseline must be right too, and is off by {gap}"
    plain, shared = race(31, lambda: baseline.curve_by_fft(1000, g_act), ours)
    detail = f"{shared * 1e3:.1f} ms, against {plain * 1e3:.1f} ms for an error of {gap:.0e}"
    yield at_most("100 thresholds by `exact`, against a plain FFT", shared / plain, 1, detail)

    def inverted(z_f: float, g_act: float) -> None:
        with mock.patch.object(paths, "_is_smooth", return_value=False):
            ts.estimate(z_f=z_f, g_act=g_act, method="exact")

    one = afresh(lambda: ts.estimate(z_f=1000, g_act=400, method="exact"))
    before, now = race(31, afresh(lambda: inverted(1000, 400)), one)
    detail = f"{now * 1e3:.1f} ms, against {before * 1e3:.1f} ms"
    yield at_most("a model's first point, against the inversion", now / before, 2, detail)
