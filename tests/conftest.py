import os
import signal

import pytest
from distributed import Client, LocalCluster
from hypothesis import settings

from support import Processes
from tcellsweep import cli
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.dashboard.routes import pages

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"
for name in ("TCELLSWEEP_ADDRESS", "TCELLSWEEP_TLS"):
    os.environ.pop(name, None)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"client", "processes", "server", "local_scheduler"} & {*item.fixturenames}:
            item.add_marker("cluster")


@pytest.fixture(scope="module")
def client():
    """A real cluster whose workers are threads of this process, so it starts at once."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "processes": False, "threads_per_worker": 1}
    ports = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, **options, **ports) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def local_scheduler():
    """Makes one in this process, without workers, whose dashboard shows `sweeps`."""
    addresses = Address("tcp", "127.0.0.1", 0), Address("http", "127.0.0.1", 0)
    return lambda sweeps=None: LocalScheduler(*addresses, pages(sweeps), None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def command(capsys):
    """Runs the command line in this process: its exit code, its output and its errors."""

    def run(*arguments):
        capsys.readouterr()
        code = cli.main(list(map(str, arguments)))
        return code, *capsys.readouterr()

    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
