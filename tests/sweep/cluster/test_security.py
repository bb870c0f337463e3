"""Nothing beyond loopback without mutual TLS, and no socket wider than was asked for."""

import os
import socket
import ssl
import stat
import threading
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from distributed.comm.tcp import _add_frames_header
from distributed.protocol import dumps
from distributed.protocol.serialize import Serialize, ToPickle

import tcellsweep as ts
from support import needs, until
from tcellsweep.cluster.addresses import INSECURE_FLAG, check_exposure


def listening(*processes):
    members = [m for p in processes for m in (psutil.Process(p.popen.pid), *p.workers())]
    return [c.laddr for m in members for c in m.net_connections() if c.status == psutil.CONN_LISTEN]


def greeting(port, folder):
    """What the service sends to a client that does not even check whom it talks to."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if folder:
        context.load_cert_chain(folder / "client.pem", folder / "client.key")
    try:
        with (
            socket.create_connection(("127.0.0.1", port), timeout=20) as raw,
            context.wrap_socket(raw) as connection,
        ):
            return connection.recv(8)
    except (ssl.SSLError, ConnectionError):
        return b""


def test_a_wider_address_is_refused_without_tls(command, tmp_path):
    for arguments in (
        ["serve", "--root", tmp_path / "root", "--host", "0.0.0.0"],
        ["worker", "tcp://127.0.0.1:1", "--host", "0.0.0.0"],
    ):
        code, _, error = command(*arguments)
        assert (code, INSECURE_FLAG in error) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("host", ["", "::", "0", "head-node", "localhost.example"])
def test_only_loopback_itself_counts_as_loopback(host):
    with pytest.raises(ValueError, match="beyond loopback"):
        check_exposure(host, tls=False, insecure=False)
    check_exposure(host, tls=True, insecure=False)
    check_exposure(host, tls=False, insecure=True)


def test_keys_are_private_and_never_overwritten(command, tmp_path):
    assert command("certs", tmp_path)[0] == 0
    keys = {key: key.read_bytes() for key in tmp_path.glob("*.key")}
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 3
    assert command("certs", tmp_path)[0] == 2
    assert keys == {key: key.read_bytes() for key in keys}


def test_tls_admits_only_its_own_authority(processes, command, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    for folder in (ours, theirs):
        command("certs", folder)
    server = processes.serve("--tls", ours)
    worker = processes.tcellsweep("worker", server.address, "--tls", ours, "--workers", 1)
    service = ts.connect(server.address, tls=ours)
    job = service.submit(ts.Sweep(z_f=0, g_act=300, samples=1e13), "endless")
    until(lambda: job.progress().workers == 2 and job.progress().fraction > 0)
    job.cancel()
    sockets = listening(server, worker)
    assert len(sockets) == 6  # A scheduler and two workers, each with its HTTP server.
    assert {address.ip for address in sockets} == {"127.0.0.1"}

    assert greeting(server.port, ours)
    assert not greeting(server.port, None)
    assert not greeting(server.port, theirs)
    with pytest.raises(ts.ServiceError, match="same authority"):
        ts.connect(server.address, tls=theirs)
    with pytest.raises(ts.ServiceError, match="need certificates"):
        ts.connect(f"127.0.0.1:{server.port}")


def test_a_local_run_is_closed_to_other_users(processes, path, tmp_path):
    (specification := tmp_path / "long.toml").write_text("z_f = 0\ng_act = 300\nsamples = 1e13")
    (planted := tmp_path / "tmp/dask-scratch-space").mkdir(parents=True)
    environment = os.environ | {"TMPDIR": str(planted.parent)}
    run = processes.tcellsweep("run", specification, "--out", path, "--workers", 1, env=environment)
    link = run.expect(r"Dashboard: (\S+)/sweeps")
    sockets = until(lambda: len(found := listening(run)) >= 4 and found)
    assert {address.ip for address in sockets} == {"127.0.0.1"}

    def first_bytes(port):
        with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
            connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            with suppress(ConnectionError):
                return connection.recv(4)
        return b""

    # Two pages, and two ports that neither greet as Dask does nor admit a stranger over TLS.
    secured = [address.port for address in sockets if first_bytes(address.port) != b"HTTP"]
    assert len(secured) == 2
    assert all(first_bytes(port)[:1] in (b"", b"\x15") for port in secured)  # Or a TLS alert.
    assert not any(greeting(port, None) for port in secured)

    assert not list(planted.iterdir())
    private = set(planted.parent.iterdir()) - {planted}
    assert [stat.S_IMODE(folder.stat().st_mode) for folder in private] == [0o700] * 2
    assert urllib.request.urlopen(f"{link}/workers").status == 200
    for page in ("hardware", "proxy/1/127.0.0.1/health", "api/v1/retire_workers"):
        with pytest.raises(urllib.error.HTTPError, match="404"):
            urllib.request.urlopen(f"{link}/{page}")
    run.popen.terminate()
    assert (run.wait(), list(planted.parent.iterdir())) == (130, [planted])


class Trap:
    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return Path.touch, (self.file,)


@pytest.mark.parametrize("wrapper", [ToPickle, Serialize])
@pytest.mark.parametrize("moment", [0, 1], ids=["handshake", "reply"])
def test_a_client_runs_nothing_that_a_server_sends(moment, wrapper, tmp_path):
    messages = [{"compression": None, "python": [3, 11, 0], "pickle-protocol": 5}, {"answer": "{}"}]
    messages[moment]["extra"] = wrapper(Trap(tmp_path / "sprung"))

    def serve():
        with server.accept()[0] as connection, suppress(OSError):
            for message in messages:
                connection.sendall(b"".join(_add_frames_header(dumps(message))[0]))
            while connection.recv(4096):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with pytest.raises(ts.ServiceError, match="not plain data"):
            ts.connect(f"127.0.0.1:{server.getsockname()[1]}")
    assert not list(tmp_path.iterdir())


def test_a_service_on_ipv6_loopback_works_and_says_who_can_reach_it(processes):
    needs(socket.has_ipv6 and socket.has_dualstack_ipv6(), "there is no IPv6")
    server = processes.serve("--host", "::1", "--dashboard-host", "[::1]")
    server.expect("every user of this machine can run code as you")
    assert ts.connect(server.address).submit(ts.Sweep(z_f=0, g_act=300), "a").result().estimate > 0
    assert urllib.request.urlopen(server.dashboard).status == 200
    assert {address.ip for address in listening(server)} == {"::1", "127.0.0.1"}
