"""Interrupt `tcellsweep run` at random moments, and check that the cube ends with the right bits.

A round is one fault and one run to recover. Rounds take turns to create a cube, and to grow and
refine that cube.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

import tcellsweep as ts
from support import Processes, assert_same_bits, is_alive, until

STEPS = (
    {"z_f": [0, 2000], "g_act": [200, 400, 600], "samples": 70_000_000, "seed": 1},
    {"z_f": [0, 1000, 2000], "g_act": [200, 400, 600], "samples": 100_000_001, "seed": 1},
)
FAULTS = (
    "SIGKILL to all",
    "SIGKILL to the coordinator",
    "Ctrl-C",
    "SIGKILL to all, without flock",
    "SIGKILL to all, and emptied kernels",
    "a dead worker",
    "a frozen worker",
    "lost output",
)
SURVIVED = FAULTS[-3:]
# Another host, whose file system has no locks.
WITHOUT_FLOCK = """
import errno, fcntl, socket
def flock(*_): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock, socket.gethostname = flock, lambda: "localhost"
"""
# Writing takes little of a run's time, so two thirds of the faults are aimed at it.
MOMENTS = ("at any time", "while the cube is created or resized", "during a flush")


def snapshot(cube):
    with suppress(FileNotFoundError):
        return {
            entry: entry.stat().st_mtime_ns
            for entry in cube.glob("_tcellsweep/records-*/c/0/0/0/0")
        }
    return None


def await_moment(moment, rng, run, cube):
    def until_change(look):
        before = look()
        while look() == before and run.popen.poll() is None:
            time.sleep(0.001)

    if moment == MOMENTS[0]:
        time.sleep(rng.uniform(0, 4))
    elif moment == MOMENTS[1]:
        until_change(lambda: set(cube.glob("_tcellsweep/records-*")))
        time.sleep(rng.uniform(0, 0.15))
    else:
        until(lambda: "Dashboard" in run.output or run.popen.poll() is not None)
        until_change(lambda: snapshot(cube))
        time.sleep(rng.uniform(0, 0.02))


def start(processes, command, fault, environment):
    if "flock" in fault:
        (processes.folder / "sitecustomize.py").write_text(WITHOUT_FLOCK)
        environment = environment | {"PYTHONPATH": str(processes.folder)}
    if fault != "lost output":
        return processes.tcellsweep(*command, env=environment)
    reader = processes.start("cat", stdin=subprocess.PIPE)
    with reader.popen.stdin as pipe:
        run = processes.tcellsweep(*command, stdout=pipe, stderr=pipe)
    run.reader, run.log = reader, reader.log
    return run


def strike(fault, rng, run):
    with suppress(psutil.NoSuchProcess, ProcessLookupError):
        workers = run.workers()
        if fault.endswith("worker"):
            for worker in rng.sample(workers, min(1, len(workers))):
                worker.kill() if fault == "a dead worker" else worker.suspend()
        elif fault == "lost output":
            run.reader.kill()
        elif fault == "SIGKILL to the coordinator":
            run.popen.kill()
        else:
            run.signal_group(signal.SIGINT if fault == "Ctrl-C" else signal.SIGKILL)
        run.wait()
        until(lambda: not any(map(is_alive, workers)))


def check_what_is_left(cube, truths):
    """Every cell that is called done must be whole, and no earlier result may be gone."""
    try:
        table = ts.open_cube(cube).tcell.table()
    except FileNotFoundError:
        table = truths[0].tcell.table()[:0]
    done = set(table[table.status == "done"].itertuples(index=False))
    assert done <= {row for truth in truths for row in truth.tcell.table().itertuples(index=False)}
    assert len(done) >= sum(truth.estimate.size for truth in truths[:-1])


def run_rounds(
    rounds, seed, folder, faults=FAULTS, report=lambda line: None, steps=STEPS, client=None
):
    truths = [
        ts.run(ts.Sweep(**s), folder / f"true-{i}", client=client, progress=False)
        for i, s in enumerate(steps)
    ]
    outcomes = Counter()
    for number in range(rounds):
        rng, step = random.Random(f"{seed} {number}"), number % len(steps)
        cube = folder / f"cube-{number // len(steps)}.zarr"
        specification = folder / "sweep.json"
        specification.write_text(json.dumps(steps[step]))
        command = "run", specification, "--out", cube, "--workers", 2
        # Each fault meets both steps.
        fault, moment = faults[(number + number // len(faults)) % len(faults)], rng.choice(MOMENTS)
        environment = dict(os.environ)
        if "kernels" in fault:
            environment["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        with Processes(folder) as processes:
            run = start(processes, command, fault, environment)
            await_moment(moment, rng, run, cube)
            was_running = run.popen.poll() is None
            strike(fault, rng, run)
            assert fault not in SURVIVED or run.wait() == 0, run.output
            for kernel in folder.glob("kernels/*/*") if "kernels" in fault else ():
                kernel.write_bytes(b"")
            check_what_is_left(cube, truths[: step + 1])
            again = processes.tcellsweep(*command, env=environment)
            assert again.wait() == 0, again.output
        assert_same_bits(ts.open_cube(cube), truths[step])
        xr.testing.assert_equal(xr.open_zarr(cube, consolidated=True).load(), truths[step])
        outcomes[f"{fault}, {moment}" if was_running else "too late: the run had ended"] += 1
        report(f"round {number + 1} of {rounds} ended with the right bits")
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        counts = run_rounds(
            options.rounds, options.seed, Path(scratch), report=lambda s: print(s, flush=True)
        )
    for outcome, count in sorted(counts.items()):
        print(f"{count:4}  {outcome}")
