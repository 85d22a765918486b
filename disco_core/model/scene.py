"""What a model tells a replay to show. It travels from the worker as the rows of a table."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

SCENE_TABLE = "disco-scene"
VISITS_TABLE = "disco-visits"
"""Those that disco itself has seen of a SimPy model."""

MOST_CHANGES = 100_000
MOST_VISITS = 40_000
"""So many of either fill a replay's window."""


class Recording:
    """Writes the rows: `kind`, `key`, `text`, `value`, `time` and `until`. The window begins at `start`."""

    def __init__(self, record: Callable[[dict[str, Any]], object], start: float) -> None:
        self.epoch = 0.0
        self.node = 0
        """The index of the one that speaks. Several may use one key."""
        self._record = record
        self._start = start
        self._changes = 0
        self._last: dict[tuple[int, str, str], tuple[float, str]] = {}

    def move_to(self, epoch: float) -> bool:
        """Returns False if the window is full, and so ends here."""
        is_full = self._changes > MOST_CHANGES and epoch > self.epoch
        self.epoch = epoch
        if is_full:
            self.add("full", "", 0)
        return not is_full

    def set(self, kind: str, key: str, value: float, text: str = "") -> None:
        """What holds until it is set again. Only a change makes a row."""
        if self._last.get((self.node, kind, key)) != (value, text):
            self._last[self.node, kind, key] = value, text
            self.add(kind, key, value, text)

    def add(
        self, kind: str, key: str, value: float, text: str = "", during: tuple[float, float] | None = None
    ) -> None:
        """What happens now, or else `during` a time. Raises ValueError unless the value is finite."""
        if not math.isfinite(value):
            raise ValueError(f'A replay cannot show {value} at "{key}"; it needs a finite number.')
        if self.epoch > self._start:
            self._changes += 1
        time, until = during or (self.epoch, self.epoch)
        numbers = {"value": float(value), "time": float(time), "until": float(until)}
        self._record({"kind": kind, "key": str(key), "text": str(text), **numbers})


class Scene:
    """What a model's `show(node, simproc, scene)` gets after each call of a handler, in a replay.

    A key is that of a vertex. What is said of one holds until something else is.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def level(self, key: str, value: float) -> None:
        """Shades a vertex."""
        self._recording.set("level", key, value)

    def stock(self, key: str, amount: float, short: float = 0) -> None:
        """Fills a vertex with what it holds, and says by how much it is short."""
        self._recording.set("stock", key, amount)
        self._recording.set("short", key, short)

    def servers(self, key: str, count: float) -> None:
        """How many jobs of the table `visits` a station can serve at once."""
        self._recording.set("servers", key, count)

    def pool(self, name: str, busy: float, count: float) -> None:
        """Servers that several stations share."""
        self._recording.set("pool_busy", name, busy)
        self._recording.set("pool_size", name, count)

    def alert(self, key: str, text: str) -> None:
        """Marks a vertex with a few words, such as "shut down". An empty text takes the mark away."""
        self._recording.set("alert", key, 0, text)

    def shipment(self, source: str, target: str, amount: float, arrives: float) -> None:
        """Sets out now from one vertex to another."""
        self._recording.add("shipment", source, amount, target, (self._recording.epoch, arrives))

    def count(self, label: str, amount: float) -> None:
        """Adds to a running total over the whole network, which gets a chart."""
        self._recording.set("counter", label, 0)
        if amount:
            self._recording.add("count", label, amount)
