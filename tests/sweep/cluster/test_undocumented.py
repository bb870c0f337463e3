"""The parts of libraries that may move: where they are today, and what follows if they do."""

import ast
import functools
import pkgutil
import re
import sys
import urllib.error
import urllib.request
from importlib.resources import files

import dask
import distributed
import numba
import pytest
from numba.core.caching import FunctionCache

import tcellsweep as ts
from support import ROOT, assert_same_bits
from tcellsweep.cluster import internals, undocumented
from tcellsweep.cluster.processes import count_workers
from tcellsweep.cluster.undocumented import USES

SWEEP = ts.Sweep(z_f=0, g_act=[200, 300], samples=100, seed=1)
PARTS = [part for use in USES.values() for part in use.parts.split()]


def step(owner, name):
    return owner[name] if isinstance(owner, dict) else getattr(owner, name)


@pytest.mark.parametrize("part", PARTS)
def test_each_part_is_where_it_is_listed(part, client):
    dispatcher = numba.njit(step)
    live = {
        "Client": client,
        "Scheduler": client.cluster.scheduler,
        "Worker": client.cluster.workers[0],
        "Dispatcher": dispatcher,
        "Codegen": dispatcher.targetctx.codegen(),
        "FunctionCache": FunctionCache(step),
    }
    if "/" in part:
        package, file, name = re.fullmatch(r"(\w+)/(.*)#(.*)", part).groups()
        assert name in files(package).joinpath(file).read_text(encoding="utf-8")
    elif ":" in part:
        assert pkgutil.resolve_name(part) is not None
    else:
        assert functools.reduce(step, part.split("."), live) is not None


def test_no_private_name_of_a_library_is_used_unless_it_is_listed():
    used, ours = set(), {"_replace", "_asdict", "_fields", "_make", "_exit", "_getframe"}
    for file in (f for part in ("engine", "storage", "sweep") for f in (ROOT / part).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute):
                is_own = getattr(node.value, "id", "") == "self" and isinstance(node.ctx, ast.Store)
                (ours if is_own else used).add(node.attr)
            else:
                ours.add(getattr(node, "name", getattr(node, "id", "")))
    private = {name for name in used - ours if name[0] == "_" and not name.endswith("__")}
    assert "_offload_executor" in private
    assert private <= {name for part in PARTS for name in part.replace(":", ".").split(".")}


def test_a_sweep_does_without_what_only_helps(client, path, monkeypatch, caplog):
    truth = ts.run(SWEEP, path.with_name("truth"), client=client)
    undocumented.warn_once.cache_clear()
    scheduler = client.cluster.scheduler
    gather, asked = scheduler.handlers["gather"], set()

    async def changed_gather(keys):
        """Another reply for us, who ask first, than for Dask's own client."""
        is_first = asked.isdisjoint(keys)
        asked.update(keys)
        return [] if is_first else await gather(keys)

    async def run_without_state(comm, **request):
        return await distributed.worker.run(object(), comm, **request)

    monkeypatch.setitem(scheduler.handlers, "gather", changed_gather)
    monkeypatch.delitem(scheduler.handlers, "adaptive_target")
    monkeypatch.delattr(dask.system, "CPU_COUNT")
    assert_same_bits(ts.run(SWEEP, path, client=client), truth)
    assert count_workers(None) >= 1
    worker = client.cluster.workers[0]
    with monkeypatch.context() as patch:
        patch.setitem(worker.handlers, "run", run_without_state)
        assert client.sync(internals.busy_seconds, client, worker.address) == 0
    for name in ("fetching", "backlog", "cores", "task times"):
        assert caplog.text.count(USES[name].loss) == 1


def test_what_is_needed_gives_one_message_at_the_start(client, path, monkeypatch):
    monkeypatch.setitem(client.cluster.scheduler.handlers, "identity", lambda n_workers: {})
    with pytest.raises(RuntimeError, match=f"Dask {distributed.__version__} .*install an older"):
        ts.run(SWEEP, path, client=client)
    assert not path.exists()


def test_a_scheduler_starts_without_dasks_pages_and_says_so(local_scheduler, monkeypatch):
    for module in ("distributed.dashboard.core", "distributed.http.scheduler.json"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delattr(dask.config, "defaults")
    with local_scheduler() as scheduler:
        with pytest.raises(urllib.error.HTTPError, match="501") as refusal:
            urllib.request.urlopen(f"{scheduler.dashboard}/status")
        assert b"do not work with the installed Dask" in refusal.value.read()
        assert urllib.request.urlopen(scheduler.dashboard_link).status == 200
