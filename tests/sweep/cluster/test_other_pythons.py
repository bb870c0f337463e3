"""No process of a cluster is sent bytecode, which another minor version of Python crashes on.

The stand-in dies of any code object. TCELLSWEEP_OTHER_PYTHON may name a real interpreter for it,
which needs this package and the same NumPy.
"""

import os
import sys

import pytest
from distributed import Client

import tcellsweep as ts
from support import assert_same_bits
from tcellsweep.cluster import internals

PYTHON = os.environ.get("TCELLSWEEP_OTHER_PYTHON", sys.executable)
CLUSTER = """
import asyncio, os, sys, cloudpickle.cloudpickle, distributed
if sys.argv[1] == str(sys.hexversion):
    cloudpickle.cloudpickle._make_function = lambda *_: os.abort()
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

async def main(address=None):
    if address:
        sys.modules["tcellsweep"] = None
    else:
        scheduler = await distributed.Scheduler(port=0, dashboard=False, **LOOPBACK)
        address = scheduler.address
    worker = await distributed.Worker(address, nthreads=1, **LOOPBACK)
    print("Joined", address, flush=True)
    await worker.finished()

asyncio.run(main(*sys.argv[2:]))
"""


@pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
def test_a_worker_either_works_or_is_left_out_with_the_reason(processes, path, client):
    sweep = ts.Sweep(z_f=0, g_act=[200, 300], samples=100, seed=1)
    command = PYTHON, "-c", CLUSTER, sys.hexversion
    usable = processes.start(*command)
    bare = processes.start(*command, address := usable.expect(r"Joined (\S+)\n"))
    bare.expect("Joined")
    with Client(address, set_as_default=False) as foreign:
        foreign.sync(internals.declare_backlog, foreign, 1e4, 60)
        assert foreign.sync(foreign.scheduler.adaptive_target) > 2
        cube = ts.run(sweep, path, client=foreign)
    bare.expect("gets no tcellsweep tasks: it has no usable tcellsweep")
    assert (usable.popen.poll(), bare.popen.poll()) == (None, None)
    assert_same_bits(cube, ts.run(sweep, path.with_name("here"), client=client))
