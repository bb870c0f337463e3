"""`tcellsweep serve`: the scheduler, the jobs and the local workers, until a signal comes."""

import threading
from contextlib import ExitStack
from pathlib import Path

from tcellsweep.cluster.addresses import Address, is_loopback
from tcellsweep.cluster.processes import WorkerProcesses
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.cluster.settings import own_configuration
from tcellsweep.cluster.tls import load_credentials
from tcellsweep.dashboard.routes import pages
from tcellsweep.service.protocol import OPERATION
from tcellsweep.service.registry import Registry
from tcellsweep.service.requests import Requests
from tcellsweep.work import WARM_UP


def serve(
    root: Path,
    address: Address,
    dashboard: Address,
    workers: int,
    certificates: Path | None,
    stop: threading.Event,
) -> None:
    credentials = load_credentials(certificates, "service")
    worker_credentials = load_credentials(certificates, "worker") if workers else None
    with own_configuration, ExitStack() as running:
        registry = running.enter_context(Registry(root))
        operations = {OPERATION: Requests(registry).handle}
        scheduler = LocalScheduler(address, dashboard, pages(registry), credentials, operations)
        running.enter_context(scheduler)
        processes = running.enter_context(WorkerProcesses(workers, WARM_UP))
        processes.join(scheduler.address.from_this_machine(), worker_credentials)
        scheduler.pool.local_complaints = processes.complaints
        running.callback(registry.stop)
        registry.start(scheduler.pool, str(scheduler.address.from_elsewhere()))
        print(f"Service:   {scheduler.address}")
        print(f"Dashboard: {scheduler.dashboard_link}")
        print(f"Cubes:     {root}")
        print(f"Access:    {_who_has_access(address)}", flush=True)
        while not stop.wait(0.5):
            scheduler.pool.is_connected()
            registry.lock.check()


def _who_has_access(address: Address) -> str:
    if address.scheme == "tls":
        return "only holders of its certificates; the dashboard has no login"
    who = "every user of this machine" if is_loopback(address.host) else "anyone on the network"
    return f"{who} can run code as you; to prevent that, use `tcellsweep certs DIR` and --tls DIR"
