"""Tasks leave for the scheduler together, but never in a message that is too large."""

import asyncio
import pickle

import pytest

from tcellsweep.cluster.identity import engine_identity
from tcellsweep.cluster.outbox import Outbox
from tcellsweep.cluster.pool import Pool


@pytest.fixture
def messages(client, monkeypatch):
    """The keys in each message that the scheduler reads."""
    with Pool(client) as pool:
        pool.check_workers()
    handlers, seen = client.cluster.scheduler.stream_handlers, []
    update = handlers["update-graph"]

    async def counted(**message):
        seen.append(sorted(key.rsplit("-")[-1] for key in message["keys"]))
        await update(**message)

    monkeypatch.setitem(handlers, "update-graph", counted)
    return seen


def lengths(client, sizes, cancelled=()):
    async def send():
        outbox = Outbox(client, engine_identity())
        sending = [
            asyncio.create_task(outbox.send(f"{id(outbox)}{size}-{i}", payload, 0.2))
            for i, size in enumerate(sizes)
            for payload in [pickle.dumps((len, bytes(size)))]
        ]
        await asyncio.sleep(0)
        for i in cancelled:
            sending[i].cancel()
        return [await (await task) for i, task in enumerate(sending) if i not in cancelled]

    return client.sync(send)


def test_tasks_share_a_message_and_a_cancelled_one_stays_behind(client, messages):
    assert lengths(client, [5, 6, 7, 8], cancelled=[2]) == [5, 6, 8]
    assert messages == [["0", "1", "3"]]


def test_large_tasks_do_not_share_one(client, messages):
    assert lengths(client, [2**22, 9, 2**22 + 1]) == [2**22, 9, 2**22 + 1]
    assert messages == [["0", "1"], ["2"]]
