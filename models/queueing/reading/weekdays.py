"""Arrivals and rosters that repeat each week: a `weekday` beside times of day."""

import numpy as np

from disco_core.scenario import Sheet, Source
from disco_core.tables.arrays import to_arrow
from disco_core.tables.times import SECONDS, weekday_number


def put_on_weekdays(source: Source, sheet: Sheet) -> None:
    """Turns the times of each row with a weekday into places in a cycle of a week.

    Epoch 0 is the experiment's `start`, or else the midnight that begins a Monday.
    """
    if "weekday" not in sheet:
        return
    names = sheet["weekday"]
    numbers = {name: weekday_number(name) for name in dict.fromkeys(names)}
    weekday = np.array([numbers[name] for name in names], float)
    sheet.reject(np.isnan(weekday) & (names != ""), "weekday", "it must be one day, such as Mon or Monday")
    columns = {name: sheet[name].astype(float) for name in ("time", "from", "until") if name in sheet.columns}
    rows = ~np.isnan(weekday)
    if source.time_unit not in SECONDS:
        why = 'add a line such as "time-unit: minutes" to the experiment file, to say how long a day is'
        sheet.reject_alike(np.flatnonzero(rows), "weekday", why)
        return
    day = SECONDS["day"] / SECONDS[source.time_unit]
    start = source.timescale.start
    # A log may have the weekday beside its dates, where it says nothing new.
    if source.timescale.earliest and (np.fmax.reduce(list(columns.values())) > day).any():
        return
    for name, times in columns.items():
        is_clock = rows & np.isfinite(sheet.times_of_day(name))
        times[is_clock] += source.timescale.time_of_start
    sheet.reject(
        rows & ~np.isnan(sheet["every"]), "every", "a row with a weekday repeats each week. Clear it"
    )
    for name, times in columns.items():
        sheet.reject(rows & (times > day), name, "beside a weekday it must be a time of day, such as 08:30")
    is_period = rows & np.isnan(columns.get("time", np.nan))
    begin, end = np.nan_to_num(columns["from"]), np.fmin(columns["until"], day)
    columns["from"] = np.where(is_period, begin, columns["from"])
    columns["until"] = np.where(is_period, end + day * (end <= begin), columns["until"])
    midnights = weekday * day - source.timescale.time_of_start
    if start:
        midnights -= start.weekday() * day
    for name, times in columns.items():
        places = np.where(rows, (times + midnights) % (7 * day), times)
        if name == "until":
            places[rows & (places == 0)] = 7 * day
        sheet.columns[name] = to_arrow(places, np.isnan(places))
    every = np.where(rows, 7 * day, sheet["every"])
    sheet.columns["every"] = to_arrow(every, np.isnan(every))
