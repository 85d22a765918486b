"""Which calendar a scenario has."""

import numpy as np

from disco_core.scenario import Source

from ..arrays import Array
from ..calendar import STEPS, Calendar
from .columns import read_table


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


def calendar_of_start(source: Source) -> Calendar | None:
    """The one that the experiment's `start` and `time-unit` give, if they give any."""
    start, step = stated_start(source), source.time_unit or "day"
    if start is None or step not in STEPS:
        return None
    return Calendar(start, step)
