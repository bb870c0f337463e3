"""What a site has set up for all its users."""

import json
import ssl
import urllib.request

import dask
import pytest

from tcellsweep.cluster.certificates import make_certificates
from tcellsweep.cluster.processes import count_workers


@pytest.mark.parametrize(("granted", "workers"), [("4", 4), ("99", 64), ("0", 64), ("2(x3)", 64)])
def test_the_default_workers_are_those_that_slurm_has_granted(granted, workers, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert (count_workers(None), count_workers(70)) == (workers, 70)


def test_a_dashboard_with_tls_has_a_link_that_works_and_a_sitemap(local_scheduler, tmp_path):
    def read(url):
        with urllib.request.urlopen(url, context=context) as reply:
            return reply.read()

    make_certificates(tmp_path, 1)
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
    keys = {"cert": str(tmp_path / "service.pem"), "key": str(tmp_path / "service.key")}
    site = {f"distributed.scheduler.dashboard.tls.{key}": file for key, file in keys.items()}
    with dask.config.set(site), local_scheduler() as scheduler:
        assert scheduler.dashboard_link.startswith("https://")
        assert b"Sweeps" in read(scheduler.dashboard_link)
        for _ in ("before Dask's pages are mounted", "and after"):
            paths = json.loads(read(f"{scheduler.dashboard}/sitemap.json"))["paths"]
            assert {"/sweeps", "/status", "/health"} <= {*paths}
            assert b"Bokeh" in read(f"{scheduler.dashboard}/workers")
