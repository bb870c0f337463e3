"""Whole sweeps. Each contestant is a new Python process, timed from its start to its end."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from models import POOL_1000
from timing import Row, at_least, at_most, race, seconds, times

FIRST_RELEASE = "65fd926"
GRID = "z_f=range(0, {rows} * 2, 2), g_act=range(100, 1091, 10)"
POINTS = "[(z, g) for z in range(0, 200, 2) for g in range(100, 1091, 10)]"
CELL = "def cell(z_f, g_act): return ts.estimate(z_f=z_f, g_act=g_act, seed=1).estimate"
CLUSTER = (
    "from distributed import Client; client = Client(n_workers=2, threads_per_worker=1, "
    "host='127.0.0.1', dashboard_address='127.0.0.1:0', worker_dashboard_address='127.0.0.1:0')"
)
PEAK = "print(*[line for line in open('/proc/self/status') if 'VmHWM' in line])"


def python(*lines: str, release: Path | None = None) -> str:
    script = "\n".join(["import tcellsweep as ts", *lines])
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", script]
        env = os.environ | ({"PYTHONPATH": str(release)} if release else {})
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"this contestant failed:\n{script}\n\n{done.stderr}")
    return done.stdout


def run(keys: str, workers: int = 2, release: Path | None = None) -> str:
    return python(
        f"ts.run(ts.Sweep({keys}, seed=1), 'cube.zarr', workers={workers})", PEAK, release=release
    )


def many_points() -> Iterator[Row]:
    loop, ours = race(
        2,
        lambda: python(CELL, f"[cell(*point) for point in {POINTS}]"),
        lambda: run(GRID.format(rows=100)),
        warm_up=False,
    )
    detail = f"{ours:.1f} s, against {loop:.1f} s"
    yield at_least("10,000 points on two workers, against a bare loop", loop / ours, 1.5, detail)
    rivals = {
        "one Dask future per point": f"client.gather(client.map(cell, *zip(*{POINTS})))",
        "xyzpy on Dask": "import xyzpy; xyzpy.Runner(cell, 'estimate').run_combos("
        f"dict({GRID.format(rows=100)}), executor=client, verbosity=0).to_zarr('cube.zarr')",
    }
    for name, line in rivals.items():
        theirs = seconds(lambda line=line: python(CELL, CLUSTER, line, "client.close()"))
        yield Row(f"the same, against {name}", times(theirs / ours), detail=f"{theirs:.1f} s")


def one_long_point() -> Iterator[Row]:
    keys = "z_f=1000, g_act=400, samples=1e10"
    half = "ts.estimate(z_f=1000, g_act=400, samples=5e9)"
    with ThreadPoolExecutor() as threads:
        rivals = lambda: run(keys), lambda: list(threads.map(python, [half] * 2))
        ours, bare = race(3, *rivals, warm_up=False)
    work, detail = "1e10 samples on two workers", f"{ours:.1f} s, against {bare:.1f} s"
    yield at_least(f"{work}, against two bare processes with half each", bare / ours, 0.9, detail)


def one_population() -> Iterator[Row]:
    keys = f"z_f=range(0, 2000, 200), g_act=range(60, 351, 10), samples=6e5, **{POOL_1000}"
    one, two = race(2, lambda: run(keys, 1), lambda: run(keys, 2), warm_up=False)
    detail = f"{two:.1f} s, against {one:.1f} s"
    yield at_least("600,000 T-cells on two workers, against one", one / two, 1.7, detail)


def exact_map() -> Iterator[Row]:
    def keys(size: int) -> str:
        z_f, g_act = (f"dict(start={a}, stop={b}, num={size})" for a, b in ((0, 3000), (100, 1000)))
        return f"z_f={z_f}, g_act={g_act}, method='exact'"

    with tempfile.TemporaryDirectory() as folder:
        old = unpack_release(FIRST_RELEASE, Path(folder))
        run(keys(2), release=old)  # Compiles its kernels.
        few, more, ours = race(
            2,
            *(lambda size=size: run(keys(size), release=old) for size in (10, 70)),
            lambda: run(keys(1000)),
            warm_up=False,
        )
    theirs = few + (more - few) / (70**2 - 10**2) * (1000**2 - 10**2)
    detail = f"{ours:.1f} s, against {theirs:,.0f} s extrapolated from 4,900 cells"
    yield at_least(
        "1000 by 1000 cells by `exact`, against release 1.0.0", theirs / ours, 150, detail
    )


def unpack_release(commit: str, folder: Path) -> Path:
    """From this repository's history, laid out as an installed package."""
    command = ["git", "archive", commit, "engine", "storage", "sweep"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    package = (folder / "sweep").rename(folder / "tcellsweep")
    for part in ("engine", "storage"):
        (folder / part).rename(package / part)
    return folder


def growth() -> Iterator[Row]:
    outputs: list[str] = []
    small, large = race(
        1,
        *(lambda r=r: outputs.append(run(GRID.format(rows=r))) for r in (100, 1000)),
        warm_up=False,
    )
    detail = f"{large:.0f} s, against {small:.1f} s"
    yield at_most("100,000 points against 10,000: time", large / small, 11, detail)
    less, more = (int(re.search(r"\d+", output)[0]) / 1024 for output in outputs)
    row = at_most(
        "the coordinator's peak memory", more / less, 10, f"{more:.0f} MB, against {less:.0f} MB"
    )
    yield row._replace(target="at most 10, and under 1 GB", met=row.met and more < 1000)


def start_up() -> Iterator[Row]:
    curves = "z_f=[0, 1000, 2000], g_act=range(100, 1001, 50), variant=['basic', 'extended']"
    command = [sys.executable, "-m", "tcellsweep", "--help"]
    helped, swept = race(
        3, lambda: subprocess.run(command, capture_output=True), lambda: run(curves)
    )
    yield Row(
        "the README's sweep",
        f"{swept:.1f} s",
        "about 5 s",
        swept < 5.5,
        f"`--help`: {helped:.2f} s",
    )


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.zarr")
        # Thresholds beyond the maximum are the quickest way to a million finished cells.
        sweep = "ts.Sweep(z_f=range(1000), g_act=range(10**6, 10**6 + 1000))"
        python(f"ts.run({sweep}, {str(cube)!r})")
        opened = python(
            "import sys",
            "sys.addaudithook(lambda event, a: event == 'open' and '/c/' in str(a[0]) and "
            "print(a[0]))",
            f"ts.open_cube({str(cube)!r}).estimate.sel(z_f=500).values",
        )
        chunks = [line for line in set(opened.split()) if re.search(r"/c(/\d+){4}", line)]
        stored = len(list(cube.glob("*/c/*/*/*/*")))
    measured = f"{len(chunks)} of {stored} chunks"
    yield Row("one curve from 1,000,000 cells", measured, "only those it needs", len(chunks) == 1)


def fetching() -> Iterator[Row]:
    def peak() -> float:
        return (
            int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())[1])
            / 1024
        )

    sweep = "ts.Sweep(z_f=range(2000), g_act=range(10**6, 10**6 + 1000))"
    with tempfile.TemporaryDirectory() as root:
        python(f"ts.run({sweep}, {root!r} + '/large.zarr')")
        Path(root, ".jobs").mkdir()
        progress = {"name": "large", "state": "done", "total": 2 * 10**6, "done": 2 * 10**6}
        Path(root, ".jobs/large.json").write_text(
            json.dumps({"requests": [], "progress": progress})
        )
        options = "--port", "0", "--dashboard-port", "0", "--workers", "0"
        command = [sys.executable, "-m", "tcellsweep", "serve", "--root", root, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            address, idle = server.stdout.readline().split()[1], peak()
            with ThreadPoolExecutor() as threads:
                list(threads.map(python, [f"ts.connect({address!r}).job('large').result()"] * 4))
            busy = peak()
            server.terminate()
    detail = f"{busy:.0f} MB, against {idle:.0f} MB"
    yield at_most(
        "the service's memory in four fetches of 288 MB, against idle", busy / idle, 1.5, detail
    )
