"""Sweeps over models at calibrated thresholds."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from models import POOL_1000
from sweeps import PEAK, python, unpack_release
from tables import RELEASE
from timing import Row, afresh, at_least, at_most, race, seconds

import tcellsweep as ts
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.model.parameters import Point

MODELS = """import numpy as np
z_f, ends = np.linspace(0, 3000, 30), ([0.03, 200, 500, 10], [0.08, 800, 3000, 5000])
rows = np.random.default_rng(1).uniform(*ends, ({count}, 4))
models = [dict(tau_bar=a, z_c=b, m_v=round(c), rounds=round(d)) for a, b, c, d in rows]"""
SWEEP = """sweep = ts.Sweep(z_f=z_f, p_self=1e-7, deleted=0.5, method='exact', models=models)
assert (ts.run(sweep, 'cube.zarr', workers=2).status == ts.Status.DONE).all()"""
LOOP = """for model in models:
    g_thy = ts.theory.thymic_threshold(0.5, **model)
    g_act = ts.theory.activation_threshold(1e-7, g_thy=g_thy, **model)
    ts.theory.probability(z_f, g_act, g_thy=g_thy, **model)"""


def many_models() -> Iterator[Row]:
    outputs: list[str] = []

    def swept(count: int) -> float:
        return seconds(lambda: outputs.append(python(MODELS.format(count=count), SWEEP, PEAK)))

    with tempfile.TemporaryDirectory() as folder:
        old = unpack_release(RELEASE, Path(folder))
        python(MODELS.format(count=2), LOOP, release=old)  # These compile the kernels.
        swept(2)
        theirs = seconds(lambda: python(MODELS.format(count=1000), LOOP, release=old))
    ours, large = swept(1000), swept(10_000)
    detail = f"{ours:.0f} s, against {theirs:.0f} s"
    yield at_least("1,000 models on two workers, against a loop in 1.1.0", theirs / ours, 3, detail)
    peak = int(re.search(r"\d+", outputs[-1])[0]) / 1024
    row = at_most(
        "10,000 models against 1,000", large / ours, 11, f"{large:.0f} s and {peak:.0f} MB"
    )
    yield row._replace(target="at most 11, and under 1 GB", met=row.met and peak < 1000)


def calibrated_curves() -> Iterator[Row]:
    def curve(model: dict[str, float]) -> None:
        cells = [Cell(Point(**model, z_f=z_f)) for z_f in np.linspace(0, 2000, 30).tolist()]
        Group(cells, Request(1, 10_000)).advance()

    small = {name: value for name, value in POOL_1000.items() if name != "g_thy"} | {"n": 51}
    for name, model in (("1000", small), ("15,000", {"pool": 15_000, "rounds": 2000})):
        calibrated = model | {"p_self": 1e-7, "deleted": 0.5}
        found = ts.estimate(**calibrated, z_f=0, seed=1)
        given = model | {"g_act": found.g_act, "g_thy": found.g_thy}
        ours, plain = race(3, *(afresh(lambda m=m: curve(m)) for m in (calibrated, given)))
        work = f"a calibrated curve with `pool` = {name}, against given thresholds"
        yield at_most(work, ours / plain, 3, f"{ours:.1f} s, against {plain:.1f} s")
