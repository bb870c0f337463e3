"""Nothing beyond loopback without mutual TLS, and no socket wider than was asked for."""

import socket
import ssl
import stat

import psutil
import pytest

import tcellsweep as ts
from support import until
from tcellsweep.cluster.addresses import INSECURE_FLAG, check_exposure


def listening(*processes):
    members = [m for p in processes for m in (psutil.Process(p.popen.pid), *p.workers())]
    return [c.laddr for m in members for c in m.net_connections() if c.status == psutil.CONN_LISTEN]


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

    def greeting(folder):
        """What the service sends to a client that does not even check whom it talks to."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if folder:
            context.load_cert_chain(folder / "client.pem", folder / "client.key")
        try:
            with (
                socket.create_connection(("127.0.0.1", server.port), timeout=20) as raw,
                context.wrap_socket(raw) as connection,
            ):
                return connection.recv(8)
        except (ssl.SSLError, ConnectionError):
            return b""

    assert greeting(ours)
    assert not greeting(None)
    assert not greeting(theirs)
    with pytest.raises(ts.ServiceError, match="same authority"):
        ts.connect(server.address, tls=theirs)
    with pytest.raises(ts.ServiceError, match="need certificates"):
        ts.connect(f"127.0.0.1:{server.port}")


def test_a_local_run_listens_on_loopback_only(processes, path):
    (specification := processes.folder / "long.toml").write_text(
        "z_f = 0\ng_act = 300\nsamples = 1e13"
    )
    run = processes.tcellsweep("run", specification, "--out", path, "--workers", 1)
    sockets = until(lambda: len(found := listening(run)) >= 4 and found)
    assert {address.ip for address in sockets} == {"127.0.0.1"}
