"""`tcellsweep serve`: the scheduler, the jobs and the local workers, until a signal comes."""

import threading
from contextlib import ExitStack
from pathlib import Path

from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.processes import WorkerProcesses
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.cluster.tls import load_security
from tcellsweep.service.protocol import OPERATION
from tcellsweep.service.registry import Registry
from tcellsweep.service.requests import Requests


def serve(
    root: Path,
    address: Address,
    dashboard: Address,
    workers: int,
    certificates: Path | None,
    stop: threading.Event,
) -> None:
    security = load_security(certificates, "service")
    if workers:
        load_security(certificates, "worker")
    with ExitStack() as running:
        registry = running.enter_context(Registry(root))
        operations = {OPERATION: Requests(registry).handle}
        scheduler = LocalScheduler(address, dashboard, registry, security, operations)
        running.enter_context(scheduler)
        inside = str(scheduler.address.from_this_machine())
        processes = running.enter_context(WorkerProcesses(workers))
        processes.join(address=inside, tls=certificates and str(certificates))
        running.callback(registry.stop)
        registry.start(scheduler.pool, str(scheduler.address.from_elsewhere()))
        print(f"Service:   {scheduler.address}")
        print(f"Dashboard: {scheduler.dashboard_link}")
        print(f"Cubes:     {root}", flush=True)
        while not stop.wait(0.5):
            scheduler.pool.is_connected()
            registry.lock.check()
