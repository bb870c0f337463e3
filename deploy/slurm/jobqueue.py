"""Run one sweep on Slurm jobs that last as long as it does. It needs dask-jobqueue."""

import argparse
import tempfile

from dask_jobqueue import SLURMCluster
from distributed import Client
from distributed.security import Security

import tcellsweep as ts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("specification")
parser.add_argument("cube")
parser.add_argument("--interface", required=True, help="that this node and the others share: ib0")
parser.add_argument("--jobs", type=int, default=4)
parser.add_argument("--cores", type=int, default=8, help="of each job")
options = parser.parse_args()

sweep = ts.Sweep.from_file(options.specification)
keys = tempfile.TemporaryDirectory(dir=".")  # The jobs read their certificates from here.
cluster = SLURMCluster(
    cores=options.cores,
    processes=options.cores,  # Setting up a point holds the GIL, so one thread each.
    memory=f"{options.cores} GiB",
    walltime="01:00:00",
    interface=options.interface,
    security=Security.temporary(),
    shared_temp_directory=keys.name,
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
)
with keys, cluster, Client(cluster) as client:
    cluster.scale(jobs=options.jobs)
    print(ts.run(sweep, options.cube, client=client))
