"""The actor between a client and its tasks. It imports little, so that it starts quickly."""

from __future__ import annotations

import asyncio
from collections import defaultdict

_UNREAD = 32


class _Channel:
    def __init__(self) -> None:
        self.news: asyncio.Queue[bytes] = asyncio.Queue(_UNREAD)
        self.stops: dict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self.is_closed = False


class Mailbox:
    """Carries news one way and requests to stop the other, on a channel for each of the client's backends."""

    def __init__(self) -> None:
        self._channels: dict[str, _Channel] = defaultdict(_Channel)

    async def put(self, name: str, data: bytes) -> None:
        if not (channel := self._channels[name]).is_closed:
            await channel.news.put(data)

    async def get(self, name: str) -> bytes:
        """Empty once the channel is closed."""
        return b"" if (channel := self._channels[name]).is_closed else await channel.news.get()

    async def stop(self, name: str, task: str) -> None:
        self._channels[name].stops[task].set()

    async def is_stopped(self, name: str, task: str) -> bool:
        return (channel := self._channels[name]).is_closed or channel.stops[task].is_set()

    async def await_stop(self, name: str, task: str) -> None:
        if not (channel := self._channels[name]).is_closed:
            await channel.stops[task].wait()
            channel.stops.pop(task, None)

    async def close(self, name: str) -> None:
        """Stops the channel's tasks, and lets go of all that wait on it."""
        channel = self._channels[name]
        channel.is_closed = True
        while channel.stops:
            channel.stops.popitem()[1].set()
        while not channel.news.empty():
            channel.news.get_nowait()
            await asyncio.sleep(0)  # A sender that waited for room takes it.
        await channel.news.put(b"")
