"""The recorded table `visits`."""

import heapq
import math

from disco_core import Node

OUTCOMES = ("served", "lost", "baulked", "abandoned", "unfinished")


class ServerNumbers:
    """Tells a pool's servers apart: a job takes the free one with the lowest number, counted from 1."""

    def __init__(self) -> None:
        self._free: list[int] = []
        self._highest = 0

    def take(self) -> int:
        """The number of the server that starts a job now."""
        if self._free:
            return heapq.heappop(self._free)
        self._highest += 1
        return self._highest

    def give_back(self, number: int) -> None:
        """That server is free again."""
        heapq.heappush(self._free, number)


def server_name(pool: str, number: int) -> str:
    """As the column `server` has it."""
    return f"{pool} {number}"


def record_visit(
    node: Node, job: int, kind: str, station: str, epochs: tuple[float, ...], outcome: str, server: str | None
) -> None:
    """`epochs` are the arrival, start, end and exit, with NaN for what has not happened."""
    arrival, start, end, left = (None if math.isnan(epoch) else float(epoch) for epoch in epochs)
    columns = {"job": int(job), "class": kind, "station": station, "arrival": arrival, "start": start}
    node.dlogger.record("visits", **columns, end=end, exit=left, outcome=outcome, server=server)
