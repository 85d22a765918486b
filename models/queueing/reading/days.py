"""Logs and rosters that have the day in one column, and the time of day in another."""

import re
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from disco_core.scenario import Sheet, Source
from disco_core.tables.arrays import to_arrow
from disco_core.tables.interpreting import BEFORE_THE_START
from disco_core.tables.spellings import letters
from disco_core.tables.times import SECONDS

_TIMES = ("time", "from", "until")
# The first that any title fits is taken.
_DAY_TITLES = (r"date", r".*(?<!up)(?<!candi)(?<!man)(?<!vali)date", r"day|datum|tag|dag|dato|fecha|jour")


def day_titles(titles: list[str]) -> list[str]:
    """The titles of the columns that are likeliest to hold the day."""
    for pattern in _DAY_TITLES:
        fitting = [title for title in titles if re.fullmatch(pattern, letters(title))]
        if fitting:
            return fitting
    return []


def put_on_days(source: Source, sheet: Sheet, titles: list[str]) -> None:
    """Turns the sheet's times of day into the epochs of those times on the days that `titles` give."""
    if not titles:
        return
    title = titles[0]
    # A row that repeats needs no day.
    needs_day = np.isnan(sheet["every"]) | (sheet[title] != "")
    seconds = {
        column: np.where(needs_day, _seconds(source, sheet, column, title), np.nan) for column in _TIMES
    }
    is_timed = np.isfinite(list(seconds.values())).any(axis=0)
    if not is_timed.any():
        source.warnings.append(f'{sheet.place}: "{title}" has no effect, as no time of day stands beside it.')
        return
    if titles[1:]:
        source.problems.append(
            f'{sheet.place}: both "{title}" and "{titles[1]}" could be the day of its times. '
            'Call the right one "date".'
        )
        return
    sheet.reject(is_timed & (sheet[title] == ""), title, "the time of day beside it needs a date")
    days = sheet.dates(title, whole_days=True)
    if "from" in sheet or "until" in sheet:
        _fill_out_periods(sheet, seconds)
    for column, own in seconds.items():
        _set_epochs(source, sheet, column, days, own)


def put_after_the_start(source: Source, sheet: Sheet) -> None:
    """Settles the times before epoch 0, which a `start` in the middle of a day brings.

    A period that began before it is under way, and a cycle keeps the clock. What is over by then is refused.
    """
    times = {name: sheet[name].astype(float) for name in _TIMES if name in sheet.columns}
    begin, end, every = times["from"], times["until"], sheet["every"]
    if source.time_unit in SECONDS and (end < begin).any():
        day = SECONDS["day"] / SECONDS[source.time_unit]
        is_night = (
            np.isnan(every) & np.isfinite(sheet.times_of_day("until")) & (end < begin) & (end + day > begin)
        )
        end[is_night] += day
    is_once = np.isnan(every)
    why = f"{BEFORE_THE_START}. Remove the row, or for the next day give its date"
    sheet.reject(
        is_once & (end <= 0) & (np.nan_to_num(begin, nan=-1) < 0) & (source.start is not None), "until", why
    )
    sheet.reject(is_once & (times.get("time", 0) < 0), "time", why)
    is_all_day = ~is_once & (begin < 0) & np.isclose(end - begin, every)
    begin[is_all_day] = end[is_all_day] = np.nan
    end[~is_once & (end == 0) & (begin < 0)] = every[~is_once & (end == 0) & (begin < 0)]
    for name, epochs in times.items():
        with np.errstate(invalid="ignore"):
            settled = np.where(epochs < 0, np.where(is_once, 0, epochs % every), epochs)
        if not np.array_equal(settled, sheet[name], equal_nan=True):
            sheet.columns[name] = to_arrow(settled, np.isnan(settled))


def _seconds(source: Source, sheet: Sheet, column: str, title: str) -> NDArray[np.float64]:
    """Since midnight; NaN for a cell that is blank, or is a moment by itself.

    Plain numbers count from each day's midnight if they all lie within one day, and the days differ.
    """
    seconds = sheet.times_of_day(column)
    if column not in sheet or np.isfinite(seconds).any() or source.time_unit not in SECONDS:
        return seconds
    numbers: NDArray[np.float64] = sheet[column] * float(SECONDS[source.time_unit])
    if len(set(sheet[title]) - {""}) > 1 and not (numbers > SECONDS["day"]).any():
        return numbers
    return seconds


def _fill_out_periods(sheet: Sheet, seconds: dict[str, NDArray[np.float64]]) -> None:
    """A day with no times is the whole day, and a night shift ends on the next."""
    is_bare = np.isnan([sheet[column] for column in (*_TIMES, "every") if column in sheet]).all(axis=0)
    seconds["until"][is_bare] = SECONDS["day"]
    is_open = np.isnan(sheet["from"]) & np.isfinite(seconds["until"])
    seconds["from"][is_open] = 0
    seconds["until"][seconds["until"] < seconds["from"]] += SECONDS["day"]


def _set_epochs(
    source: Source, sheet: Sheet, column: str, days: NDArray[np.datetime64], seconds: NDArray[np.float64]
) -> None:
    rows = np.flatnonzero(~np.isnat(days) & np.isfinite(seconds))
    if not rows.size or source.time_unit is None:  # The times of day have been rejected for that.
        return
    midnights: list[datetime] = days[rows].astype("M8[us]").tolist()
    moments = [
        midnight + timedelta(seconds=time)
        for midnight, time in zip(midnights, seconds[rows].tolist(), strict=True)
    ]
    epochs = sheet[column].astype(float)
    epochs[rows] = source.timescale.epochs(moments)
    sheet.columns[column] = to_arrow(epochs, np.isnan(epochs))
