"""The bounded buffer between Faust's agent, which takes one message at a time, and our batches."""

import asyncio
import contextlib

from pvwatch.agents.wire import Incoming

#: At midnight each message may bring a refit, and a batch should still end within seconds.
BATCH_MESSAGES = 500
BATCH_BYTES = 8 << 20
#: How long a batch may take to fill: the least delay of a result, and the cost of a quiet stream.
LINGER_S = 0.25


class Inbox:
    def __init__(self) -> None:
        self.closed = False
        self._messages: list[Incoming] = []
        self._bytes = 0
        self._full, self._emptied = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._messages)

    async def put(self, message: Incoming) -> None:
        if self.closed:
            return
        self._messages.append(message)
        self._bytes += len(message.value)
        if len(self._messages) >= BATCH_MESSAGES or self._bytes >= BATCH_BYTES:
            self._emptied.clear()
            self._full.set()
            await self._emptied.wait()

    async def take(self) -> list[Incoming]:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LINGER_S):
                await self._full.wait()
        batch, self._messages, self._bytes = self._messages, [], 0
        self._full.clear()
        self._emptied.set()
        return batch

    def close(self) -> None:
        """Drop what waits, and all that comes. It was never acknowledged, so it will come again."""
        self.closed = True
        self._messages = []
        self._full.set()
        self._emptied.set()
