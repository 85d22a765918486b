"""What a running replication tells its owner."""

from __future__ import annotations

from typing import Protocol

import msgspec


class Progress(msgspec.Struct, frozen=True, tag=True):
    """Every epoch before `epoch` is done, and `events` were delivered on the way."""

    epoch: float
    events: int


class Notice(msgspec.Struct, frozen=True, tag=True):
    """A replication's kinds are checkpoint, resume, compile, warning, stall and, under a quota, started."""

    kind: str
    message: str
    epoch: float | None = None


class ProgressSink(Protocol):
    def update(self, progress: Progress) -> None: ...

    def event(self, notice: Notice) -> None: ...
