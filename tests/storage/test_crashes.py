"""Real processes, real kills and a real full disk."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading

import fault_injection
import pytest
import xarray as xr

import tcellsweep as ts
from support import as_after_a_crash, assert_same_bits, cells_done, checkpointed_samples, until
from tcellsweep.storage import files, places, stores


def test_random_faults(tmp_path, client, slow_workers):
    steps = [step | {"samples": step["samples"] // 15} for step in fault_injection.STEPS]
    outcomes = fault_injection.run_rounds(2, seed=1, folder=tmp_path, steps=steps, client=client)
    assert outcomes["too late: the run had ended"] < outcomes.total()


def test_the_cube_goes_on_from_the_state_before_every_single_write(
    tmp_path, path, client, monkeypatch
):
    small = ts.Sweep(z_f=[0, 2000], g_act=300, samples=5000, seed=1)
    large = ts.Sweep(z_f=[0, 1000, 2000], g_act=300, samples=9000, seed=1)
    states, turn = [], threading.Lock()

    def after_a_copy(operation):
        def copying(*arguments):
            with turn:
                states.append((sweep, as_after_a_crash(path, tmp_path / f"state-{len(states)}")))
                operation(*arguments)

        return copying

    for module in (places, stores):
        monkeypatch.setattr(module, "write_atomically", after_a_copy(files.write_atomically))
    monkeypatch.setattr(places.Folder, "remove", after_a_copy(places.Folder.remove))
    truths = {}
    for sweep in (small, large):
        truths[sweep] = ts.run(sweep, path, client=client)
    monkeypatch.undo()

    assert len(states) > 100
    for number, (sweep, state) in enumerate(states):
        fault_injection.check_what_is_left(
            state, [truths[s] for s in truths if s.cells <= sweep.cells]
        )
        if number % 6 == 0:
            ts.run(sweep, state, client=client, progress=False)
            xr.testing.assert_equal(
                xr.open_zarr(state, chunks=None, consolidated=True), truths[sweep]
            )


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=lambda s: s.name)
def test_one_long_point_goes_on_from_its_checkpoint(number, path, processes, slow_workers, client):
    specification = processes.folder / "long.json"
    specification.write_text(json.dumps({"z_f": 1000, "g_act": 400, "samples": 10**13}))
    run = processes.tcellsweep("run", specification, "--out", path, "--workers", 1)
    until(lambda: checkpointed_samples(path))
    run.signal_group(number)
    code, saved = run.wait(), checkpointed_samples(path)
    if number == signal.SIGINT:
        assert code == 130
        assert run.output.splitlines()[-1].startswith("Interrupted. What was computed is saved")
        assert "Traceback" not in run.output
    assert ts.open_cube(path).estimate.isnull().all()

    # A shorter request ends at the checkpoint, which shows that the checkpoint is what it used.
    cube = ts.run(ts.Sweep(z_f=1000, g_act=400, samples=10), path, client=client)
    assert cube.samples == saved
    alone = ts.estimate(z_f=1000, g_act=400, samples=saved, seed=cube.attrs["seed"])
    assert cube.estimate.item() == alone.estimate


def test_a_run_waits_for_workers_and_survives_its_scheduler(path, processes, slow_workers, client):
    keys = {"z_f": 0, "g_act": list(range(200, 2000)), "samples": 3e5, "seed": 1}
    server = processes.serve(workers=0)
    script = (
        "import distributed, tcellsweep as ts;"
        f"client = distributed.Client({server.address!r}, timeout=3);"
        f"ts.run(ts.Sweep(**{keys!r}), {str(path)!r}, client=client)"
    )
    run = processes.start(sys.executable, "-c", script)
    run.expect("Waiting for workers")
    processes.tcellsweep("worker", server.address, "--workers", 1)
    until(lambda: cells_done(path))
    server.kill()
    assert run.wait() == 1
    assert "The Dask scheduler is gone" in run.output
    cube = ts.open_cube(path)
    assert set(cube.status.values.ravel()) == {ts.Status.DONE, ts.Status.PENDING}

    edge = cube.g_act.where(cube.status == ts.Status.PENDING).min().item()
    near = keys | {"g_act": [edge - 1, edge]}
    resumed = ts.run(ts.Sweep(**near), path, client=client).sel(g_act=near["g_act"])
    assert_same_bits(resumed, ts.run(ts.Sweep(**near), path.with_name("fresh"), client=client))


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("free_pages", [0, 3])
def test_a_full_disk_loses_nothing(free_pages, small_disk, path, client):
    cube, filler = small_disk / "cube.zarr", small_disk / "filler"
    first = ts.run(ts.Sweep(z_f=0, g_act=[200, 300], seed=1), cube, client=client)
    sweep = ts.Sweep(z_f=range(0, 200, 100), g_act=range(200, 400, 2), seed=1)
    filler.write_bytes(bytes(shutil.disk_usage(small_disk).free - 4096 * free_pages))
    with pytest.raises(OSError, match=r"No space left.*run the sweep again"):
        ts.run(sweep, cube, client=client)
    assert_same_bits(ts.open_cube(cube).sel(z_f=[0], g_act=[200, 300]), first)
    filler.unlink()
    ts.run(sweep, cube, client=client)
    assert_same_bits(ts.open_cube(cube), ts.run(sweep, path, client=client))
