"""Which period of the history stands in for each period of a run."""

from typing import Any

WEEK = 7


class Resampler:
    """Draws blocks of periods from a history of `length` periods that wraps around.

    A daily history keeps its weekdays: its period 0 has the weekday of the run's. Every node draws the same
    blocks, from its own copy of one stream.
    """

    def __init__(self, stream: Any, length: int, block: int | None, is_daily: bool) -> None:
        self.stream, self.stride = stream, 1
        if is_daily and length >= WEEK:
            self.stride = WEEK
        self.length = length - length % self.stride
        self.block = block or self.stride
        self.shift = 0

    def drawn_for(self, period: int) -> int:
        """Call it once for each period, in order."""
        if period % self.block == 0:
            self.shift = self.stride * int(self.stream.integers(self.length // self.stride))
        return (period + self.shift) % self.length
