"""A service and its workers on hosts of their own: network namespaces on a private bridge."""

import json
import os
import subprocess
import sys
import uuid

import pytest

import tcellsweep as ts
from support import COMMAND, assert_same_bits, tool, until

HOSTS = ("service", "killed", "cut", "steady", "late")
ADDRESS = "tls://10.99.0.1:8786"
READ_STATUS = (
    "import http.client; page = http.client.HTTPConnection('127.0.0.1', 8787);"
    "page.request('GET', '/sweeps/list.json'); print(page.getresponse().read().decode())"
)


class Network:
    """It has no link to this machine's own network, so nothing can leave it."""

    def __init__(self):
        self._prefix = f"tcs{uuid.uuid4().hex[:6]}"

    def ip(self, host, *words):
        subprocess.run([tool("ip"), "-n", f"{self._prefix}-{host}", *words], check=True)

    def on(self, host):
        return [tool("ip"), "netns", "exec", f"{self._prefix}-{host}"]

    def build(self):
        for host in ("switch", *HOSTS):
            subprocess.run([tool("ip"), "netns", "add", f"{self._prefix}-{host}"], check=True)
        self.ip("switch", "link", "add", "bridge0", "up", "type", "bridge")
        for number, host in enumerate(HOSTS, 1):
            peer = "peer", "name", "eth0", "netns", f"{self._prefix}-{host}"
            self.ip("switch", "link", "add", "name", host, "type", "veth", *peer)
            self.plug_in(host)
            self.ip(host, "address", "add", f"10.99.0.{number}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                self.ip(host, "link", "set", device, "up")

    def plug_in(self, host):
        self.ip("switch", "link", "set", "dev", host, "master", "bridge0", "up")

    def cut_off(self, host):
        self.ip("switch", "link", "set", "dev", host, "nomaster")

    def remove(self):
        for host in ("switch", *HOSTS):
            subprocess.run(
                [tool("ip"), "netns", "delete", f"{self._prefix}-{host}"], capture_output=True
            )


@pytest.fixture
def network():
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    network = Network()
    try:
        network.build()
        yield network
    finally:
        network.remove()


@pytest.mark.usefixtures("slow_workers")
def test_workers_and_the_service_come_and_go(network, processes, command, tmp_path, path, client):
    root, certificates = tmp_path / "root", tmp_path / "certificates"
    root.mkdir()
    command("certs", certificates)
    environment = os.environ | {"TCELLSWEEP_TLS": str(certificates), "TCELLSWEEP_ADDRESS": ADDRESS}

    def serve():
        arguments = "serve", "--root", root, "--host", "0.0.0.0", "--workers", 0
        server = processes.start(*network.on("service"), *COMMAND, *arguments, env=environment)
        server.expect("Dashboard")
        return server

    def add_worker(host):
        # `ip netns exec` gives it mounts of its own; an empty one hides the cubes.
        hide = "sh", "-c", 'mount -t tmpfs -o ro hidden "$0" && exec nice "$@"', root
        return processes.start(
            *network.on(host), *hide, *COMMAND, "worker", "--workers", 1, env=environment
        )

    def inside(host, *words):
        words = [*network.on(host), *map(str, words)]
        return subprocess.run(
            words, env=environment, capture_output=True, text=True, check=True
        ).stdout

    def status():
        return json.loads(inside("service", sys.executable, "-Sc", READ_STATUS))[0]

    def until_status(condition):
        until(lambda: condition(status()), pause=0.5)  # Each look starts a process.

    def submit(**keys):
        (tmp_path / "sweep.json").write_text(json.dumps(keys))
        inside("late", *COMMAND, "submit", tmp_path / "sweep.json")

    server = serve()
    workers = {host: add_worker(host) for host in ("killed", "cut", "steady")}
    # Far more than can finish, so that every fault below meets a running sweep.
    keys = {"z_f": 1000, "g_act": list(range(200, 30_000)), "samples": 2_000_000, "seed": 1}
    submit(**keys)
    until_status(lambda now: now["workers"] == 3 and now["done"])
    for host, expected in (
        ("service", {"0.0.0.0", "127.0.0.1"}),
        ("cut", {"10.99.0.3", "127.0.0.1"}),
    ):
        sockets = [line.split()[3] for line in inside(host, "ss", "-Hltn").splitlines()]
        assert sorted(s.rpartition(":")[0] for s in sockets) == sorted(expected)

    workers["killed"].kill()
    network.cut_off("cut")
    until_status(lambda now: now["workers"] == 1)
    network.plug_in("cut")
    add_worker("late")
    until_status(lambda now: now["workers"] == 3)
    server.kill()
    serve()
    until_status(lambda now: now["workers"] == 3)
    so_far = status()["done"]
    until_status(lambda now: now["done"] > so_far)
    inside("late", *COMMAND, "cancel", "sweep")

    cube = ts.open_cube(root / "sweep.zarr")
    last = int(cube.g_act.where(cube.status == ts.Status.DONE).max())
    finished = keys | {"g_act": list(range(200, last + 1))}
    submit(**finished)
    until_status(lambda now: now["state"] == "done")
    for worker in workers.values():
        worker.kill()
    cube = ts.open_cube(root / "sweep.zarr").sel(g_act=finished["g_act"])
    assert_same_bits(cube, ts.run(ts.Sweep(**finished), path, client=client))
