"""What a running replication tells its owner."""

from __future__ import annotations

from typing import Protocol

import msgspec


class Progress(msgspec.Struct, frozen=True, tag=True):
    """Every epoch before `epoch` is done, and `events` were delivered on the way.

    A function has a `clock` of its own, and maybe a known `end`. Its `epoch` is that share of the duration.
    """

    epoch: float
    events: int
    clock: float | None = None
    end: float | None = None


class Notice(msgspec.Struct, frozen=True, tag=True):
    """A replication's kinds are checkpoint, resume, compile, simpy, warning, stall and started."""

    kind: str
    message: str
    epoch: float | None = None


class ProgressSink(Protocol):
    def update(self, progress: Progress) -> None: ...

    def event(self, notice: Notice) -> None: ...
