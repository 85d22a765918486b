"""Durations and dates as people write them: 90 min, 1:30:00, PT1H30M, 2026-01-05, 5 Jan 2026 8:00."""

from __future__ import annotations

import calendar
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from fractions import Fraction

SECONDS = {"millisecond": 0.001, "second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
"""A month has no fixed number of seconds, so these units convert only among themselves."""

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_SHORT = {
    "millisecond": "ms msec",
    "second": "s sec secs",
    "minute": "m min mins",
    "hour": "h hr hrs",
    "day": "d",
    "week": "w wk wks",
    "month": "mo mos",
    "quarter": "qtr",
    "year": "y yr yrs",
}
UNITS = {word: unit for unit, short in _SHORT.items() for word in (unit, f"{unit}s", *short.split())}
"""Each unit of time, by every word for it."""

_NUMBER = r"\d{1,15}(?:[.,]\d{1,15})?|\.\d{1,15}"
_AMOUNT = re.compile(rf"({_NUMBER}) ?([a-z]+)\.?(?:,? (?:and )?)?")
_CLOCK = re.compile(r"(\d{1,9})(?::([0-5]\d))?(?::([0-5]\d))?([.,]\d{1,9})? ?(?:([ap])\.?m\.?)?")
_PERIOD = re.compile(r"p(?=.*\d)(\d+y)?(\d+m)?(\d+w)?([\d.]+d)?(?:t([\d.hms]+))?")
_MONTH_NAMES = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME_OF_DAY = r"(?:(?:,? |t)(?P<time>\d.*))?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(_WEEKDAY + pattern + _TIME_OF_DAY)
    for pattern in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"(?P<first>\d\d?)\. ?(?P<second>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>[a-z]{{3,9}})\.?,?[- /]?{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
        r"(?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
    )
]
_EITHER_ORDER = re.compile(r"(?<![\d/-])\d\d?[-/]\d\d?[-/]")
_DOTTED = re.compile(r"(?<![\d.])\d\d?\. ?\d\d?\.")
_THREE_PAIRS = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d(?!\d)")
SERIAL_DAYS = (36_526, 54_789)
"""The years 2000 to 2050, as spreadsheets count days."""
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_NEEDS_UNIT = (
    'add a line such as "time-unit: minutes" to the experiment file, to say what one unit of time is'
)
_BELOW_AN_HOUR = ("millisecond", "second", "minute")
_TWO_PARTS = re.compile(r"\d+:\d\d")
_TWO_READINGS = (
    "it could be hours and minutes, or minutes and seconds. Write all three parts, as in 0:03:47 or 3:47:00, "
    "or add the unit, as in 3:47 min or 3:47 h"
)
NO_DURATION = "it must be a number, or a time such as 90 min or 1:30:00"


