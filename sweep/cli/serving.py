"""`serve`, `worker` and `certs`."""

import logging
import signal
import sys
import threading
from argparse import Namespace

from tcellsweep.cli import DONE
from tcellsweep.cluster.addresses import Address, check_exposure, is_loopback
from tcellsweep.cluster.processes import count_workers
from tcellsweep.spec.values import Number
from tcellsweep.storage.paths import local_path
from tcellsweep.storage.systems import require_posix
from tcellsweep.text.streams import Commentary

logger = logging.getLogger("tcellsweep")


def serve(options: Namespace) -> int:
    require_posix("The service")
    from tcellsweep.cluster.tls import certificate_folder
    from tcellsweep.service import server

    certificates = certificate_folder(options.tls)
    check_exposure(options.host, tls=bool(certificates), insecure=options.insecure)
    workers = count_workers(options.workers, fewest=0)
    stop = _run_as_daemon()
    if not is_loopback(options.dashboard_host):
        logger.warning("The dashboard has no login: whoever reaches it can read every sweep.")
    server.serve(
        local_path(options.root).resolve(),
        Address("tls" if certificates else "tcp", options.host, options.port),
        Address("http", options.dashboard_host, options.dashboard_port),
        workers,
        certificates,
        stop,
    )
    return DONE


def worker(options: Namespace) -> int:
    require_posix("A worker")
    from tcellsweep.cluster.scheduler import check_port_is_free
    from tcellsweep.service.protocol import Connection
    from tcellsweep.service.workers import work_for

    connection = Connection(options.address, options.tls, "worker")
    for host in filter(None, (connection.address.host, options.host)):
        check_exposure(host, tls=bool(connection.credentials), insecure=options.insecure)
    if options.host:
        check_port_is_free(Address("tcp", options.host, 0))
    patience = Number(0, 1e12).parse("patience", options.patience)
    work_for(connection, count_workers(options.workers), options.host, patience, _run_as_daemon())
    return DONE


def certs(options: Namespace) -> int:
    from tcellsweep.cluster.certificates import make_certificates

    folder = local_path(options.folder)
    make_certificates(folder, Number(1, 36500, whole=True).parse("days", options.days))
    print(f"Certificates are in {folder}. A machine needs ca.pem and the two files of its role:")
    print("service, worker or client. Whoever holds any of the keys can run code on the cluster.")
    return DONE


def _run_as_daemon() -> threading.Event:
    """Log with times, and turn SIGINT and SIGTERM into an event."""
    handler = logging.StreamHandler(Commentary(sys.stderr))
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread: the handler may interrupt a `wait` that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
