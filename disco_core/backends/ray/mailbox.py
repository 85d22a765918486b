"""The actor between a client and its tasks. It imports little, so that it starts quickly."""

from __future__ import annotations

import asyncio
from collections import defaultdict

_UNREAD = 32


class Mailbox:
    """Carries news one way and requests to stop the other. It ends with its client, and so do the tasks."""

    def __init__(self) -> None:
        self._news: asyncio.Queue[bytes] = asyncio.Queue(_UNREAD)
        self._stops: dict[str, asyncio.Event] = defaultdict(asyncio.Event)

    async def put(self, data: bytes) -> None:
        await self._news.put(data)

    async def get(self) -> bytes:
        return await self._news.get()

    async def stop(self, task: str) -> None:
        self._stops[task].set()

    async def is_stopped(self, task: str) -> bool:
        return self._stops[task].is_set()

    async def await_stop(self, task: str) -> None:
        await self._stops[task].wait()
        del self._stops[task]
