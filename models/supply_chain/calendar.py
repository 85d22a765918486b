"""From dates to periods, and back."""

from typing import NamedTuple

import numpy as np

from .arrays import Array

STEPS = ("day", "week", "month")


class Calendar(NamedTuple):
    """The day on which period 0 begins, and the length of a period."""

    start: np.datetime64
    step: str

    @classmethod
    def of(cls, days: Array) -> "Calendar":
        """The one that a table's dates suggest."""
        if (days == days.astype("M8[M]")).all():
            return cls(days.min(), "month")
        return cls(days.min(), "day" if ((days - days.min()).astype(int) % 7).any() else "week")

    def periods(self, days: Array) -> Array:
        """A month runs from the start's day of the month, or from its last day if it lacks that one."""
        if self.step != "month":
            return np.asarray((days - self.start).astype(np.int64) // (7 if self.step == "week" else 1))
        months, first = days.astype("M8[M]"), self.start.astype("M8[M]")
        turn = np.minimum(months.astype("M8[D]") + (self.start - first), (months + 1).astype("M8[D]") - 1)
        return np.asarray((months - first).astype(np.int64) - (days < turn))

    def days(self, periods: Array) -> Array:
        """The day on which each period begins."""
        if self.step == "day":
            return np.asarray(self.start + periods)
        if self.step == "week":
            return np.asarray(self.start + 7 * periods)
        first = self.start.astype("M8[M]")
        months = first + periods
        return np.asarray(
            np.minimum(months.astype("M8[D]") + (self.start - first), (months + 1).astype("M8[D]") - 1)
        )
