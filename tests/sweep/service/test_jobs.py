"""The service, its workers and its clients as separate processes."""

import io
import json
import math
import os
import signal
import sys

import pytest

import tcellsweep as ts
from support import ROOT, Processes, assert_same_bits, cells_done, is_alive, run_command, until
from tcellsweep.service.protocol import Connection
from tcellsweep.storage.places import locate
from tcellsweep.storage.writer import CubeWriter

SMALL = ts.Sweep(z_f=[0, 1000], g_act=[200, 400], seed=1)
ENDLESS = ts.Sweep(z_f=0, g_act=range(200, 100_000), samples=3e7, seed=1)


@pytest.fixture(scope="module")
def server(tmp_path_factory, kernels):
    with Processes(tmp_path_factory.mktemp("service")) as processes:
        yield processes.serve()


@pytest.fixture
def service(server):
    with ts.connect(server.address) as service:
        yield service


def test_a_sweep_outlives_its_submitter_and_can_be_fetched(server, service, path, client, command):
    example, environment = (
        ROOT / "examples/curves.toml",
        os.environ | {"TCELLSWEEP_ADDRESS": server.address},
    )
    assert run_command("submit", example, "--name", "Größe 1", env=environment).returncode == 0
    cube = service.job("Größe 1").result()
    assert_same_bits(cube, ts.run(ts.Sweep.from_file(example), path, client=client))

    (status,) = json.loads(command("status", "Größe 1", "--json", "--address", server.address)[1])
    assert (status["state"], status["done"], status["total"]) == ("done", 114, 114)
    fetch = "fetch", "Größe 1", "--out", path.with_name("copy"), "--address", server.address
    assert command(*fetch)[0] == 0
    assert_same_bits(ts.open_cube(path.with_name("copy")), cube)
    assert command(*fetch)[0] == 2
    assert "Größe 1" in service._repr_html_()


def test_a_finished_job_says_what_a_local_run_would(server, service, command, path):
    sweep = ts.Sweep(z_f=0, g_act=[200, 300], g_thy=[20, math.inf], steps=2.67, method="exact")
    message = service.submit(sweep, "remarks").wait().message
    assert "2 cells short of survivors" in message
    assert "near 1: g_act misses the interesting range. Try" in message
    assert message in command("status", "remarks", "--address", server.address)[1]
    assert message in command("fetch", "remarks", "--out", path, "--address", server.address)[2]


def test_submitting_a_name_again_grows_it_or_is_refused(service, path, client):
    larger = ts.Sweep(z_f=[0, 500, 1000], g_act=[200, 400], samples=20_000, seed=1)
    other = ts.Sweep(z_f=0, g_act=300, seed=2)
    service.submit(SMALL, "again")
    job = service.submit(larger, "again")  # While the first is still under way.
    with pytest.raises(ValueError, match="seed: the cube has 1, the sweep 2"):
        service.submit(other, "again")
    assert_same_bits(job.result(), ts.run(larger, path, client=client))
    assert service.submit(larger, "again").wait().state == "done"
    assert service.submit(other, "again", overwrite=True).result().estimate.size == 1


def test_a_small_sweep_overtakes_a_huge_one_which_can_be_cancelled(server, service):
    huge = service.submit(ENDLESS, "huge")
    until(lambda: huge.progress().done)
    assert service.submit(SMALL, "small").wait(timeout=60).state == "done"
    with pytest.raises(TimeoutError):
        huge.wait(timeout=0.1)
    so_far = huge.result(partial=True)
    done = so_far.status == ts.Status.DONE
    assert 0 < done.sum() < done.size

    assert huge.cancel().state == "cancelled"
    (worker,) = server.workers()
    until(lambda: worker.cpu_percent(0.5) < 20)
    assert_same_bits(
        huge.result(partial=True).estimate.where(done).to_dataset(), so_far[["estimate"]]
    )
    with pytest.raises(ts.ServiceError, match=r"cancelled.*partial=True"):
        huge.result()


@pytest.mark.parametrize(
    "name", ["../up", "/tmp/abs", "a/b", "a\\b", "..", ".jobs", "", "a\0", "<b>", "x" * 999, 5]
)
def test_a_name_cannot_leave_the_root(name, server, service):
    before = set(server.root.parent.iterdir()), {job.name for job in service.jobs()}
    with pytest.raises(ValueError, match="name = "):
        service.submit(SMALL, name)
    assert (set(server.root.parent.iterdir()), {job.name for job in service.jobs()}) == before


def test_waiting_for_a_frozen_service_times_out(server, service):
    job = service.submit(SMALL, "frozen")
    server.popen.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(TimeoutError):
            job.wait(timeout=0.5)
    finally:
        server.popen.send_signal(signal.SIGCONT)


def test_a_link_in_the_root_is_not_followed(server, service, tmp_path):
    (server.root / "link.zarr").symlink_to(tmp_path)
    with pytest.raises(ValueError, match="could leave the root"):
        service.submit(SMALL, "link")
    assert not list(tmp_path.iterdir())


def test_the_service_checks_specifications_itself(server):
    keys = SMALL.to_dict() | {"z_f": [-1]}
    with pytest.raises(ValueError, match="z_f = -1"):
        Connection(server.address, None, "client").ask(
            "submit", name="x", specification=keys, overwrite=False
        )


