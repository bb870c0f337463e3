"""`submit`, `status`, `cancel`, `delete` and `fetch`."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import tcellsweep as ts
from tcellsweep.cli import DONE, INCOMPLETE
from tcellsweep.cli.outputs import warnings_as_remarks
from tcellsweep.service.client import download
from tcellsweep.service.protocol import Connection
from tcellsweep.text.meter import Meter
from tcellsweep.text.streams import Commentary


@warnings_as_remarks()
def submit(options: Namespace) -> int:
    sweep = ts.Sweep.from_file(options.specification)
    name = Path(options.specification).stem if options.name is None else options.name
    job = _service(options).submit(sweep, name, overwrite=options.overwrite)
    progress = job.wait() if options.wait else job.progress()
    print(progress)
    return INCOMPLETE if progress.state in ("failed", "cancelled") else DONE


def status(options: Namespace) -> int:
    service = _service(options)
    jobs = service.jobs() if options.name is None else [service.job(options.name)]
    states = [job.progress() for job in jobs]
    if options.json:
        print(json.dumps([asdict(state) for state in states], indent=2))
    else:
        print("\n".join(map(str, states)) or "No sweeps yet.")
    return DONE


def cancel(options: Namespace) -> int:
    print(_service(options).job(options.name).cancel())
    return DONE


def delete(options: Namespace) -> int:
    job = _service(options).job(options.name)
    progress = job.progress()
    if not options.yes and not progress.finished:
        raise ValueError(f"{progress}. Cancel it first, or let it end.")
    question = f"{progress}\nDelete it and its whole cube, for good? [y/N] "
    if not (options.yes or _confirm(question)):
        raise ValueError("nothing was deleted; to skip the question, add --yes")
    job.delete()
    print(f"{job.name}: deleted")
    return DONE


def _confirm(question: str) -> bool:
    Commentary(sys.stderr).write(question)
    return sys.stdin is not None and sys.stdin.readline().strip().lower() in ("y", "yes")


def fetch(options: Namespace) -> int:
    from tcellsweep.spec.grid import long_names
    from tcellsweep.storage.places import locate
    from tcellsweep.storage.writer import CubeWriter

    connection = Connection(options.address, options.tls, "client")
    progress = ts.Service(connection).job(options.name).progress()
    place = locate(options.out or f"{options.name}.zarr")
    if Path(str(place)).suffix in (".csv", ".nc"):
        raise ValueError("--out: fetch writes a cube; `tcellsweep export` turns that into a file")
    with (
        Meter().waiting_for(f"the download into {place}"),
        CubeWriter(place, overwrite=options.overwrite) as writer,
    ):
        if writer.stored:
            raise ValueError(f"There is a cube at {place}; add --overwrite to replace it")
        writer.begin(download(connection, options.name), long_names())
    Meter().say(" ".join(writer.notices))
    is_done = progress.state == "done"
    Meter().say(progress.message if is_done else f"The copy is partial. {progress}")
    print(place)
    return DONE


def _service(options: Namespace) -> ts.Service:
    return ts.connect(options.address, tls=options.tls)
