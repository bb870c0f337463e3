"""Helpers that the tests share."""

import csv
import inspect
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import fsspec
import pandas as pd
import psutil
import pytest
import xarray as xr

import tcellsweep as ts
from tcellsweep.engine.cells.checkpoint import samples_in
from tcellsweep.storage.places import locate
from tcellsweep.storage.reading import read_cube

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PEPTIDES = DATA / "synthetic-peptides.csv"
TINY = {"m_c": 5, "m_v": 20, "z_v": 200, "g_thy": 25}
NEARLY_FIXED = {"variant": "extended", "p": 0.9999, "z_c": 499.95, "z_v": 199.98}
POOL_1000 = {"m_c": 0, "m_v": 50, "z_v": 500, "pool": 1000, "rounds": 2000, "g_thy": 160}
SWEEP_KEYWORDS = inspect.signature(ts.Sweep).parameters
BIN = Path(sys.executable).parent
COMMAND = [sys.executable, "-m", "tcellsweep"]

# A correct estimate is further off once in 150,000 tries; the suite makes about a thousand.
STANDARD_ERRORS = 4.5


def _number(text):
    try:
        return float(text or "nan")
    except ValueError:
        return {"True": True, "False": False}.get(text, text)


def read_rows(path):
    rows = csv.DictReader(path.read_text().splitlines())
    return [{key: _number(value) for key, value in row.items()} for row in rows]


def read_exactly(path):
    """Through Python's own float parser, since older pandas drops the last digit."""
    return pd.DataFrame(read_rows(path))


TAIL = read_rows(DATA / "tail.csv")


def point_of(row):
    return {key: row[key] for key in ("variant", "n", "z_f", "g_act", "tau_bar")}


def row_id(row):
    return "{variant}-n{n:g}-zf{z_f:g}-g{g_act:g}-tau{tau_bar:g}".format(**row)


def reference(z_f, g_act, variant="basic", n=1551):
    wanted = {"variant": variant, "n": n, "z_f": z_f, "g_act": g_act, "tau_bar": 0.04}
    return next(row for row in TAIL if point_of(row) == wanted)


def standard_errors_off(result, log10_truth):
    return (
        abs(math.expm1((result.log10_estimate - log10_truth) * math.log(10)))
        / result.relative_error
    )


def assert_same_bits(first, second):
    xr.testing.assert_equal(first, second)
    for name in first.data_vars:
        assert first[name].dtype == second[name].dtype, name


def sample_and_scan(name, sample, whole):
    """Parametrises a long random run: `make test` takes the sample, and `make scan` the whole."""
    return pytest.mark.parametrize(name, [sample, pytest.param(whole, marks=pytest.mark.scan)])


def needs(available, reason):
    """Skip without a tool, except where all of them are meant to be installed."""
    if not available:
        (pytest.fail if os.environ.get("TCELLSWEEP_REQUIRE_TOOLS") else pytest.skip)(reason)
    return available


def tool(name):
    path = os.pathsep.join([str(BIN), os.environ["PATH"]])
    return needs(shutil.which(name, path=path), f"{name} is not installed")


def with_command_on_path(**variables):
    return os.environ | {"PATH": os.pathsep.join([str(BIN), os.environ["PATH"]])} | variables


def run_command(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def until(condition, seconds=90, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(pause)
    return value


def cells_done(path):
    try:
        return int((ts.open_cube(path).status == ts.Status.DONE).sum())
    except FileNotFoundError:
        return 0


def checkpointed_samples(path):
    """The most that any cell has saved."""
    try:
        cube = read_cube(locate(path))
    except FileNotFoundError:
        return 0
    return samples_in(cube.records[:, cube.layout.record.checkpoint]).max()


def as_after_a_crash(cube, copy):
    """A copy without the lease, which would be waited for since its holder is alive."""
    return shutil.copytree(cube, copy, ignore=shutil.ignore_patterns("writer.lease"))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                start_new_session=True,
                **{"stdout": output, "stderr": output} | options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def expect(self, pattern):
        until(lambda: re.search(pattern, self.output) or self.popen.poll() is not None)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found[found.lastindex or 0]

    def workers(self):
        """Not every child: libraries start short-lived helpers of their own."""
        found = []
        for child in psutil.Process(self.popen.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] if "tcellsweep.cluster.worker" in child.cmdline() else []
        return found

    def signal_group(self, number):
        os.killpg(self.popen.pid, number)

    def wait(self):
        return self.popen.wait(90)

    def kill(self):
        with suppress(ProcessLookupError):
            self.signal_group(signal.SIGKILL)
        self.wait()


class Processes:
    """Starts commands, and kills what is left of them at the end."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        self._started.append(Process(command, log, **options))
        return self._started[-1]

    def tcellsweep(self, *arguments, **options):
        return self.start(*COMMAND, *arguments, **options)

    def serve(self, *arguments, port=0, workers=1, **options):
        root = self.folder / "root"
        ports = "--port", port, "--dashboard-port", 0
        server = self.tcellsweep(
            "serve", "--root", root, *ports, "--workers", workers, *arguments, **options
        )
        server.address = server.expect(r"Service: +(\S+)\n")
        server.dashboard = server.expect(r"Dashboard: +(\S+)\n")
        server.port, server.root = int(server.address.rpartition(":")[2]), root
        return server


def start_s3(processes):
    """The storage options for a server with an empty bucket, "cubes"."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = processes.start(tool("moto_server"), "-H", "127.0.0.1", "-p", port)
    server.expect("Running on")
    options = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "test", "secret": "test"}
    options["client_kwargs"] = {"region_name": "eu-west-1"}
    fsspec.filesystem("s3", **options).mkdir("cubes")
    return options


def reference_rows(name):
    """Each as the arguments of a point, and its true values. The peptides are synthetic."""
    rows = []
    for row in read_rows(DATA / name):
        row = {key: value for key, value in row.items() if value == value}
        keys = {key: row.pop(key) for key in list(row) if key in SWEEP_KEYWORDS}
        keys |= {"peptides": PEPTIDES} if "peptides" in keys else {}
        label = "-".join(f"{key}={getattr(value, 'name', value)}" for key, value in keys.items())
        rows.append(pytest.param(keys, row, id=label))
    return rows
