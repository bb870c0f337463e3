"""Tasks that go to the scheduler together.

A scheduler reads a client's messages one by one, and spends several turns of its event loop on
each. Hundreds of workers make those turns long, and tasks sent singly then wait for seconds.
"""

import asyncio
import pickle
from typing import Any, NamedTuple

from distributed import Client, Future

_MOST_BYTES = 2**23  # Dask warns of a message above 10 MB.


class _Letter(NamedTuple):
    key: str
    payload: bytes
    sent: "asyncio.Future[Future[Any]]"


class Outbox:
    """For use in the client's event loop."""

    def __init__(self, client: Client, resource: str) -> None:
        self._client, self._resource = client, resource
        self._letters: list[_Letter] = []

    async def send(self, key: str, payload: bytes, within: float) -> "Future[Any]":
        """Submit a pickled function and its argument, with all that follow `within` seconds."""
        if len(payload) + sum(len(letter.payload) for letter in self._letters) > _MOST_BYTES:
            self._empty()
        loop = asyncio.get_running_loop()
        if not self._letters:
            loop.call_later(within, self._empty)
        self._letters.append(letter := _Letter(key, payload, loop.create_future()))
        return await letter.sent

    def _empty(self) -> None:
        letters = [letter for letter in self._letters if not letter.sent.cancelled()]
        self._letters = []
        if not letters:
            return
        keys, payloads, waiting = map(list, zip(*letters, strict=True))
        try:
            futures = self._client.map(
                _execute, payloads, key=keys, pure=False, resources={self._resource: 1}
            )
        except Exception as error:
            for sent in waiting:
                sent.set_exception(error)
        else:
            for sent, future in zip(waiting, futures, strict=True):
                sent.set_result(future)


def _execute(payload: bytes) -> Any:
    function, task = pickle.loads(payload)
    return function(task)
