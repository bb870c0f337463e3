"""A known antigen and many meetings, on one core."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from models import POOL_1000
from timing import Row, afresh, at_most, race

import tcellsweep as ts
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.model.parameters import Point

THYMUS = {"g_thy": 140, "rounds": 2000}


def known_antigen() -> Iterator[Row]:
    z_f = np.linspace(0, 1000, 100)[:, None]
    ours, plain = race(
        7,
        afresh(lambda: ts.theory.probability(z_f, 400, tau_f=np.geomspace(0.05, 5, 100))),
        afresh(lambda: ts.theory.probability(z_f, np.linspace(100, 500, 100))),
    )
    work, detail = "100 doses by 100 dwell times, against 100 thresholds", f"{ours * 1e3:.0f} ms"
    yield at_most(work, ours / plain, 1, f"{detail}, against {plain * 1e3:.0f} ms")


def meetings() -> Iterator[Row]:
    z_f = np.linspace(0, 2000, 30)
    for name, model in (("with selection", THYMUS), ("without", {})):
        g_acts = {n: ts.theory.activation_threshold(1e-7, meetings=n, **model) for n in (1e5, 1)}
        curves = (
            partial(ts.theory.probability, z_f, g, meetings=n, **model) for n, g in g_acts.items()
        )
        life, once = race(7, *map(afresh, curves))
        work = f"a curve by `exact` {name}, with 1e5 meetings against one"
        yield at_most(work, life / once, 5, f"{life * 1e3:.0f} ms, against {once * 1e3:.0f} ms")

    def population(model: dict[str, float], size: int) -> float:
        """The squared relative error of one T-cell, at z_f = 0."""
        cells = [Cell(Point(**model, z_f=z)) for z in z_f.tolist()]
        Group(cells, Request(1, size)).advance()
        return cells[0].result.values["squared_relative_error"] * size

    size = 20_000
    for name, model in (("1000", POOL_1000 | {"n": 51}), ("15,000", THYMUS | {"pool": 15_000})):
        models = [model | {"meetings": count} for count in (10**5, 1)]
        models = [m | {"g_act": float(ts.theory.activation_threshold(1e-7, **m))} for m in models]
        life, once = race(3, *(afresh(partial(population, m, size)) for m in models))
        errors = [population(m, size) for m in models]
        detail = f"{life / size * 1e6:.0f} µs; at P = 1e-7 its squared relative error is "
        detail += "{:.0f}, against {:.0f}".format(*errors)
        yield at_most(f"the same for a T-cell with `pool` = {name}", life / once, 5, detail)
