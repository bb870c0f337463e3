"""Volumes that take two names for one, as macOS's do, by a path that looks names up as they do."""

import math
import os
import pathlib
from contextlib import contextmanager, nullcontext, suppress
from unicodedata import normalize

import pytest
import xarray as xr

import tcellsweep as ts
from support import until
from tcellsweep.cluster.pool import Pool
from tcellsweep.service.registry import Registry
from tcellsweep.storage.places import Folder
from tcellsweep.work.ledger import Ledger

POINT = {"z_f": 0, "g_act": 300, "samples": 100, "seed": 1}
SWEEP = ts.Sweep(**POINT)


class OnHfs(pathlib.PosixPath):
    """It stores names decomposed, and finds them in any case."""

    def __fspath__(self):
        path = "/"
        for part in (normalize("NFD", part) for part in self.parts[1:]):
            with suppress(OSError):
                entries = os.listdir(path)  # noqa: PTH208
                part = next((e for e in entries if e.casefold() == part.casefold()), part)
            path = f"{path.rstrip('/')}/{part}"
        return path


@contextmanager
def serving(root, client):
    with Pool(client, may_adapt=False) as pool, Registry(root) as registry:
        registry.start(pool, "")
        try:
            yield registry
        finally:
            registry.stop()


def test_two_names_never_share_a_cube(tmp_path, client):
    root, name = OnHfs(tmp_path), "R\u00c5n"
    (tmp_path / "Copied.zarr").mkdir()
    with serving(root, client) as registry:
        registry.submit(name, SWEEP, overwrite=False)
        until(lambda: registry.job(name).progress.finished)
    with serving(root, client) as registry:
        for other, taken in (("r\u00e5N", name), ("R\u212bn", name), ("copied", "Copied")):
            with pytest.raises(ValueError, match=f"cannot tell it from '{taken}'"):
                registry.submit(other, SWEEP, overwrite=True)
        assert [(job.name, job.state) for job in registry.progress()] == [(name, "done")]
        assert registry.cube(name).column("estimate") > 0


def test_a_volume_that_tells_names_apart_keeps_both(tmp_path, client):
    with serving(tmp_path, client) as registry:
        registry.submit("Run", SWEEP, overwrite=False)
        is_one = (tmp_path / "run.zarr").exists()
        with pytest.raises(ValueError, match="cannot tell") if is_one else nullcontext():
            registry.submit("run", SWEEP, overwrite=False)
        assert len(registry.progress()) == len(list(tmp_path.glob("*.zarr"))) == 2 - is_one


def test_a_users_variable_makes_way_for_one_of_the_cubes_in_another_case(path):
    with Ledger(SWEEP, Folder(OnHfs(path))):
        xr.Dataset({"Survival": ("g_act", [7.0])}).to_zarr(path, mode="a", consolidated=False)
    with Ledger(ts.Sweep(**POINT, g_thy=[140, math.inf]), Folder(OnHfs(path))) as ledger:
        assert "Survival has no place in the cube" in ledger.notice
    (kept,) = (group for group in (path / "kept").iterdir() if group.is_dir())
    assert xr.open_zarr(kept, consolidated=False, chunks=None).Survival.item() == 7
    assert xr.open_zarr(path, chunks=None).survival.isnull().all()
