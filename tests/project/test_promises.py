"""Programs and cubes of released versions keep working. Their data is never regenerated."""

import json
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import DATA, ROOT, STANDARD_ERRORS, assert_same_bits
from tcellsweep.engine.cells.source import Source

pytestmark = pytest.mark.cluster


def assert_still_there(old, new, where):
    """A mapping may have gained keys, and other processors round the last digits otherwise."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_still_there(value, new[key], f"{where} / {key}")
    elif isinstance(old, list):
        for position, pair in enumerate(zip(old, new, strict=True)):
            assert_still_there(*pair, f"{where} / {position}")
    else:
        assert new == (
            pytest.approx(old, rel=1e-7, abs=0, nan_ok=True) if isinstance(old, float) else old
        ), where


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_a_program_gets_what_its_release_gave(release, processes, tmp_path):
    program = ROOT / f"tests/project/program_for_{release.replace('.', '_')}.py"
    run = processes.start(sys.executable, program, "got.json", cwd=tmp_path)
    assert run.popen.wait(200) == 0, run.output
    old, new = (
        json.loads(f.read_text()) for f in (DATA / f"program-{release}.json", tmp_path / "got.json")
    )
    assert_still_there(old, new, "got")


def test_a_cube_that_1_0_0_left_in_mid_run_opens_resumes_and_grows(path, client, monkeypatch):
    shutil.unpack_archive(DATA / "format-1-killed.zip", path)
    left = ts.open_cube(path)
    keys, done = json.loads(left.attrs["specification"]), left.status == ts.Status.DONE
    assert 0 < done.sum() < done.size

    draw, batches = Source.draw, []
    monkeypatch.setattr(Source, "draw", lambda s, b, limit: batches.append(b) or draw(s, b, limit))
    resumed = ts.run(ts.Sweep(**keys), path, client=client)
    assert batches.count(0) < (~done).sum(), "a cell must have gone on from its checkpoint"
    assert_same_bits(resumed.where(done), left.where(done))

    larger = ts.Sweep(**keys | {"tau_bar": [0.04, 0.05], "samples": 10_000})
    grown = ts.run(larger, path, client=client)
    assert_same_bits(grown.sel(tau_bar=0.04), resumed)
    assert (grown.status == ts.Status.DONE).all()
    expected = json.loads((DATA / "format-1-killed.json").read_text())
    np.testing.assert_allclose(resumed.estimate.values.ravel(), expected, rtol=1e-9)


def test_the_cube_of_format_1_opens_whole_and_can_be_refined(path, client):
    """Never regenerate this cube. A new format adds one of its own beside it."""
    shutil.unpack_archive(DATA / "format-1.zip", path)
    cube, expected = ts.open_cube(path), json.loads((DATA / "format-1.json").read_text())
    assert set(expected) == set(cube.variables)
    for name, total in expected.items():
        values = cube[name].values
        assert total == (
            values.tolist()
            if values.dtype == object
            else pytest.approx(np.nansum(values), rel=1e-14)
        )

    # This fails if the streams change without a new STREAM_VERSION. NumPy's binomials may change.
    stored = json.loads(cube.attrs["specification"]) | {"samples": 9000, "g_act": [150]}
    parts = {"variant": ["basic"], "method": ["is_terms", "ss"]}, {"method": ["is", "exact"]}
    for number, part in enumerate(parts):
        sweep = ts.Sweep(**stored | part)
        fresh = ts.run(sweep, path.with_name(f"fresh-{number}"), client=client)
        refined = ts.run(sweep, path, client=client).sel(part | {"g_act": [150]})
        # Its `exact` cells are finished, and stay without a composition.
        xr.testing.assert_allclose(refined, fresh.where(refined.notnull()), rtol=1e-6, atol=1e-12)
        assert refined.estimate.notnull().all()


def test_the_cube_of_format_2_opens_whole_and_can_be_refined(path, client):
    """Never regenerate this cube either. It has a table, a population, and a changed sampler."""
    shutil.unpack_archive(DATA / "format-2.zip", path)
    cube, expected = ts.open_cube(path), json.loads((DATA / "format-2.json").read_text())
    assert cube.attrs["format_version"] == 2
    assert set(cube) == set(expected)
    for name, values in expected.items():
        np.testing.assert_equal(cube[name].values.ravel(), np.array(values, float))

    sweep = ts.Sweep(**json.loads(cube.attrs["specification"]) | {"samples": 9000})
    fresh, refined = (ts.run(sweep, at, client=client) for at in (path.with_name("fresh"), path))
    # NumPy's binomials may change, and with them the sampled T-cells.
    xr.testing.assert_allclose(*(c.sel(variant="basic") for c in (refined, fresh)), rtol=1e-6)
    error = np.sqrt(2 * fresh.squared_relative_error)
    assert (abs(refined.estimate / fresh.estimate - 1) < STANDARD_ERRORS * error).all()
