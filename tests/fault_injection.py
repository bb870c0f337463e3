"""Interrupt `tcellsweep run` at random moments, and check that the cube ends with the right bits.

A round is one fault and one run to recover. Rounds take turns to create a cube, and to grow and
refine that cube.
"""

import argparse
import json
import random
import signal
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
    "SIGKILL to all",
    "SIGKILL to the coordinator",
    "Ctrl-C",
    "a dead worker",
)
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
        until_change(lambda: set(cube.glob("_tcellsweep/*")))
        time.sleep(rng.uniform(0, 0.15))
    else:
        until(lambda: "Dashboard" in run.output or run.popen.poll() is not None)
        until_change(lambda: snapshot(cube))
        time.sleep(rng.uniform(0, 0.02))


def strike(fault, rng, run):
    with suppress(psutil.NoSuchProcess, ProcessLookupError):
        workers = run.workers()
        if fault == "a dead worker":
            for worker in rng.sample(workers, min(1, len(workers))):
                worker.kill()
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


def run_rounds(rounds, seed, folder, report=lambda line: None):
    truths = [
        ts.run(ts.Sweep(**s), folder / f"true-{i}", progress=False) for i, s in enumerate(STEPS)
    ]
    outcomes = Counter()
    for number in range(rounds):
        rng, step = random.Random(f"{seed} {number}"), number % len(STEPS)
        cube = folder / f"cube-{number // len(STEPS)}.zarr"
        specification = folder / "sweep.json"
        specification.write_text(json.dumps(STEPS[step]))
        command = "run", specification, "--out", cube, "--workers", 2
        fault, moment = rng.choice(FAULTS), rng.choice(MOMENTS)
        with Processes(folder) as processes:
            run = processes.tcellsweep(*command)
            await_moment(moment, rng, run, cube)
            was_running = run.popen.poll() is None
            strike(fault, rng, run)
            assert fault != "a dead worker" or run.wait() == 0, run.output
            check_what_is_left(cube, truths[: step + 1])
            again = processes.tcellsweep(*command)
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
            options.rounds, options.seed, Path(scratch), lambda s: print(s, flush=True)
        )
    for outcome, count in sorted(counts.items()):
        print(f"{count:4}  {outcome}")