class Timescale:
    """Turns durations and dates into numbers of the experiment's unit of time."""

    def __init__(self, unit: str | None, start: str | None) -> None:
        self.unit = unit
        self.start: datetime | None = None
        """The moment of epoch 0. Unless it is stated, the first column of dates sets it."""
        self.earliest: datetime | None = None
        """The midnight that begins the earliest date so far."""
        self.zone: tzinfo | None = None
        """The first offset from UTC that was met."""
        if start:
            stated = datetime.fromisoformat(start)
            self.start, self.zone = stated.replace(tzinfo=None), stated.tzinfo

    def duration(self, text: str, clock: bool = False) -> float:
        """The text as a number of units. Raises ValueError, with the cause, if it cannot be given so.

        3:47 is hours and minutes if it is read off a `clock`, or the unit is an hour or more. Otherwise it
        may as well be minutes and seconds, and is refused.
        """
        text = _plain(text)
        amounts = _amounts(text)
        if not amounts:
            raise ValueError(NO_DURATION)
        if self.unit is None:
            raise ValueError(_NEEDS_UNIT)
        is_zero = not any(amount for amount, _ in amounts)
        if self.unit in _BELOW_AN_HOUR and _TWO_PARTS.fullmatch(text) and not clock and not is_zero:
            raise ValueError(_TWO_READINGS)
        sizes = SECONDS if self.unit in SECONDS else MONTHS
        if any(unit not in sizes for _, unit in amounts):
            raise ValueError(f"months and years differ in length, so give it in {self.unit}s")
        # With fractions, 0.1 h is exactly 6 minutes.
        total = sum(amount * Fraction(str(sizes[unit])) for amount, unit in amounts)
        return float(total / Fraction(str(sizes[self.unit])))

    def moment(self, text: str) -> float:
        """A time of day as its epoch on the start's day, perhaps below 0; any other duration as it is."""
        length = self.duration(text, clock=True)
        if not self.time_of_start or _seconds(_plain(text)) is None:
            return length
        return round(length - self.time_of_start, 9)

    @property
    def time_of_start(self) -> float:
        """The units from midnight to epoch 0."""
        if not self.start or self.unit not in SECONDS:
            return 0.0
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (self.start - midnight) / timedelta(seconds=SECONDS[self.unit])

    def dates(self, texts: Sequence[str]) -> list[datetime | None]:
        """Each text's date, or None. Raises ValueError if days and months cannot be told apart.

        Moments with an offset from UTC are given in the first such offset.
        """
        day_first = [_date(text, day_first=True) for text in texts]
        month_first = list(day_first)
        for at, text in enumerate(texts):
            if _EITHER_ORDER.search(text) or _DOTTED.search(text):
                month_first[at] = _date(text, day_first=False)
        is_open = day_first != month_first and day_first.count(None) == month_first.count(None)
        if is_open and (any(map(_EITHER_ORDER.search, texts)) or _run_on_month_first(day_first, month_first)):
            raise ValueError("the day or the month could come first. Write the dates as 2026-01-31")
        dates = min(day_first, month_first, key=lambda each: each.count(None))
        if _lie_closer_with_the_year_first(texts, dates):
            raise ValueError("the year could come first or last. Write the dates as 2026-01-31")
        return list(map(self._local, dates))

    def epochs(self, dates: Sequence[datetime]) -> list[float]:
        """The time from the start to each date. Raises ValueError if there is no unit."""
        if self.unit is None:
            raise ValueError(_NEEDS_UNIT)
        first = min(dates).replace(hour=0, minute=0, second=0, microsecond=0)
        self.earliest = min(first, self.earliest or first)
        start = self.start = self.start or first
        if self.unit in MONTHS:
            return [float((_months(date) - _months(start)) / MONTHS[self.unit]) for date in dates]
        unit = timedelta(seconds=SECONDS[self.unit])
        return [(date - start) / unit for date in dates]

    def _local(self, date: datetime | None) -> datetime | None:
        if date is None or date.tzinfo is None:
            return date
        self.zone = self.zone or date.tzinfo
        return date.astimezone(self.zone).replace(tzinfo=None)


def time_of_day(text: str) -> float | None:
    """The seconds since midnight of a text such as 09:30 or 5 pm; None for any other."""
    seconds = _seconds(re.sub(r" ?(?:h|hrs?|uhr)$", "", _plain(text)))
    if seconds is None:
        return None
    return float(seconds)


def weekday_number(text: str) -> int | None:
    """0 for Monday, Mon or Mo, and so on; None for any other word."""
    word = _plain(text).removesuffix(".")
    fitting = [number for number, name in enumerate(WEEKDAYS) if f"{name.lower()}s".startswith(word)]
    if len(fitting) != 1:
        return None
    return fitting[0]


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def _amounts(text: str) -> list[tuple[Fraction, str]]:
    """The parts of a duration, each with its unit; none unless they make up the whole text."""
    period = _PERIOD.fullmatch(text)
    if period:
        years, months, *rest = period.groups("")
        text = years + months.replace("m", "mo") + "".join(rest)
    text = re.sub(r"(?<=\dh)([0-5]\d)$", r"\1m", text)  # 1h30, as the French write it.
    text = re.sub(r"(:\d\d) ?(?:h|hrs?|hours?)$", r"\1", text)
    text = re.sub(r"^(\d+):([0-5]\d) ?(?:mins?|minutes?)$", r"\1m \2s", text)
    amounts, position = [], 0
    while (match := _AMOUNT.match(text, position)) and match[2] in UNITS:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):  # Thousands or decimals.
            return []
        amounts.append((Fraction(match[1].replace(",", ".")), UNITS[match[2]]))
        position = match.end()
    if position == len(text):
        return amounts
    seconds = _seconds(text[position:])
    if seconds is None:
        return []
    return [*amounts, (seconds, "second")]


