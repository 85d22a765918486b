"""From dates to periods."""

from typing import NamedTuple

import numpy as np

from disco_core.scenario import Source

from ..arrays import Array
from .columns import read_table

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


def stated_start(source: Source) -> np.datetime64 | None:
    """The day of the experiment's `start`, if it has one."""
    if source.start is None:
        return None
    return np.datetime64(source.start.date())


def implied_calendar(source: Source, days: Array) -> Calendar:
    """The one that a table's dates suggest, from the experiment's `start` if it has one."""
    calendar, start = Calendar.of(days), stated_start(source)
    if start is None:
        return calendar
    return calendar._replace(start=start)


def given_calendar(source: Source) -> Calendar | None:
    """That of the table `calendar`, if there is one and it is sound."""
    sheet = read_table(source, "calendar")
    if source.has("calendar") and sheet.is_whole and len(sheet) != 1:
        source.problems.append(f"{sheet.place} has {len(sheet):,} rows; it needs one, with start and step.")
    start = sheet.dates("start", whole_days=True)
    is_sound = len(sheet) == 1 and not np.isnat(start[0]) and sheet["step"][0]
    if not is_sound:
        return None
    stated = stated_start(source)
    if stated is not None and stated != start[0]:
        why = f"the experiment's start is {stated}. Both give the date of period 0, so they must agree"
        sheet.reject(np.array([0]), "start", why)
    return Calendar(start[0], sheet["step"][0])
