"""What the three formats of workbook have in common: sheets of cells, each given as text."""

from __future__ import annotations

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable

from disco_core.errors import InputError

MAX_SHEET_CELLS = 20_000_000
MAX_SHEET_ROWS = 1_048_576

Merge = tuple[int, int, int]
"""Cells that are merged down a column: the column, the first row and the row after the last, from 0."""


class Number(str):
    """The text of a cell that holds a number."""


class Uncalculated(str):
    """A formula that was saved without its value."""


class Book(ABC):
    """An open workbook. A damaged one may raise anything, at any time."""

    sheets: dict[str, bool]
    """The title of each sheet, and whether it is visible."""

    @abstractmethod
    def rows(self, title: str) -> Iterable[list[str]]:
        """From the sheet's first row and column on, with "" for an empty cell."""

    @abstractmethod
    def merges(self, title: str) -> Iterable[Merge]:
        """In any order."""

    def doubts(self, title: str, place: str) -> list[str]:
        """Warnings about values that the rows cannot show to be wrong. Raises InputError if they are."""
        return []


def cell_text(value: object, number_format: str = "") -> str:
    """A cell's value as a CSV file would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        if value == round(value) and set(number_format) == {"0"}:
            text = text.zfill(len(number_format))  # A format of 000 is how a spreadsheet shows the key 007.
        return Number(text)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def time_text(days: float) -> str:
    """A time cell, which counts in days: 01:30:00, or with whole days before it."""
    time = datetime.timedelta(milliseconds=round(abs(days) * 86_400_000))
    text = str(time)
    if not time.days:
        text = str((datetime.datetime.min + time).time())  # With two digits for the hours.
    if days < 0:
        return f"-{text}"
    return text


def shows_no_date(number_format: str) -> bool:
    """Whether a format for dates and times, such as h:mm, shows only a time."""
    letters = set(re.sub(r'"[^"]*"|\\.|\[[^]hms][^]]*\]', "", number_format.lower()))
    return bool(letters & {"h", "s"}) and not letters & {"d", "y"}


def no_value(place: str, cell: str) -> InputError:
    """The refusal of a formula that was never calculated."""
    return InputError(
        f"{place}: cell {cell} has a formula but no value. "
        "Open the workbook in a spreadsheet program, recalculate it and save it."
    )


def too_large(place: str) -> InputError:
    """The refusal of a sheet that is over the limits."""
    return InputError(f"{place} exceeds the limit of {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells.")