def _seconds(clock: str) -> Fraction | None:
    """As in a spreadsheet, 1:30 is hours and minutes, and 1:30.5 is minutes and seconds."""
    match = _CLOCK.fullmatch(clock)
    if not match:
        return None
    hours, minutes, seconds, fraction, half = match.groups()
    if minutes is None and (fraction or not half):
        return None
    if fraction and seconds is None:
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            return None
        hour %= 12
    if half == "p":
        hour += 12
    whole = hour * 3600 + int(minutes or 0) * 60 + int(seconds or 0)
    return whole + Fraction("0" + (fraction or "").replace(",", "."))


def _run_on_month_first(day_first: list[datetime | None], month_first: list[datetime | None]) -> bool:
    """With dots the day usually comes first.

    But 03.01 to 03.07 may be a week, or the third of seven months.
    """
    days = {date.date() for date in month_first if date}
    is_monthly = all(date.day == 1 for date in day_first if date)
    return len(days) > 2 and (max(days) - min(days)).days < 12 and not is_monthly


def _lie_closer_with_the_year_first(texts: Sequence[str], dates: list[datetime | None]) -> bool:
    """As 24-03-01 to 24-03-07 do, which are a week, and hardly the same day of seven years."""
    pairs = zip(texts, dates, strict=True)
    short = {text: date for text, date in pairs if date and _THREE_PAIRS.match(text)}
    others = list(filter(None, (_date(f"20{text}", day_first=True) for text in short)))
    if not short or len(others) < len(short):
        return False
    return max(others) - min(others) < max(short.values()) - min(short.values())


def _date(text: str, day_first: bool) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text.replace(" UTC", "Z"))
    text = _plain(text)
    if _SERIAL.fullmatch(text):
        return _serial_date(float(text.replace(",", ".")))
    matches = (pattern.fullmatch(text) for pattern in _DATES)
    match = next(filter(None, matches), None)
    if not match:
        return None
    parts = match.groupdict()
    if "first" not in parts:
        day, month = parts.get("day", "1"), parts["month"]
    elif day_first:
        day, month = parts["first"], parts["second"]
    else:
        month, day = parts["first"], parts["second"]
    seconds = _seconds(parts["time"] or "0:00")
    if seconds is None or seconds > SECONDS["day"]:
        return None
    try:
        midnight = datetime(full_year(parts["year"]), _month(month), int(day))
        return midnight + timedelta(seconds=float(seconds))
    except (ValueError, OverflowError):
        return None


def full_year(digits: str) -> int:
    """Two digits stand for a year from 1969 to 2068."""
    year = int(digits)
    if len(digits) != 2:
        return year
    if year < 69:
        return 2000 + year
    return 1900 + year


def _month(text: str) -> int:
    """The number of a month, given as a number or the start of its name; 0 for any other word."""
    if text.isdecimal():
        return int(text)
    return next((number for number, name in enumerate(_MONTH_NAMES.split(), 1) if name.startswith(text)), 0)


def _serial_date(days: float) -> datetime | None:
    if not SERIAL_DAYS[0] <= days <= SERIAL_DAYS[1]:
        return None
    return _SERIAL_ORIGIN + timedelta(seconds=round(days * SECONDS["day"]))


def _months(date: datetime) -> Fraction:
    """Since the year 0, with the part of its own month that has passed."""
    days = calendar.monthrange(date.year, date.month)[1]
    passed = date - datetime(date.year, date.month, 1)
    return date.year * 12 + date.month + Fraction(passed / timedelta(days=days))
