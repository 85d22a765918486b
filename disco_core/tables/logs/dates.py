"""The days in a log. Whether the day, the month or the year comes first is settled once, for all columns."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import date

from disco_core.errors import InputError
from disco_core.tables.times import Timescale, full_year

ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
EPOCH = date(1970, 1, 1)

_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})([-/.]) ?(\d\d?)[-/.] ?(\d{1,4})\.?")
_PACKED = re.compile(r"\d{5,6}|\d{7,8}")
_NEVER = re.compile(r"0+([-/.]0+[-/.]0+)?|00?[-/.]0?1[-/.](19)?00|0?1[-/.]00?[-/.](19)?00|1900-01-00")
_PLACEHOLDERS = (date(1970, 1, 1), date(1904, 1, 1))
_CLEARLY_CLOSER = 4
"""One order is taken over another if the days then span this many times less."""


class Days:
    """Reads these texts, and others that are written as they are. Raises InputError if that is ambiguous."""

    def __init__(self, texts: Collection[str], order: str | None, place: str) -> None:
        if order and order not in ORDERS:
            raise InputError(f'--date-order is "{order}"; it must be one of {", ".join(ORDERS)}.')
        numeric = [text for text in texts if _numbers(text, "dmy") and not _NEVER.fullmatch(text)]
        self.order = order or _order_of(numeric, place)
        self.is_ordered = any(not re.match(r"\d{4}\D", text) for text in numeric)
        """Whether the order matters."""

    def number(self, text: str) -> float | None:
        """The days since 1970. NaN for a date that stands for "never", and None for what is no date."""
        if _NEVER.fullmatch(text):
            return float("nan")
        day = _read(text, self.order)
        if day is None:
            return None
        if not 1901 < day.year < 2999 or day in _PLACEHOLDERS:
            return float("nan")
        return float((day - EPOCH).days)


def is_date(text: str) -> bool:
    """Whether it is a date in any order."""
    return bool(_NEVER.fullmatch(text)) or any(_read(text, order) for order in ORDERS)


def _order_of(texts: list[str], place: str) -> str:
    readings = {order: [_read(text, order) for text in texts] for order in ORDERS}
    if any(re.search(r"\d\.\d", text) for text in texts) and None not in readings["dmy"]:
        readings.pop("mdy")  # With dots, the month comes first only where nothing else can be meant.
    fewest = min(days.count(None) for days in readings.values())
    fitting = {order: days for order, days in readings.items() if days.count(None) == fewest}
    spans = {order: _span(days) for order, days in fitting.items()}
    best = min(spans, key=spans.__getitem__)
    rivals = [order for order in fitting if fitting[order] != fitting[best]]
    if len(set(fitting[best])) > 2:
        rivals = [order for order in rivals if spans[order] < _CLEARLY_CLOSER * spans[best]]
    if not rivals:
        return best
    if len(set(fitting[best])) == 1:  # Nothing follows from the date of a single day.
        return next(order for order in ("dmy", "mdy") if order in fitting)
    at = next(at for at, day in enumerate(fitting[best]) if day != fitting[rivals[0]][at])
    flags = " or ".join(f"--date-order {order} for {fitting[order][at]}" for order in (best, *rivals))
    raise InputError(f'{place}: the date "{texts[at]}" can be read in more than one way. Give {flags}.')


def _span(days: list[date | None]) -> int:
    known = [day.toordinal() for day in days if day and 1901 < day.year < 2999]
    return max(known, default=0) - min(known, default=0)


def _numbers(text: str, order: str) -> list[str] | None:
    """The three numbers of a date as they are written. A leading zero may have been lost."""
    parted = _THREE_NUMBERS.fullmatch(text)
    if parted:
        return [parted[1], parted[3], parted[4]]
    if not _PACKED.fullmatch(text):
        return None
    text = text.zfill(len(text) + len(text) % 2)
    if order == "ymd":
        return [text[:-4], text[-4:-2], text[-2:]]
    return [text[:2], text[2:4], text[4:]]


def _read(text: str, order: str) -> date | None:
    numbers = _numbers(text, order)
    if not numbers:
        return _spelt(text)
    if len(numbers[0]) == 4:
        order = "ymd"
    parts = dict(zip(order, numbers, strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    year = full_year(parts["y"])
    if text.isdecimal() and not 1950 < year < 2100:
        return None
    try:
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _spelt(text: str) -> date | None:
    """With the name of its month."""
    if not re.search(r"[^\W\d]", text):
        return None
    try:
        [moment] = Timescale(None, None).dates([text])
    except ValueError:
        return None
    return moment and moment.date()
