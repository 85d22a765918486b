"""A log's columns of times. Each is parsed in its distinct parts, so a million rows take about a second."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.tables.arrays import Indices, Mask, to_numpy
from disco_core.tables.logs.dates import Days, is_date
from disco_core.tables.logs.log import DAY_S
from disco_core.tables.numbers import Floats, read_numbers
from disco_core.tables.times import SERIAL_DAYS, Timescale

Kind = Literal["moment", "day", "clock", "number", "text"]
"""A date with a time of day, a date alone, a time of day alone, a plain number, or none of these."""

BLANK = r"^(?i:na|n/a|#n/a|nan|nat|null|\(null\)|none|<na>|\\N|[-–—.?]+|--:--(:--)?)$"

_HEAD = r"^(?:(?P<day>.*?)(?:[\s,_]+(?:(?:at|um|-)\s+)?|T))?(?P<hour>\d\d?)$"
_TAIL = (
    r"^(?i):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,5})?\s*(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?:\s*[(\[].*)?$"
)
_RESPELLINGS = (
    (r"^(\d\d[A-Za-z]{3}\d{2,4}):", r"\1 "),  # 05JAN2026:08:00
    (r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? +(\d+[-/.]\d+[-/.]\d+)$", r"\2 \1"),  # The time comes first.
    (r"^(\w+ \w+ +\d+) (\d\d:[\d:]+)(?: [A-Z]+)? (\d{4})$", r"\1 \3 \2"),  # Mon Jan 5 08:00:00 2026
    (r"( \d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
    (r"(\d \d\d?)[.h](\d\d)$", r"\1:\2"),
    (r"^(\d\d?)h(\d\d)$", r"\1:\2"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)$", r"\1 \2:\3"),
)
_LONG_CLOCK = r"^(?:(?P<day>\d+)(?: days?,? |\.))?(?P<hour>\d+):(?P<minute>\d\d):(?P<second>\d\d(?:\.\d+)?)$"
_UNIX_S = (631_152_000, 2_524_608_000)
_SERIAL_OF_1970 = 25_569


@dataclass
class Times:
    """A column. A moment or a day is in seconds since 1970 on its own clock, and a clock since midnight.

    `values` are NaN where a cell is blank or `unreadable`. `offsets` are from UTC, if any cell has one.
    """

    kind: Kind
    values: Floats
    unreadable: Mask
    form: str
    offsets: Floats | None = None


class Stamps:
    """A column cut into days and times of day, before it is known how the days are written."""

    def __init__(self, cells: pa.Array, is_day: bool = False, is_plain: bool = False) -> None:
        """With `is_day`, a number such as 990201 is a date. With `is_plain`, one such as 46080 is none."""
        self._is_plain = is_plain
        self.days: list[str] = []
        self._day = np.full(len(cells), -1)
        self._seconds = np.full(len(cells), np.nan)
        self._offsets = np.full(len(cells), np.nan)
        self._numbers: Floats | None = None
        texts = without_blanks(cells)
        self._is_filled = to_numpy(texts.is_valid())
        if not pa.types.is_string(texts.type) or _mostly_numbers(texts):
            self._numbers = numbers_in(texts)
        if self._numbers is None or _are_packed_dates(self._numbers, is_day):
            self._numbers = None
            self._split(_respelt(texts.cast(pa.string())))

    def times(self, days: Days) -> Times:
        """The column, with its days read so."""
        if self._numbers is not None:
            unreadable = self._is_filled & np.isnan(self._numbers)
            if self._is_plain:
                return Times("number", self._numbers, unreadable, "numbers")
            return _of_numbers(self._numbers, unreadable)
        numbers = [days.number(text) for text in self.days]
        is_bad_day = np.array([*(number is None for number in numbers), False])[self._day]
        midnights = np.array([*numbers, None], float)[self._day] * DAY_S
        has_day, has_clock = (self._day >= 0) & ~is_bad_day, ~np.isnan(self._seconds) & ~is_bad_day
        unreadable = self._is_filled & ~has_day & ~has_clock
        offsets = None
        if not np.isnan(self._offsets).all():
            offsets = self._offsets
        if not np.isfinite(midnights).any():
            # Some systems put a time of day on a dummy date, such as 1899-12-30.
            return Times("clock", np.where(has_clock, self._seconds, np.nan), unreadable, "times of day")
        unreadable |= ~has_day & (self._seconds > 0)
        if not (self._seconds[has_day] > 0).any():
            return Times("day", midnights, unreadable, "dates")
        return Times(
            "moment", midnights + np.nan_to_num(self._seconds), unreadable, "dates with times", offsets
        )

    def _split(self, texts: pa.Array) -> None:
        """Cells whose first colon is at one place are cut there, and share most of their heads and tails."""
        colons = to_numpy(pc.find_substring(texts, ":"), -2)
        known: dict[str, int] = {}
        for colon in np.unique(colons[colons > -2]).tolist():
            rows = np.flatnonzero(colons == colon)
            own = texts.take(rows)
            if colon < 0:
                days, codes = _distinct(own)
            else:
                days, codes = self._split_at(own.cast(pa.binary()), colon, rows)
            numbers = [known.setdefault(day, len(known)) if day else -1 for day in days.to_pylist()]
            self._day[rows] = np.array(numbers, np.int64)[codes]
        self.days = list(known)

    def _split_at(self, texts: pa.Array, colon: int, rows: Indices) -> tuple[pa.Array, Indices]:
        heads, head = _distinct(pc.binary_slice(texts, 0, colon).cast(pa.string()))
        tails, tail = _distinct(pc.binary_slice(texts, colon, 2**31 - 1).cast(pa.string()))
        heads, tails = pc.extract_regex(heads, _HEAD), pc.extract_regex(tails, _TAIL)
        hours = _field(heads, "hour")[head]
        half = to_numpy(pc.index_in(pc.utf8_lower(pc.struct_field(tails, "half")), pa.array(["a", "p"])), -1)[
            tail
        ]
        hours = np.where(half < 0, hours, hours % 12 + 12 * half)
        fractions = pc.binary_join_element_wise("0.", pc.struct_field(tails, "fraction"), "0", "")
        seconds = (
            60 * _field(tails, "minute") + _field(tails, "second") + to_numpy(fractions.cast(pa.float64()))
        )
        self._seconds[rows] = np.where(hours < 48, 3600 * hours + seconds[tail], np.nan)
        self._offsets[rows] = _offsets(tails)[tail]
        days = pc.struct_field(heads, "day")
        is_broken = np.isnan(self._seconds[rows])
        return pa.concat_arrays([days, pa.array([""])]), np.where(is_broken, len(days), head)


def kind_of(sample: pa.Array, is_day: bool = False) -> Kind:
    """What most of these cells are."""
    stamps = Stamps(sample, is_day)
    count = stamps._is_filled.sum()
    if stamps._numbers is not None:
        return _of_numbers(stamps._numbers, stamps._is_filled).kind
    dated = np.array([*map(is_date, stamps.days), False])[stamps._day]
    timed = ~np.isnan(stamps._seconds) & (dated | (stamps._day < 0))
    if 2 * (dated | timed).sum() <= count:
        return "text"
    if not (stamps._seconds > 0).any():
        return "day"
    if len(stamps.days) > 1 or not re.match(r"0|.*(1899|1900|1970)", "".join(stamps.days) or "0"):
        return "moment"
    return "clock"


def without_blanks(cells: pa.Array) -> pa.Array:
    """The column with a blank for each cell that stands for one, such as NULL or a dash."""
    if not pa.types.is_string(cells.type):
        return cells
    return pc.if_else(pc.match_substring_regex(cells, BLANK), None, cells)


def numbers_in(cells: pa.Array) -> Floats:
    """The cells as numbers; NaN for any other."""
    if pa.types.is_string(cells.type):
        with suppress(pa.ArrowInvalid):
            cells = cells.cast(pa.float64())
    readings = read_numbers(cells)
    values, _ = readings.settle((), ",")
    return np.where(np.isfinite(values), values, np.nan)


def read_durations(cells: pa.Array) -> tuple[Times, bool]:
    """A column of durations, in seconds if its kind is "clock"; and whether they are such as 3:47.

    Those count as minutes and seconds.
    """
    cells = without_blanks(cells)
    is_filled = to_numpy(cells.is_valid())
    if not pa.types.is_string(cells.type) or _mostly_numbers(cells.filter(pc.not_equal(cells, "0"))):
        numbers = numbers_in(cells)
        return Times("number", numbers, is_filled & np.isnan(numbers), "numbers"), False
    texts, codes = _distinct(cells.fill_null(""))
    parts = pc.extract_regex(texts, _LONG_CLOCK)
    seconds = _field(parts, "second") + 60 * _field(parts, "minute") + 3600 * _field(parts, "hour")
    seconds += DAY_S * _field(parts, "day")
    is_short = to_numpy(pc.match_substring_regex(texts, r"^\d+:\d\d$"))
    has_two_parts = bool(is_short.any() and np.isnan(seconds).all())
    timescale = Timescale("second", None)
    for at in np.flatnonzero(np.isnan(seconds)).tolist():
        text = re.sub(r"^(\d+:\d\d|0)$", r"\1 min", texts[at].as_py())
        with suppress(ValueError):
            seconds[at] = timescale.duration(text)
    values = seconds[codes]
    return Times("clock", values, is_filled & np.isnan(values), "durations"), has_two_parts


def _mostly_numbers(texts: pa.Array) -> bool:
    filled = texts.drop_null()
    sample = filled.take(np.arange(0, len(filled), len(filled) // 200 + 1))
    sample = sample.filter(pc.not_equal(sample, "0"))  # It may stand for "never" among dates.
    return bool(2 * np.isnan(numbers_in(sample)).sum() <= len(sample))


def _are_packed_dates(numbers: Floats, is_day: bool) -> bool:
    """Such as 20260105083000, or in a column of days 20260105 and 260105."""
    given = numbers[numbers > 0]
    if not given.size or (given % 1).any():
        return False
    if is_day and not _lie_within(given, SERIAL_DAYS) and _lie_within(given, (10_000, 10**8)):
        return all(is_date(str(int(number))) for number in np.unique(given)[:100])
    return any(_lie_within(given, (1.95 * 10**digits, 2.1 * 10**digits)) for digits in (11, 13))


def _lie_within(numbers: Floats, bounds: tuple[float, float]) -> bool:
    return bool(numbers.size and bounds[0] <= numbers.min() and numbers.max() <= bounds[1])


def _of_numbers(numbers: Floats, unreadable: Mask) -> Times:
    """Numbers that could all be the dates of some program's notation are taken for those. 0 is then never."""
    dated = np.where(numbers > 0, numbers, np.nan)
    given = dated[~np.isnan(dated)]
    for factor in (1, 1e3, 1e6, 1e9):
        if _lie_within(given / factor, _UNIX_S):
            return Times("moment", dated / factor, unreadable, "Unix times, in UTC")
    if _lie_within(given, SERIAL_DAYS):
        seconds = np.round((dated - _SERIAL_OF_1970) * DAY_S)
        if (given % 1).any():
            return Times("moment", seconds, unreadable, "a spreadsheet's dates with times")
        return Times("day", seconds, unreadable, "a spreadsheet's dates")
    return Times("number", numbers, unreadable, "numbers")


def _respelt(texts: pa.Array) -> pa.Array:
    sample = texts.drop_null()[:200]
    for pattern, replacement in _RESPELLINGS:
        if pc.any(pc.match_substring_regex(sample, pattern)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _distinct(texts: pa.Array) -> tuple[pa.Array, Indices]:
    encoded = texts.dictionary_encode()
    return encoded.dictionary, to_numpy(encoded.indices)


def _field(matches: pa.Array, name: str) -> Floats:
    """A group of a pattern as a number: 0 if it is absent, and NaN where the pattern did not match."""
    digits = pc.binary_join_element_wise("0", pc.struct_field(matches, name), "")
    return to_numpy(digits.cast(pa.float64())).copy()


def _offsets(tails: pa.Array) -> Floats:
    sign = to_numpy(pc.index_in(pc.struct_field(tails, "sign"), pa.array(["+", "-"])), -1)
    is_utc = pc.is_in(pc.utf8_lower(pc.struct_field(tails, "zone")), pa.array(["z", "utc"]))
    seconds = 3600 * _field(tails, "zone_hour") + 60 * _field(tails, "zone_minute")
    return np.select([sign == 0, sign == 1, to_numpy(is_utc, False)], [seconds, -seconds, 0.0], np.nan)
