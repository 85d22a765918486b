"""Whether numbers such as 46080 are a spreadsheet's dates. The seconds from 10:09 to 15:13 look the same."""

from __future__ import annotations

import numpy as np
import pandas as pd

from disco_core.errors import InputError
from disco_core.tables.logs.files import Cells
from disco_core.tables.logs.log import MOMENTS
from disco_core.tables.logs.moments import numbers_in
from disco_core.tables.logs.titles import CLOCK_WORDS, DAY_WORDS, parse_title
from disco_core.tables.times import SERIAL_DAYS

_USUAL_STAY_DAYS = 60
_USUAL_LOG_DAYS = 4 * 365
_LONGEST_LOG_DAYS = 20 * 365
_SHORT_UNITS = ("second", "minute")


def plain_numbers(cells: Cells, given: dict[str, str], unit: str | None) -> set[str]:
    """The titles whose numbers lie among a spreadsheet's dates and are none. `given` has titles by role.

    Raises InputError if nothing tells.
    """
    titles = [title for title in cells.titles if title != given.get("date") and _may_be_dates(cells, title)]
    named = {given.get(role) for role in ("time", *MOMENTS)}
    moments = [title for title in titles if title in named or _names_a_time(title)]
    plain = {title for title in titles if title not in moments and _holds_ids(cells, title)}
    if moments and not _are_dates(cells, moments, unit):
        plain.update(moments)
    return plain


def _may_be_dates(cells: Cells, title: str) -> bool:
    if not DAY_WORDS.isdisjoint(parse_title(title).words):
        return False
    middle = pd.Series(numbers_in(cells.sample(title, 100))).where(lambda numbers: numbers > 0).median()
    return bool(SERIAL_DAYS[0] <= middle <= SERIAL_DAYS[1])


def _names_a_time(title: str) -> bool:
    parsed = parse_title(title)
    is_duration = not parsed.phase and (parsed.is_waiting or parsed.is_serving or parsed.is_length)
    return not is_duration and (bool(parsed.phase) or not CLOCK_WORDS.isdisjoint(parsed.words))


def _holds_ids(cells: Cells, title: str) -> bool:
    """Whole numbers that mostly differ, as those of tickets do."""
    numbers = numbers_in(cells[title][:1000])
    return not (numbers % 1 > 0).any() and len(np.unique(numbers)) > len(numbers) / 2


def _are_dates(cells: Cells, titles: list[str], unit: str | None) -> bool:
    if any(parse_title(title).unit in _SHORT_UNITS for title in titles):
        return False
    table = pd.DataFrame({title: numbers_in(cells[title]) for title in titles})
    table = table.where(table > 0)
    first, last = table.min(axis=1), table.max(axis=1)
    steps = last - first
    if not (steps > 0).any():
        steps = first.sort_values().diff()
    step, span = steps[steps > 0].median(), last.max() - first.min()
    if not step >= 1:  # Within a day, rather than within a second.
        return True
    if unit != "second" and step < _USUAL_STAY_DAYS and span < _USUAL_LOG_DAYS:
        return True
    if unit:
        return unit not in _SHORT_UNITS
    if span > _LONGEST_LOG_DAYS:
        return False
    raise InputError(
        f'{cells.place}: "{titles[0]}" holds numbers such as {first.median():.0f}. Give --time-unit days if '
        "those are a spreadsheet's dates, or else their unit, as in --time-unit seconds."
    )