def test_clear_refusals(server, service, client, command, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="no sweep of that name"):
        service.job("nothing")
    with pytest.raises(ts.ServiceError, match="not a tcellsweep service"):
        ts.connect(client.scheduler.address)
    for option in ("--port", "--dashboard-port"):
        ports = "--port", 0, "--dashboard-port", 0, option, server.port
        result = run_command("serve", "--root", tmp_path, *ports)
        assert (result.returncode, f"port {server.port} on 127.0.0.1 is busy" in result.stderr) == (
            2,
            True,
        )
    result = run_command("serve", "--root", server.root, "--port", 0, "--dashboard-port", 0)
    assert "another service is already using" in result.stderr
    monkeypatch.setattr("tcellsweep.service.protocol.VERSION", "99.0.0")
    code, _, error = command("status", "--address", server.address)
    assert (code, "incompatible with version 99.0.0" in error) == (2, True)


def test_incompatible_workers_never_contribute(processes):
    server = processes.serve(workers=0)
    job = ts.connect(server.address).submit(SMALL, "small")
    disguise = "import sys, tcellsweep; tcellsweep.version.VERSION = '1.99.0';"
    ours = processes.start(
        sys.executable,
        "-c",
        f"{disguise} from tcellsweep.cli import main; sys.exit(main())",
        "worker",
        server.address,
    )
    assert ours.wait() == 2
    assert "This worker has tcellsweep 1.99.0" in ours.output

    dask = "from distributed.cli.dask_worker import main; main()"
    options = (
        server.address,
        "--no-nanny",
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    plain = processes.start(sys.executable, "-c", disguise + dask, *options)
    plain.expect("gets no tcellsweep tasks")
    until(lambda: "left out: it has tcellsweep 1.99.0" in job.progress().message)
    assert (job.progress().state, job.progress().done) == ("waiting", 0)

    processes.start(sys.executable, "-c", dask, *options)
    assert job.wait(timeout=90).state == "done"


def test_a_restarted_service_goes_on_by_itself(processes, slow_workers, path, client):
    sweep = ts.Sweep(z_f=0, g_act=range(200, 290), samples=7e5, seed=1)
    server = processes.serve()
    service = ts.connect(server.address)
    service.submit(ENDLESS, "cancelled").cancel()
    job, cube = service.submit(sweep, "long"), server.root / "long.zarr"
    until(lambda: cells_done(cube))
    server.kill()
    with pytest.raises(ts.ServiceError, match=r"Cannot reach.*tcellsweep serve"):
        job.progress()

    server = processes.serve(port=server.port)
    stored = cells_done(cube)
    reported = until(lambda: (done := job.progress().done) > stored and done)
    workers = server.workers()
    server.popen.send_signal(signal.SIGTERM)
    assert server.wait() == 0
    assert reported <= cells_done(cube)
    assert not any(map(is_alive, workers))
    assert "Traceback" not in server.output

    processes.serve(port=server.port)
    assert_same_bits(job.result(), ts.run(sweep, path, client=client))
    assert service.job("cancelled").progress().state == "cancelled"


def test_deleting_refuses_a_running_job_and_asks_first(server, service, command, monkeypatch):
    job, cube = service.submit(ENDLESS, "unwanted"), server.root / "unwanted.zarr"
    delete = "delete", "unwanted", "--address", server.address
    with pytest.raises(ValueError, match="Cancel it first"):
        job.delete()
    assert command(*delete, "--yes")[0] == 2
    job.cancel()
    with CubeWriter(locate(cube)), pytest.raises(ValueError, match="Another writer"):
        job.delete()
    for answer, code in (("", 2), ("n\n", 2), ("Y\n", 0)):
        assert cube.exists()
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        assert command(*delete)[0] == code
    assert not [*server.root.rglob("unwanted*"), *server.root.rglob("*.deleted")]
    assert "unwanted" not in [job.name for job in service.jobs()]
    assert (
        service.submit(ts.Sweep(z_f=0, g_act=300, seed=2), "unwanted").result().estimate.size == 1
    )


def test_a_table_and_infinity_reach_the_service_without_a_file(
    server, service, tmp_path, path, client
):
    (table := tmp_path / "table.csv").write_text("copies\n500\n20.5\n")
    sweep = ts.Sweep(z_f=0, g_act=30, peptides=table, steps=[3, math.inf], seed=1)
    with pytest.raises(ValueError, match="reads no file"):
        Connection(server.address, None, "client").ask(
            "submit",
            name="x",
            specification={"z_f": 0, "g_act": 1, "peptides": str(table)},
            overwrite=False,
        )
    table.unlink()
    assert_same_bits(service.submit(sweep, "table").result(), ts.run(sweep, path, client=client))


def test_calibrated_models_reach_the_service_without_a_file(
    server, service, tmp_path, path, client
):
    (table := tmp_path / "table.csv").write_text("copies\n" + "20.5\n70\n" * 200)
    models = {"inf": {"pool": 3000, "deleted": 0.5, "rounds": 9}, "table": {"peptides": table}}
    keys = {"z_f": [0, 300], "p_self": 1e-4, "samples": 300, "seed": 1}
    for named in (str(table), [{"model": "a", "Peptides ": str(table)}], {"a": {"peptides": "a"}}):
        with pytest.raises(ValueError, match="reads no file"):
            Connection(server.address, None, "client").ask(
                "submit", name="x", specification=keys | {"models": named}, overwrite=False
            )
    for label, model in models.items():
        job = service.submit(ts.Sweep(**keys, models={label: model}), "models")
    assert_same_bits(job.result(), ts.run(ts.Sweep(**keys, models=models), path, client=client))
