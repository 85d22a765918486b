"""The recorded table `visits`."""

import math

from disco_core import Node

OUTCOMES = ("served", "lost", "baulked", "abandoned", "unfinished")


def record_visit(
    node: Node, job: int, kind: str, station: str, epochs: tuple[float, ...], outcome: str
) -> None:
    """`epochs` are the arrival, start, end and exit, with NaN for what has not happened."""
    arrival, start, end, left = (None if math.isnan(epoch) else float(epoch) for epoch in epochs)
    columns = {"job": int(job), "class": kind, "station": station, "arrival": arrival, "start": start}
    node.dlogger.record("visits", **columns, end=end, exit=left, outcome=outcome)
