"""Puts all of a log's times on one scale: seconds if they have a unit, and else its own numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.errors import InputError
from disco_core.tables.arrays import Mask, to_numpy
from disco_core.tables.logs.dates import ORDERS, Days
from disco_core.tables.logs.files import Cells
from disco_core.tables.logs.log import DAY_S, Account, LogOptions
from disco_core.tables.logs.moments import Stamps, Times, read_durations
from disco_core.tables.logs.restarts import after_midnight, first_restart, opening_on_a_dial, shares_rows
from disco_core.tables.logs.roles import Roles, flag
from disco_core.tables.logs.titles import parse_title
from disco_core.tables.numbers import Floats
from disco_core.tables.times import SECONDS, weekday_number

_HOUR_S = 3600.0
_ENOUGH_TO_TELL = 20
"""Of numbers that could all be clocks such as 0830, it takes this many to rule out chance."""


class Clocks:
    """The columns of moments. `columns` has them as written, and `place_all` puts them on the scale.

    `is_dated` says that the scale starts in 1970, `has_clock` that it starts at a midnight, and `has_unit`
    that it is in seconds. If the log holds separate runs, `runs` has each row's. `meanings` says how each
    column was read.
    """

    def __init__(self, cells: Cells, roles: Roles, options: LogOptions, account: Account) -> None:
        self._cells, self._roles, self._account = cells, roles, account
        self._unit = options.time_unit
        dated = [roles.days[title] for title in roles.timed if title in roles.days]
        dated += filter(None, [roles.titles.get("date")])
        stamps = {title: Stamps(cells[title], is_plain=title in roles.plain) for title in roles.timed}
        stamps |= {title: Stamps(_filled_down(cells[title]), is_day=True) for title in dated}
        self.days = Days(
            {day for each in stamps.values() for day in each.days}, options.date_order, cells.place
        )
        self.columns = {title: each.times(self.days) for title, each in stamps.items()}
        self.runs: np.typing.NDArray[np.int64] | None = None
        self.values: dict[str, Floats] = {}
        self._date = self._dates()
        self._read_numbers()
        kinds = {self.columns[title].kind for title in self._filled}
        self.is_dated = bool(kinds & {"moment", "day"}) or self._date is not None
        self.has_clock = "number" not in kinds or self.is_dated
        self.has_unit = self.has_clock or self._unit is not None
        self.meanings = {title: self._meaning(times) for title, times in self.columns.items()}
        self._read_afternoons()

    @property
    def _filled(self) -> list[str]:
        return [title for title in self._roles.timed if not np.isnan(self.columns[title].values).all()]

    def first_times(self) -> Times:
        """Each row's earliest time, as far as it is known before any row is left out."""
        moments = np.full(len(self._cells), np.nan)
        for title in self._filled:
            times = self.columns[title]
            values = times.values
            if times.kind == "clock":
                values = np.where(values > 0, values, np.nan)
            if times.kind in ("clock", "number") and self._date is not None:
                values = values + self._date
            moments = np.where(np.isnan(moments), values, moments)
        if self._date is not None:
            moments = np.where(np.isnan(moments), self._date, moments)
        if self.is_dated:
            return Times("moment", moments, np.isnan(moments), "dates with times")
        return Times("clock", moments, np.isnan(moments), "times of day")

    def place_all(self, kept: Mask) -> None:
        """Sets `values`. A time of day falls on the day of the time before it in its row, or on the next."""
        earliest = previous = np.full(len(self._cells), np.nan)
        midnights = self._midnights(kept)
        titles = self._roles.timed
        for at, title in enumerate(titles):
            times = self.columns[title]
            own_day = self.columns.get(self._roles.days.get(title, ""))
            if times.kind == "number":
                values = self._in_seconds(title) + midnights
                values[(times.values <= 0) & (values < previous)] = np.nan
            elif times.kind != "clock":
                values = times.values + self._shift(times)
            elif own_day and at:
                values = own_day.values + times.values
            else:
                values = self._after(previous, midnights, title, titles[at + 1 :])
                # It may lie just before the midnight that the time before it has crossed.
                values[(values - previous > DAY_S / 2) & (values - DAY_S > earliest - 60)] -= DAY_S
            if times.kind != "number":
                values[(values % DAY_S == 0) & (values < previous - _HOUR_S)] = np.nan
            self.values[title] = values
            earliest, previous = np.fmin(earliest, values), np.fmax(previous, values)

    def durations(self, title: str, spans: Floats, sibling: float | None) -> tuple[Times, float | None]:
        """A column of durations on the scale, and the factor that took plain numbers there.

        `spans` are the same durations as far as the moments give them. `sibling` is the factor of another
        column.
        """
        times, has_two_parts = read_durations(self._cells[title])
        with np.errstate(all="ignore"):
            ratios = spans / times.values
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        ratio = math.nan
        if ratios.size:
            ratio = float(np.median(ratios))
        factor = None
        if times.kind == "number" and self.has_unit and not np.isnan(times.values).all():
            factor = self._factor(title, ratio, sibling)
            times.values = times.values * factor
            times.form = next(f"{unit}s" for unit, size in SECONDS.items() if size == factor)
        elif times.kind == "clock" and not self.has_unit:
            raise self._needs_unit(self._filled[0])
        elif has_two_parts:
            self._settle_two_parts(title, times, ratio)
        return times, factor

    def _factor(self, title: str, ratio: float, sibling: float | None) -> float:
        shown = [size for size in SECONDS.values() if 0.6 < ratio / size < 1.7]
        unit = parse_title(title).unit
        if unit:
            return SECONDS[unit]
        if shown:
            return shown[0]
        if sibling:
            return sibling
        if self._unit in SECONDS:
            return SECONDS[self._unit]
        raise self._needs_unit(title)

    def _settle_two_parts(self, title: str, times: Times, ratio: float) -> None:
        unit = parse_title(title).unit or self._unit
        if math.isnan(ratio) and not unit:
            raise InputError(
                f'{self._cells.place}: "{title}" has times such as 3:47. Give --time-unit minutes if that is '
                "minutes and seconds, or --time-unit hours if it is hours and minutes."
            )
        times.form = "minutes and seconds"
        if ratio > 10 or (math.isnan(ratio) and unit in ("hour", "day")):
            times.values, times.form = times.values * 60, "hours and minutes"

    def _needs_unit(self, title: str) -> InputError:
        return InputError(
            f'{self._cells.place}: "{title}" holds plain numbers, and nothing shows their unit. Give it, as '
            "in --time-unit seconds or --time-unit minutes."
        )

    def _meaning(self, times: Times) -> str:
        if times.kind == "number" and self._unit:
            return f"{self._unit}s"
        if times.form in ("dates", "dates with times") and self.days.is_ordered:
            return f"{times.form}, {ORDERS[self.days.order]}"
        return times.form

    def _dates(self) -> Floats | None:
        """The midnights of the column `date`, unless that only numbers the days or the runs."""
        title = self._roles.titles.get("date")
        if not title:
            return None
        times = self.columns[title]
        if times.kind in ("day", "moment") and times.unreadable.mean() < 0.5:
            return times.values // DAY_S * DAY_S
        labels = _filled_down(self._cells[title]).cast(pa.string()).dictionary_encode()
        self.runs = to_numpy(labels.indices, -1).astype(np.int64)
        is_new = np.diff(self.runs, prepend=-1) != 0
        are_weekdays = None not in map(weekday_number, labels.dictionary.to_pylist())
        if are_weekdays and is_new.mean() < 0.2:  # Each Monday is another day.
            self.runs = np.where(self.runs < 0, -1, is_new.cumsum() - 1)
        self.columns[title] = Times(
            "number", times.values, self.runs < 0, f"{self.runs.max() + 1:,} days or runs"
        )
        return None

    def _read_numbers(self) -> None:
        """Tells plain numbers from those that are dates or times of day in some notation."""
        titles = self._filled
        if not titles:
            raise InputError(f'{self._cells.place}: "{self._roles.timed[0]}" holds no times.')
        numeric = [title for title in titles if self.columns[title].kind == "number"]
        if not numeric:
            return
        numbers = np.concatenate([self.columns[title].values for title in numeric])
        numbers = numbers[~np.isnan(numbers)]
        is_beside_dates = self._date is not None or len(numeric) < len(titles)
        clock = _as_clock(numbers, is_beside_dates, self._unit is not None)
        self._unit = self._unit or parse_title(numeric[0]).unit
        if clock:
            for title in numeric:
                seconds = _CLOCKS[clock](self.columns[title].values)
                self.columns[title] = Times("clock", seconds, self.columns[title].unreadable, clock)
        elif len(numeric) < len(titles):
            raise InputError(
                f'{self._cells.place}: "{numeric[0]}" holds plain numbers, but other times are dates or '
                "times of "
                f"day. If it is a duration, give {flag('wait', numeric[0])} or {flag('service', numeric[0])}."
            )
        elif self._date is not None and self._unit not in SECONDS:
            raise self._needs_unit(numeric[0])
        elif self._date is not None and numbers.max() * SECONDS[self._unit or ""] > 2 * DAY_S:
            self._date = None  # The numbers run on from day to day.

    def _read_afternoons(self) -> None:
        """Adds 12 hours to the afternoons of a clock that has no am or pm."""
        columns = [self.columns[title] for title in self._filled]
        if any(times.kind not in ("clock", "moment") for times in columns):
            return
        midnights = np.zeros(len(self._cells))
        if self._date is not None and columns[0].kind == "clock":
            midnights = self._date
        opening = opening_on_a_dial([times.values + midnights for times in columns], self._cells.place)
        if opening is None:
            return
        for title, times in zip(self._filled, columns, strict=True):
            clocks = times.values % DAY_S
            times.values = times.values + 12 * _HOUR_S * ((clocks > 0) & (clocks < opening))
            self.meanings[title] += f"; hours before {opening // _HOUR_S:.0f} are pm"

    def _in_seconds(self, title: str) -> Floats:
        return self.columns[title].values * SECONDS.get(self._unit or "", 1)

    def _midnights(self, kept: Mask) -> Floats:
        """The day on which each row's first time of day falls."""
        first = self.columns[self._filled[0]]
        if self._date is not None and first.kind == "clock" and self._filled[0] not in self._roles.days:
            is_later = after_midnight(self._date, first.values)
            if is_later.any():
                self.meanings[self._roles.titles["date"]] += "; a night goes on into the next day"
            return self._date + DAY_S * is_later
        if self._date is not None:
            return self._date
        if first.kind in ("moment", "day"):
            return first.values // DAY_S * DAY_S
        if first.kind == "number":
            if "date" not in self._roles.titles and "date" not in self._roles.given:
                self._find_runs(first.values, kept)
            return np.zeros(len(self._cells))
        runs, self.runs = self.runs, None
        if runs is not None:
            return np.where(runs < 0, np.nan, runs * DAY_S)
        if "date" in self._roles.given:
            return np.zeros(len(self._cells))
        return self._days_by_order(first.values, kept)

    def _find_runs(self, numbers: Floats, kept: Mask) -> None:
        """Files whose numbers each begin anew are runs. Raises InputError if they do so within a file."""
        names = {
            role: pd.Series(to_numpy(self._cells[title].dictionary_encode().indices, -1))
            for role, title in self._roles.titles.items()
            if role in ("job", "station", "class", "server", "event")
        }
        times = pd.Series(numbers).where(kept)
        if "job" in names:
            times = times.mask(names.pop("job").diff() == 0)
        if first_restart(times, list(names.values())) is None:
            return
        for _, own in times.groupby(self._cells.part):
            row = first_restart(own, list(names.values()))
            if row is not None:
                raise self._needs_date(row)
        if shares_rows([self.columns[title].values for title in self._filled]):
            return
        self.runs = self._cells.part
        self._account.notes.append(
            "Each file is taken to be a day or a run of its own. If they share one clock, give "
            f"{flag('date', '')}."
        )

    def _needs_date(self, row: int) -> InputError:
        return InputError(
            f"{self._cells.where(row)}: the clock goes back, and no column has the date. "
            f"Give {flag('date', 'TITLE')}, or {flag('date', '')} if all rows are of one day."
        )

    def _days_by_order(self, clocks: Floats, kept: Mask) -> Floats:
        """With no dates, each file is a day. Midnight may be crossed by a log that is in order."""
        days = self._cells.part.astype(float)
        rows = np.flatnonzero(kept & (clocks > 0))
        gaps = np.diff(clocks[rows])
        is_drop = (gaps < -3 * _HOUR_S) & (np.diff(days[rows]) == 0)
        if is_drop.any() and np.mean(gaps < 0) < 0.25:
            if (gaps[is_drop] + DAY_S > max(3 * _HOUR_S, 2 * gaps.max())).any():
                raise self._needs_date(rows[1:][is_drop][0])
            later = np.zeros(len(days))
            later[rows[1:][is_drop]] = 1
            days += later.cumsum()
        if not days.any():
            self._account.notes.append("No column has the date, so all rows are taken to be of one day.")
        return np.asarray(days * DAY_S)

    def _after(self, previous: Floats, midnights: Floats, title: str, later: Sequence[str]) -> Floats:
        clocks = self.columns[title].values
        is_first = np.isnan(previous)
        values = np.where(is_first, midnights, previous // DAY_S * DAY_S) + clocks
        gaps = values - previous
        longest = np.percentile(np.append(gaps[gaps >= 0], 0), 99, method="higher")
        crosses = (gaps < 0) & (gaps + DAY_S <= min(max(3 * longest, 6 * _HOUR_S), DAY_S - _HOUR_S))
        values[crosses] += DAY_S
        is_never = self._zeros_for_never(clocks, is_first, gaps + DAY_S > longest, later)
        if is_never.any():
            self.meanings[title] += "; a time of 0:00 is never"
        return np.where(is_never, np.nan, values)

    def _zeros_for_never(self, clocks: Floats, is_first: Mask, is_far: Mask, later: Sequence[str]) -> Mask:
        """Midnight sharp is real if the row's other times lie close to it."""
        is_zero = clocks == 0
        following = np.full(len(clocks), np.nan)
        for title in reversed(later):
            values = self.columns[title].values % DAY_S
            following = np.where(values > 0, values, following)
        usual = np.append((following - clocks)[~is_zero & (following >= clocks)], _HOUR_S)
        is_followed = following <= np.percentile(usual, 99, method="higher")
        is_common = is_zero.sum() > 2 + ((clocks > 0) & (clocks < 600)).sum()
        is_stray = ~is_followed & (is_common | ~np.isnan(following))
        return np.asarray(is_zero & np.where(is_first, is_stray, is_far))

    def _shift(self, times: Times) -> Floats | float:
        """What takes moments to the clock of their row's first. That is the local one, with summer time."""
        first = self.columns[self._filled[0]]
        if times.offsets is None or first.offsets is None:
            return 0.0
        known = first.offsets[np.argsort(first.values - first.offsets)]
        known = known[~np.isnan(known)]
        years = (np.nanmax(first.values) - np.nanmin(first.values)) / (365 * DAY_S)
        local = np.where(np.isnan(first.offsets), times.offsets, first.offsets)
        if np.count_nonzero(np.diff(known)) > 2 * years + 2:  # The rows come from clocks in several zones.
            local = np.full(len(local), np.percentile(known, 50, method="lower"))
        return np.nan_to_num(local - times.offsets)


def _filled_down(dates: pa.Array) -> pa.Array:
    """A report or a merged cell has the date only in the first row of each day."""
    if dates.null_count > len(dates) / 2:
        return pc.fill_null_forward(dates)
    return dates


def _from_digits(numbers: Floats) -> Floats:
    return numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


_CLOCKS = {
    "times of day, as parts of a day": lambda numbers: np.round(numbers * DAY_S),
    "times of day, as 8.30": lambda numbers: _from_digits(np.round(numbers * 100) * 100),
    "times of day, as 0830": lambda numbers: _from_digits(numbers * 100),
    "times of day, as 083000": _from_digits,
}


def _as_clock(numbers: Floats, is_beside_dates: bool, has_unit: bool) -> str | None:
    """The notation of times of day that all these numbers are in, if that cannot be chance."""
    fractions, dotted, short, long = _CLOCKS
    if is_beside_dates and not has_unit and 0 <= numbers.min() <= numbers.max() <= 1:
        return fractions
    if len(np.unique(numbers)) < _ENOUGH_TO_TELL or numbers.min() < 0:
        return None
    for name, digits in ((dotted, numbers * 10_000), (short, numbers * 100), (long, numbers)):
        whole = np.round(digits)
        fits = np.allclose(digits, whole, 0, 1e-6) and whole.max() <= 240_000
        fits = fits and (whole % 100 < 60).all() and (whole // 100 % 100 < 60).all()
        if name != long:
            fits = fits and not (whole % 100).any()
        # Minutes that are all below 60 prove nothing if they are all round, or all in one hour.
        if fits and len(np.unique(whole // 100 % 100)) > 6 and len(np.unique(whole // 10_000)) > 2:
            return name
    return None
