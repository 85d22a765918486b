"""Sizes the segments of a run: long enough to cost nothing, short enough to stop or save in time."""

from __future__ import annotations

import math
from collections.abc import Sequence

from disco_core.replication.protocol.messages import Reached

SEGMENT_S = 0.25


class Pace:
    """Goes by the time spent in handlers. By the wall clock, a slow network would shrink segments for ever.

    A segment that outlasts `patience_s` on the wall clock is cut short, but no earlier than the fastest
    worker's last call. So with several workers, segments start small and grow only as the slowest keeps up.
    """

    def __init__(
        self, duration: float, every_s: float | None, every_epochs: float | None, workers: int
    ) -> None:
        self._duration, self._every_epochs = duration, every_epochs
        self._segment_s = min(SEGMENT_S, (every_s or math.inf) / 2)
        self._span = duration / 1024 if workers == 1 else min(duration / 2**20, 1 / 64)
        self._least_span = self._span * 1e-9
        self._growth = 16 if workers == 1 else 4
        self._next_due = 0.0
        self._handlers_s: Sequence[float] = ()
        self.patience_s = 4 * self._segment_s

    def next_mark(self, epoch: float) -> float:
        """The next epoch at which a checkpoint is due by simulated time."""
        step = self._every_epochs
        if not step:
            return math.inf
        count = math.floor(epoch / step) + 1
        if count * step > epoch:
            return count * step
        return (count + 1) * step

    def segment_end(self, epoch: float) -> float:
        end = min(max(epoch, self._next_due) + self._span, self.next_mark(epoch), self._duration)
        return max(end, math.nextafter(epoch, math.inf))

    def learn(self, covered: float, reached: Sequence[Reached]) -> None:
        """Takes in the simulated time that a segment covered, and how each worker stood at its end."""
        handlers_s = [each.handlers_s for each in reached]
        busy_s = max(now - then for now, then in zip(handlers_s, self._handlers_s or handlers_s, strict=True))
        fitting = covered * self._segment_s / busy_s if busy_s else math.inf
        self._span = min(max(fitting, self._least_span), self._growth * self._span, self._duration)
        # Idle time is skipped, not covered by a longer span, which would be far too long once work begins.
        self._next_due = min(each.next_due for each in reached)
        self._handlers_s = handlers_s
        self.patience_s = 4 * self._segment_s if covered else 2 * self.patience_s
