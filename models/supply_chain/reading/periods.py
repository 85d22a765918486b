"""The tables whose periods may be given as dates: `disruptions` and `open_orders`."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from ..arrays import Array
from ..calendar import Calendar
from .columns import PERIODS, TABLES, read_table

_WHOLE = re.compile(r"-?\d{1,15}(\.0*)?")
_NO_CALENDAR = (
    "a date needs that of period 0. Give the experiment a start, with a time-unit of a day, a week or a month"
)


class Dated(NamedTuple):
    """A table, and its columns of periods as numbers. A blank is NaN, and a date before period 0 negative."""

    sheet: Sheet
    periods: dict[str, Array]


def read_dated(source: Source, name: str, calendar: Calendar | None) -> Dated:
    """A column with a date in it is read as text, and any other as the times of every table are."""
    dated = _dated_columns(source, name, calendar)
    sheet = read_table(source, name, _with_text(name, dated))
    periods = {}
    for title in PERIODS[name]:
        periods[title] = sheet[title]
        if title in dated:
            periods[title] = _periods(source, sheet, title, calendar)
        sheet.reject(periods[title] > np.floor(periods[title]), title, "it must be a whole number of periods")
    return Dated(sheet, periods)


def _with_text(name: str, titles: list[str]) -> list[Column]:
    columns = list(TABLES[name])
    for at, column in enumerate(columns):
        if column.name in titles:
            columns[at] = replace(column, kind="text", minimum=None, maximum=None)
    return columns


def _dated_columns(source: Source, name: str, calendar: Calendar | None) -> list[str]:
    problems = len(source.problems)
    sheet = read_table(source, name, _with_text(name, list(PERIODS[name])))
    del source.problems[problems:]  # The second reading finds them.
    return [
        title
        for title in PERIODS[name]
        if any(_is_date(source, text, calendar) for text in set(sheet[title]))
    ]


def _is_date(source: Source, text: str, calendar: Calendar | None) -> bool:
    """A spreadsheet's serial number of a day is a date only if there is a calendar."""
    if calendar is None and _WHOLE.fullmatch(text):
        return False
    try:
        return source.timescale.dates([text])[0] is not None
    except ValueError:  # The day or the month could come first, which the whole column may settle.
        return True


def _periods(source: Source, sheet: Sheet, title: str, calendar: Calendar | None) -> Array:
    texts, periods = sheet[title], np.full(len(sheet), np.nan)
    numbers = {text for text in set(texts) if _WHOLE.fullmatch(text) and not _is_date(source, text, calendar)}
    is_number = np.array([text in numbers for text in texts], bool)
    periods[is_number] = texts[is_number].astype(float)
    if calendar is None:
        sheet.reject_alike(np.flatnonzero(~is_number & (texts != "")), title, _NO_CALENDAR)
        return np.where(texts != "", np.nan_to_num(periods), np.nan)
    days = sheet.filter(~is_number).dates(title, whole_days=True)
    days[np.isnat(days)] = calendar.start  # A blank, or a cell that has been rejected.
    periods[~is_number] = calendar.periods(days)
    return np.where(texts != "", periods, np.nan)
