"""Run one sweep on Slurm jobs that come and go with its backlog. It needs dask-jobqueue."""

import argparse
import math
import sys
import tempfile

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client
from distributed.security import Security

import tcellsweep as ts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("specification")
parser.add_argument("cube")
parser.add_argument("--interface", required=True, help="that this node and the others share: ib0")
parser.add_argument("--jobs", type=int, default=32, help="at most; each has one core")
parser.add_argument("--minutes", type=float, default=60, help="the wall time of each job")
options = parser.parse_args()

sweep = ts.Sweep.from_file(options.specification)
keys = tempfile.TemporaryDirectory(dir=".")  # Private; the jobs read their certificates here.
dask.config.set({"temporary-directory": keys.name})
# A worker hands over its tasks and leaves before Slurm would kill it, and a new job follows.
lifetime = "--lifetime", f"{0.85 * options.minutes}m"
stagger = "--lifetime-stagger", f"{0.05 * options.minutes}m"
cluster = SLURMCluster(
    cores=1,  # Dask replaces a job that has ended only if it held a single worker.
    memory="2 GiB",
    walltime=str(math.ceil(options.minutes)),
    nanny=False,
    interface=options.interface,
    security=Security.temporary(),
    shared_temp_directory=keys.name,
    # Dask's own choice is a folder that any user of the node may have made first.
    job_script_prologue=['export TMPDIR="$(mktemp -d)"', "trap 'rm -rf \"$TMPDIR\"' EXIT"],
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--dashboard-address", "127.0.0.1:0", *lifetime, *stagger],
)
with keys, cluster, Client(cluster) as client:
    cluster.adapt(minimum_jobs=0, maximum_jobs=options.jobs)
    cube = ts.run(sweep, options.cube, client=client)
print(cube)
sys.exit(bool((cube.status == ts.Status.FAILED).any()))
