"""A sweep makes progress, or says what it is waiting for; and exit code 0 means every cell."""

import json
import os
import resource
import shlex
import signal
import socket
import sys
import threading

import pytest
from distributed import Client, LocalCluster

import tcellsweep as ts
from support import COMMAND, assert_same_bits, cells_done, run_command, until
from tcellsweep.cluster import pool, roster
from tcellsweep.cluster.identity import engine_identity
from tcellsweep.storage.stored import StoredCube
from tcellsweep.text import meter
from tcellsweep.work import gauge, ledger, tasks

pytestmark = pytest.mark.cluster

SWEEP = ts.Sweep(z_f=[0, 1000], g_act=range(200, 400, 5), seed=1)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
THREADS = {"protocol": "tcp", "processes": False, "threads_per_worker": 1}
THREADS |= LOOPBACK | {"worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def truth(tmp_path_factory, client):
    return ts.run(SWEEP, tmp_path_factory.mktemp("truth"), client=client)


@pytest.fixture
def specification(tmp_path):
    (file := tmp_path / "sweep.json").write_text(json.dumps(SWEEP.to_dict()))
    return file


@pytest.fixture
def impatient(monkeypatch):
    for module, name, seconds in (
        (roster, "_ANSWER_SECONDS", 3),
        (roster, "_AGAIN_SECONDS", 0.5),
        (roster, "_STUCK_SECONDS", 2),
        (pool, "_SILENT_SECONDS", 3),
        (gauge, "_STALLED_SECONDS", 2),
        (ledger, "_SLOW_WRITE_SECONDS", 0.3),
        (meter, "_PATIENCE_SECONDS", 0.2),
        (meter, "_LONG_WAIT_SECONDS", 0.5),
    ):
        monkeypatch.setattr(module, name, seconds)


def in_background(*arguments, **options):
    thread = threading.Thread(target=ts.run, args=arguments, kwargs=options, daemon=True)
    thread.start()
    return thread


def await_remark(capsys, text):
    until(lambda: text in capsys.readouterr().err, 40)


def test_an_unreachable_worker_is_named_and_the_others_finish(processes, truth):
    server = processes.serve()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        behind_nat = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        options = LOOPBACK | {"contact_address": behind_nat, "resources": {engine_identity(): 9}}
        script = (
            "import asyncio, distributed\n"
            f"async def work(): await (await distributed.Worker({server.address!r}, **{options}))"
            ".finished()\nasyncio.run(work())"
        )
        processes.start(sys.executable, "-c", script).expect("Registered to")
        job = ts.connect(server.address).submit(SWEEP, "nat")
        outcome = job.wait(timeout=60)
    assert outcome.state == "done"
    assert f"{behind_nat} is left out: the scheduler gets no answer" in outcome.message
    assert_same_bits(job.result(), truth)


def test_a_worker_that_hangs_in_a_task_is_set_aside(impatient, path, truth, monkeypatch, capsys):
    advance, victims, release = tasks.Group.advance, [], threading.Event()

    def hang_once(group, *seconds):
        victims.append(group)
        if victims[0] is group:
            release.wait(90)
        return advance(group, *seconds)

    monkeypatch.setattr(tasks.Group, "advance", hang_once)
    with LocalCluster(n_workers=2, **THREADS) as cluster, Client(cluster) as client:
        assert_same_bits(ts.run(SWEEP, path, client=client), truth)
        release.set()
    assert "one task has kept it busy" in capsys.readouterr().err


def test_tasks_that_are_merely_slow_finish(impatient, path, client, monkeypatch):
    advance = tasks.Group.advance
    monkeypatch.setattr(tasks.Group, "advance", lambda *a: threading.Event().wait(6) or advance(*a))
    cube = ts.run(ts.Sweep(z_f=0, g_act=[200, 300]), path, client=client)
    assert (cube.status == ts.Status.DONE).all()


def test_a_frozen_scheduler_is_named_even_without_progress(
    impatient, path, processes, truth, capsys
):
    server = processes.serve(workers=0)
    with Client(server.address, set_as_default=False) as client:
        run = in_background(SWEEP, path, client=client, progress=False)
        await_remark(capsys, "Waiting for workers")
        server.popen.send_signal(signal.SIGSTOP)
        await_remark(capsys, "the Dask scheduler, which does not answer")
        server.popen.send_signal(signal.SIGCONT)
        processes.tcellsweep("worker", server.address, "--workers", 1)
        run.join(90)
    assert_same_bits(ts.open_cube(path), truth)


@pytest.mark.parametrize("step", ["begin", "close"])
def test_a_store_that_hangs_is_named(step, impatient, path, client, truth, monkeypatch, capsys):
    write, release = getattr(StoredCube, step), threading.Event()
    monkeypatch.setattr(StoredCube, step, lambda *given: release.wait(90) and write(*given))
    run = in_background(SWEEP, path, client=client, progress=False)
    await_remark(capsys, str(path))
    release.set()
    run.join(90)
    assert_same_bits(ts.open_cube(path), truth)


@pytest.mark.parametrize("ending", ["2>&1 | true", "2>/dev/full >&-"])
def test_losing_the_output_does_not_stop_the_work(ending, specification, path, processes, truth):
    words = shlex.join(map(str, [*COMMAND, "run", specification, "--out", path, "--workers", 1]))
    assert processes.start("bash", "-o", "pipefail", "-c", f"{words} {ending}").wait() == 0
    assert_same_bits(ts.open_cube(path), truth)


def test_a_full_pipe_does_not_stop_the_work(path, client, truth, monkeypatch):
    unread, end = os.pipe()
    os.set_blocking(end, False)
    os.write(end, bytes(2**20))
    os.set_blocking(end, True)
    with os.fdopen(unread), os.fdopen(end, "w") as pager, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", pager)
        assert_same_bits(ts.run(SWEEP, path, client=client), truth)


def test_workers_that_cannot_start_are_given_up_with_their_error(
    specification, path, processes, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "if 'tcellsweep.cluster.worker' in sys.orig_argv: sys.modules['distributed'] = None"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    error = "failed to start 3 times: ModuleNotFoundError: import of distributed halted"
    server = processes.serve(env=environment)
    job = ts.connect(server.address).submit(SWEEP, "doomed")
    worker = processes.tcellsweep("worker", server.address, "--workers", 1, env=environment)
    run = run_command("run", specification, "--out", path, env=environment)
    assert (run.returncode, error in run.stderr) == (1, True)
    assert (worker.wait(), error in worker.output) == (1, True)
    assert (job.progress().state, error in job.progress().message) == ("waiting", True)


def test_a_forked_child_can_run_a_sweep_after_its_parent(specification, processes, tmp_path, truth):
    script = (
        "import multiprocessing, tcellsweep as ts\n"
        "def run(name):\n"
        f"    ts.run(ts.Sweep.from_file({str(specification)!r}), name, workers=1)\n"
        "run('parent')\n"
        "multiprocessing.get_context('fork').Pool(1).map(run, ['child'])"
    )
    assert processes.start(sys.executable, "-c", script, cwd=tmp_path).wait() == 0
    assert_same_bits(ts.open_cube(tmp_path / "child"), truth)


def test_an_adaptive_cluster_grows_with_the_backlog_and_shrinks_at_the_end(path, monkeypatch):
    advance = tasks.Group.advance
    monkeypatch.setattr(
        tasks.Group, "advance", lambda *a: threading.Event().wait(0.15) or advance(*a)
    )
    sweep = ts.Sweep(z_f=0, g_act=range(200, 260))
    with LocalCluster(n_workers=0, **THREADS) as cluster, Client(cluster) as client:
        handler = cluster.scheduler.handlers["adaptive_target"]
        cluster.adapt(minimum=0, maximum=2, interval="200ms", target_duration="2s")
        run = in_background(sweep, path, client=client)
        until(lambda: len(cluster.scheduler.workers) == 2 or not run.is_alive())
        assert cells_done(path) < sweep.cells
        run.join(90)
        until(lambda: not cluster.scheduler.workers)
        assert cluster.scheduler.handlers["adaptive_target"] == handler
    assert cells_done(path) == sweep.cells


def test_the_service_takes_all_descriptors_and_turns_away_workers_beyond_them(processes):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 105))

    server = processes.serve(preexec_fn=limit)
    assert resource.prlimit(server.popen.pid, resource.RLIMIT_NOFILE) == (105, 105)
    assert ts.connect(server.address).submit(SWEEP, "one").wait(60).state == "done"
    processes.tcellsweep("worker", server.address, "--workers", 1).expect("The scheduler is full")
    assert server.output.count("Raise that limit") == 1
