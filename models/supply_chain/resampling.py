"""Which period of the history stands in for each period of a run."""

from typing import Any

import numpy as np

from .arrays import Array

WEEK = 7
_WEEKEND = 2


def closed_days(days: Array, quantities: Array, first: int, last: int) -> int:
    """How many days after `last` complete the history's last week, if none of their weekdays ever sells.

    Otherwise 0. A history of under a week has never seen those weekdays, so it gains at most a weekend, and
    only one that has passed before period 0.
    """
    length = last - first + 1
    missing = -length % WEEK
    is_past_weekend = missing <= _WEEKEND and last + missing < 0
    if length < WEEK and not is_past_weekend:
        return 0
    weekdays = (last + 1 + np.arange(missing)) % WEEK
    if np.isin(days[quantities > 0] % WEEK, weekdays).any():
        return 0
    return missing


class Resampler:
    """Draws blocks of periods from a history of `length` periods that wraps around.

    A daily history keeps its weekdays: its period 0 has the weekday of the run's. Its weeks begin on the
    weekday of the period `week_begins`, and so do the blocks after the first. Every node draws the same
    blocks, from its own copy of one stream. With the chance `staying`, a block is the last one again.
    """

    def __init__(self, stream: Any, length: int, block: int | None, is_daily: bool, week_begins: int) -> None:
        self.stream, self.stride = stream, 1
        if is_daily and length >= WEEK:
            self.stride = WEEK
        self.length = length - length % self.stride
        self.block = block or self.stride
        self.week_begins = week_begins
        self.shift = 0
        self.staying = 0.0

    def drawn_for(self, period: int) -> int:
        """Call it once for each period, in order."""
        if period == 0:
            self._draw()
        elif (period - self.week_begins) % self.block == 0:
            if self.staying and self.stream.random() < self.staying:
                self.shift -= self.block
            else:
                self._draw()
        return (period + self.shift) % self.length

    def _draw(self) -> None:
        self.shift = self.stride * int(self.stream.integers(self.length // self.stride))
