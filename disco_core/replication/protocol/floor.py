"""Lets workers on a cycle jump over idle time, where promises alone would creep by `min-delay`."""

from __future__ import annotations

from collections.abc import Callable

from disco_core.replication.protocol.messages import Creeping, Floor, Message, Position, Probe


class FloorFinder:
    """Asks each worker for its next call. If no event was under way meanwhile, the earliest is a floor."""

    def __init__(self, workers: int, tell_all: Callable[[Message], None]) -> None:
        self._workers, self._tell_all = workers, tell_all
        self._positions: dict[int, Position] | None = None

    def receive(self, partition: int, message: Creeping | Position) -> None:
        if self._positions is None:
            self._positions = {}
            self._tell_all(Probe())
        elif isinstance(message, Position):
            self._positions[partition] = message
            if len(self._positions) == self._workers:
                positions, self._positions = self._positions, None
                if all(
                    positions[peer].received[sender] == count
                    for sender, position in positions.items()
                    for peer, count in position.sent.items()
                ):
                    self._tell_all(Floor(min(position.next_due for position in positions.values())))
