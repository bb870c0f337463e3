"""`tcellsweep worker`: processes that join a service, and join it again after any break."""

import logging
import threading
import time

from tcellsweep.cluster.identity import engine_identity
from tcellsweep.cluster.processes import WorkerProcesses
from tcellsweep.service.protocol import QUICK_SECONDS, Connection, RefusedError, UnreachableError
from tcellsweep.text.numbers import plural
from tcellsweep.work import WARM_UP

_FIRST_CONTACT_SECONDS = 10.0
_CHECK_SECONDS = 10.0

logger = logging.getLogger("tcellsweep")


def work_for(
    connection: Connection, count: int, host: str | None, patience: float, stop: threading.Event
) -> None:
    """Work until `stop` is set, the workers cannot start, or the service stays away too long."""
    _await_service(connection, min(patience, _FIRST_CONTACT_SECONDS), stop)
    if stop.is_set():
        return
    with WorkerProcesses(count, WARM_UP) as processes:
        processes.join(connection.address, connection.credentials, host)
        logger.info("Working for %s with %s.", connection.address, plural(count, "worker"))
        while not stop.wait(_CHECK_SECONDS):
            if _await_service(connection, patience, stop):
                processes.try_again()  # They could not have joined meanwhile.
            processes.check()


def _await_service(connection: Connection, patience: float, stop: threading.Event) -> bool:
    """Returns whether it had to wait."""
    deadline, was_away = time.monotonic() + patience, False
    while not stop.is_set():
        try:
            wanted = connection.ask("hello", QUICK_SECONDS)["engine"]
        except UnreachableError as error:
            if time.monotonic() > deadline:
                raise
            if not was_away:
                logger.warning("%s Trying again for %g s.", error, patience)
            was_away = True
            stop.wait(1.0)
            continue
        if wanted != engine_identity():
            raise RefusedError(
                f"This worker has {engine_identity()}, which is incompatible with the service's "
                f"{wanted}. Install the same versions on both."
            )
        if was_away:
            logger.info("The service answers.")
        break
    return was_away
