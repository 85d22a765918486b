"""Epochs as dates and hours, and spans of time with their unit."""

from __future__ import annotations

import calendar
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from disco_core.study.wording.numbers import MOST_TICKS, Ticks, round_ticks, rounded
from disco_core.tables.times import MONTHS, SECONDS

_HOUR, _DAY = SECONDS["hour"], SECONDS["day"]
_SYMBOLS = {"millisecond": "ms", "second": "s", "minute": "min", "hour": "h"}
_SMALLER = {"week": "day", "day": "hour", "hour": "minute", "minute": "second", "second": "millisecond"}
_LARGER = {"millisecond": "second", "second": "minute", "minute": "hour", "hour": "day"}
_LEAST_OF_LARGER = 5
"""A span goes over to the next unit once it is so many of those: 299 min, but 5 h."""

# English whatever the locale, like the rest of a page.
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_ROUND_SECONDS = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(_HOUR * hours for hours in (1, 2, 3, 4, 6, 12)),
    *(_DAY * days for days in (1, 2, 3, 7, 14)),
)
_ROUND_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12_000, 24_000)
_MONTH_SECONDS = 30.44 * _DAY

_NUMBER = r"(?<![\d.,])(\d++(?:,\d{3})*+(?:\.\d{1,7}+)?+)(?![\de])"  # With more decimals, they are the point.
_EPOCH = re.compile(rf"\bepoch {_NUMBER}")
_SPAN = re.compile(rf"{_NUMBER} units of time\b")


