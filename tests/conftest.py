import gc
import os
import signal
from fcntl import LOCK_EX, flock

import dask
import pytest
from distributed import Client, LocalCluster
from hypothesis import settings
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from support import ROOT, Processes
from tcellsweep import cli
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.dashboard.routes import pages
from tcellsweep.work.tasks import warm_up

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"
for name in ("TCELLSWEEP_ADDRESS", "TCELLSWEEP_TLS"):
    os.environ.pop(name, None)

# Importing and compiling make millions of objects that stay, and Python would keep searching them.
gc.set_threshold(50_000)

# These start first, so that no core idles at the end: what compiles most, then what takes longest.
FIRST_FILES = (
    "test_selection.py",
    "test_properties.py",  # Before any cluster, whose use of `random` Hypothesis warns of.
    "test_bad_clusters.py",
    "test_many_hosts.py",
    "test_jobs.py",
    "test_crashes.py",
    "test_detection.py",
    "test_deployment_files.py",
    "test_documentation.py",
    "test_dashboard.py",
    "test_selection_sweeps.py",
    "test_command_line.py",
    "test_stores.py",
    "test_running.py",
    "test_promises.py",
    "test_security.py",
    "test_sampled_t_cells.py",
    "test_xarray_writes.py",
    "test_growing.py",
    "test_kernel_cache.py",
    "test_outages.py",
    "test_callers_process.py",
    "test_mending.py",
)
# Dask's timers would take a twentieth of a core for as long as the tests run.
FEW_TIMERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if {"client", "processes", "server", "local_scheduler"} & {*item.fixturenames}:
            item.add_marker("cluster")
    ranks = {name: rank for rank, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def compile_in_turns(tmp_path_factory):
    """A pytest process waits for a kernel that another is compiling, and then finds it cached."""
    compile_now, shared = Dispatcher.compile, tmp_path_factory.getbasetemp().parent

    def compile_in_turn(dispatcher, signature):
        function = dispatcher.py_func
        if not function.__module__.startswith("tcellsweep."):
            return compile_now(dispatcher, signature)
        lock = shared / f"{function.__module__}.{function.__name__}.lock"
        # Numba's lock comes first, or two threads could each hold what the other needs.
        with global_compiler_lock, lock.open("w") as file:
            flock(file, LOCK_EX)
            return compile_now(dispatcher, signature)

    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(Dispatcher, "compile", compile_in_turn)
        yield


@pytest.fixture(scope="session")
def kernels():
    """Caches the kernels that every worker loads, which each new one would otherwise compile."""
    warm_up()


@pytest.fixture(scope="session")
def client(kernels):
    """A real cluster whose workers are threads of this process, so it starts at once."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "processes": False, "threads_per_worker": 1}
    ports = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with dask.config.set(FEW_TIMERS):
        cluster = LocalCluster(n_workers=2, **options, **ports)
    with cluster, Client(cluster, set_as_default=False) as client:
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
def processes(tmp_path, kernels):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def slow_workers(monkeypatch):
    """Worker processes rest a second for every 1e7 samples, so a sweep lasts at little cost."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests/slow_workers"), prepend=os.pathsep)


@pytest.fixture
def one_core(monkeypatch):
    """A local cluster starts one worker by default, however large the machine is."""
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")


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
