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
        """Adds news to a channel, once it has room. A closed one drops it."""
        channel = self._channels[name]
        if not channel.is_closed:
            await channel.news.put(data)

    async def get(self, name: str) -> bytes:
        """The channel's next news; empty once it is closed."""
        channel = self._channels[name]
        if channel.is_closed:
            return b""
        return await channel.news.get()

    async def stop(self, name: str, task: str) -> None:
        """Asks a task to stop, whether or not it has begun."""
        self._channels[name].stops[task].set()

    async def is_stopped(self, name: str, task: str) -> bool:
        """Whether the task has been asked to stop."""
        channel = self._channels[name]
        return channel.is_closed or channel.stops[task].is_set()

    async def await_stop(self, name: str, task: str) -> None:
        """Returns once the task is asked to stop."""
        channel = self._channels[name]
        if not channel.is_closed:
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
