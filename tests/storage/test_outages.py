"""An object store that fails for a while: a real client and a real server, and a relay between."""

import socket
import socketserver
import threading
from contextlib import suppress

import pytest
import xarray as xr

import tcellsweep as ts
from support import Processes, assert_same_bits, start_s3
from tcellsweep.storage import lease, writer
from tcellsweep.storage.errors import OutageError
from tcellsweep.storage.places import locate
from tcellsweep.storage.stored import StoredCube
from tcellsweep.work.ledger import Ledger

pytestmark = pytest.mark.cluster

SWEEP = ts.Sweep(z_f=0, g_act=300, samples=100, seed=1)


class Relay(socketserver.BaseRequestHandler):
    """Drops the connection at each request for which the server's `fails` is true."""

    def handle(self):
        with socket.create_connection(self.server.target) as store, suppress(OSError):
            for end in (store, self.request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            threading.Thread(target=self.reply, args=[store], daemon=True).start()
            while (data := self.request.recv(2**16)) and not self.server.fails(data):
                store.sendall(data)

    def reply(self, store):
        with suppress(OSError):
            while data := store.recv(2**16):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with (
        Processes(tmp_path_factory.mktemp("s3")) as processes,
        socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay,
    ):
        relay.direct, relay.daemon_threads = start_s3(processes), True
        relay.target = "127.0.0.1", int(relay.direct["endpoint_url"].rpartition(":")[2])
        relay.options = relay.direct | {
            "endpoint_url": f"http://127.0.0.1:{relay.server_address[1]}",
            "config_kwargs": {"retries": {"total_max_attempts": 1}},
        }
        threading.Thread(target=relay.serve_forever, args=[0.05], daemon=True).start()
        yield relay
        relay.shutdown()


@pytest.fixture(autouse=True)
def impatient(store, monkeypatch):
    store.fails = lambda _: False
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    monkeypatch.setattr(writer, "_RETRY_SECONDS", 0.01)
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.2)
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 0.1)


def on_the_first_result(monkeypatch, action):
    enter = Ledger.enter

    def act(*arguments):
        monkeypatch.setattr(Ledger, "enter", enter)
        action()
        enter(*arguments)

    monkeypatch.setattr(Ledger, "enter", act)


def test_a_long_outage_ends_a_run_plainly_and_short_ones_do_not(store, client, monkeypatch):
    url, options = "s3://cubes/flaky", {"client": client, "storage_options": store.options}
    monkeypatch.setattr(writer, "_OUTAGE_SECONDS", 0.1)
    on_the_first_result(monkeypatch, lambda: setattr(store, "fails", bool))
    with pytest.raises(OSError, match=f"^The cube at {url} cannot be written.*run the sweep again"):
        ts.run(SWEEP, url, **options)
    with pytest.raises(OSError, match=f"the store of {url} has failed"):
        ts.open_cube(url, storage_options=store.options)

    # Each twice, since the HTTP client repeats a request once by itself.
    steps = [b"/records-", b"/status/c/", b"list-type", b"PUT /cubes/flaky/zarr.json"]
    steps = [step for step in steps for _ in range(2)]

    def fails(request):
        return steps and steps[0] in request.partition(b"\r")[0] and steps.pop(0)

    store.fails = lambda _: False
    monkeypatch.setattr(writer, "_OUTAGE_SECONDS", 300)
    on_the_first_result(monkeypatch, lambda: setattr(store, "fails", fails))
    cube = ts.run(SWEEP, url, **options)
    assert not steps
    assert cube.estimate.item() == ts.estimate(z_f=0, g_act=300, samples=100, seed=1).estimate
    published = xr.open_zarr(url, storage_options=store.direct, consolidated=True, chunks=None)
    assert_same_bits(published.load(), cube)


def test_a_writer_that_was_replaced_during_an_outage_does_not_try_again(path, monkeypatch):
    def fail(*_):
        attempts.append((path / "_tcellsweep/writer.lease").write_text('{"id": "a rival"}'))
        raise OutageError

    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 99)
    monkeypatch.setattr(writer, "_OUTAGE_SECONDS", 1)
    ledger, attempts = Ledger(SWEEP, locate(path)), []
    monkeypatch.setattr(StoredCube, "flush", fail)
    with pytest.raises(ts.CubeError, match="taken over"):
        ledger.close()
    assert len(attempts) == 1