@dataclass(frozen=True)
class Clock:
    """An experiment's `time-unit` and `start`. With neither, times are plain numbers.

    In a run whose `length` is a day at most, a moment needs no date.
    """

    unit: str | None = None
    start: datetime | None = None
    length: float = math.inf

    @classmethod
    def of(cls, unit: str | None, start: str | None, length: float = math.inf) -> Clock:
        """From the keys as `Conventions` holds them. A start means nothing without a unit."""
        if not (unit and start):
            return cls(unit, None, length)
        return cls(unit, datetime.fromisoformat(start).replace(tzinfo=None), length)

    def duration(self, length: float, digits: int = 4) -> str:
        """A span of time, such as "9.678 s" for 0.1613 minutes."""
        factor, unit = self.unit_for(length)
        written, _ = rounded(length * factor, digits=digits)
        return with_time_unit(written, unit)

    def unit_for(self, length: float) -> tuple[float, str | None]:
        """The unit in which such a span reads best, after the factor that converts it."""
        unit = self.unit
        if unit is None or unit not in SECONDS or not length:
            return 1, unit
        seconds = abs(length) * SECONDS[unit]
        while unit in _SMALLER and seconds < SECONDS[unit]:
            if unit == "second" and self.unit != "second":
                break
            unit = _SMALLER[unit]
        while unit in _LARGER and seconds >= _LEAST_OF_LARGER * SECONDS[_LARGER[unit]]:
            unit = _LARGER[unit]
        return SECONDS[self.unit or unit] / SECONDS[unit], unit

    def date(self, epoch: float) -> datetime | None:
        """The moment of an epoch. None without a start, and beyond the calendar."""
        if self.start is None or self.unit is None:
            return None
        try:
            if self.unit in SECONDS:
                return self.start + timedelta(seconds=round(epoch * SECONDS[self.unit], 3))
            months, share = divmod(epoch * MONTHS[self.unit], 1)
            return _months_later(self.start, int(months)) + timedelta(seconds=round(share * _MONTH_SECONDS))
        except (OverflowError, ValueError):
            return None

    def moment(self, epoch: float, *, in_full: bool = False) -> str:
        """An epoch, such as "13:20", "Tue 6 Jan 13:20" or "Tue 6 Jan 2026". Without a start, "day 12".

        `in_full`, it has its date even in a run of one day.
        """
        date = self.date(epoch)
        if date is None:
            return self._elapsed(epoch)
        if self.unit in MONTHS:
            return f"{_MONTHS[date.month - 1]} {date.year}"
        day = f"{_WEEKDAYS[date.weekday()]} {date.day} {_MONTHS[date.month - 1]}"
        if self._seconds(1) >= _DAY:
            return f"{day} {date.year}"
        if in_full or self._seconds(self.length) > 365 * _DAY:
            return f"{day} {date.year} {self._time_of(date)}"
        if self._seconds(self.length) > _DAY:
            return f"{day} {self._time_of(date)}"
        return self._time_of(date)

    def span(self, start: float, end: float, *, in_full: bool = False) -> str:
        """Such as "12:00 to 14:00", to follow "from". The date is not said twice."""
        first, last = self.moment(start, in_full=in_full), self.moment(end, in_full=in_full)
        day, _, _ = first.rpartition(" ")
        if self.date(start) and ":" in first:
            last = last.removeprefix(f"{day} ")
        return f"{first} to {last}"

    def periods(self, edges: list[float]) -> list[str]:
        """A name of its own for each span between the edges: by the clock, if that tells them apart."""
        names = [self.span(start, end) for start, end in pairwise(edges)]
        if self.start and len(set(names)) == len(names):
            return names
        return [f"{start:,.7g} to {end:,.7g}" for start, end in pairwise(edges)]

    def per(self, length: float = 1) -> str:
        """Such as "per minute" or "per 15 min"."""
        if length == 1:
            return f"per {self.unit or 'unit of time'}"
        if self.unit is None:
            return f"per {self.duration(length)} units of time"
        return f"per {self.duration(length)}"

    def in_words(self, sentence: str) -> str:
        """The sentence with each "epoch 200" as a moment, and each "30 units of time" as a span."""
        if self.unit is None:
            return sentence
        sentence = _EPOCH.sub(lambda found: self.moment(float(found[1].replace(",", ""))), sentence)
        return _SPAN.sub(lambda found: self.duration(float(found[1].replace(",", ""))), sentence)

    def round_lengths(self) -> list[float]:
        """The spans that people count in, such as a quarter of an hour, in the unit and rising."""
        if self.unit not in SECONDS:
            return []
        return [seconds / self._seconds(1) for seconds in _ROUND_SECONDS]

    def ticks(self, low: float, high: float) -> Ticks:
        """Round moments for an axis of epochs."""
        first, last = self.date(low), self.date(high)
        if first is None or last is None or (last - first).total_seconds() < MOST_TICKS:
            return self.duration_ticks(low, high)
        least = (last - first).total_seconds() / MOST_TICKS
        if self.unit in MONTHS or least > _ROUND_SECONDS[-1]:
            return self._month_ticks(first, last, least / _MONTH_SECONDS)
        step = next(seconds for seconds in _ROUND_SECONDS if seconds >= least)
        origin = first.replace(hour=0, minute=0, second=0, microsecond=0)
        if step >= 7 * _DAY:
            origin -= timedelta(days=origin.weekday())
        counts = range(
            math.ceil((first - origin).total_seconds() / step),
            math.floor((last - origin).total_seconds() / step) + 1,
        )
        dates = [origin + timedelta(seconds=count * step) for count in counts]
        return [(self._epoch_of(date), self._tick_label(date, step)) for date in dates]

    def duration_ticks(self, low: float, high: float) -> Ticks:
        """Round spans for an axis, all in one unit."""
        factor, unit = self.unit_for(max(-low, high))
        ticks = round_ticks(low * factor, high * factor)
        if unit in _SYMBOLS:
            return [(value / factor, with_time_unit(label, unit)) for value, label in ticks]
        # A whole word on every label would crowd them.
        labels = [label for _, label in ticks]
        labels[-1] = with_time_unit(labels[-1], unit)
        return [(value / factor, label) for (value, _), label in zip(ticks, labels, strict=True)]

    def _seconds(self, length: float) -> float:
        return length * SECONDS[self.unit or "second"]

    def _elapsed(self, epoch: float) -> str:
        """In the unit of the run's time axis."""
        factor, unit = 1.0, self.unit
        if self.length < math.inf:
            factor, unit = self.unit_for(self.length)
        if unit is None:
            return rounded(epoch, digits=6)[0]
        written, _ = rounded(epoch * factor)
        if unit in _SYMBOLS:
            return with_time_unit(written, unit)
        return f"{unit} {written}"

    def _time_of(self, date: datetime) -> str:
        if self._seconds(self.length) <= _HOUR and self._seconds(1) < 60:
            return f"{date:%H:%M:%S}"
        return f"{date:%H:%M}"

    def _epoch_of(self, date: datetime) -> float:
        assert self.start and self.unit
        if self.unit in SECONDS:
            return (date - self.start).total_seconds() / SECONDS[self.unit]
        months = 12 * (date.year - self.start.year) + date.month - self.start.month
        return (months + (date.day - self.start.day) * _DAY / _MONTH_SECONDS) / MONTHS[self.unit]

    def _tick_label(self, date: datetime, step_s: float) -> str:
        if step_s < 60:
            return f"{date:%H:%M:%S}"
        is_midnight = not (date.hour or date.minute)
        if is_midnight and (step_s >= _DAY or self._seconds(self.length) > _DAY):
            return f"{date.day} {_MONTHS[date.month - 1]}"
        return f"{date:%H:%M}"

    def _month_ticks(self, first: datetime, last: datetime, least_months: float) -> Ticks:
        step = next(months for months in _ROUND_MONTHS if months >= least_months)
        ticks = []
        for months in range(12 * first.year + first.month - 1, 12 * last.year + last.month):
            year, month = divmod(months, 12)
            date = datetime(year, month + 1, 1)
            if months % step or date < first:
                continue
            label = _MONTHS[month]
            if not month:
                label = str(year)
            ticks.append((self._epoch_of(date), label))
        return ticks


def with_time_unit(written: str, unit: str | None) -> str:
    """Such as "9.7 s", "1 day" or "3 days"."""
    if unit is None:
        return written
    if unit in _SYMBOLS:
        return f"{written} {_SYMBOLS[unit]}"
    if written.lstrip("+−") == "1":
        return f"{written} {unit}"
    return f"{written} {unit}s"


def _months_later(date: datetime, months: int) -> datetime:
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    _, days = calendar.monthrange(year, month + 1)
    return date.replace(year=year, month=month + 1, day=min(date.day, days))
