"""The tables `demand` and `forecast`: by period or by date, long or wide, tidy or as invoice lines."""

import re
from typing import NamedTuple

import numpy as np

from disco_core.scenario import Column, Sheet, Source
from disco_core.tables.arrays import to_numpy
from disco_core.tables.spellings import respellings

from ..arrays import Array
from ..calendar import STEPS, Calendar
from ..chain import Columns, no_rows
from .calendars import given_calendar, implied_calendar
from .columns import HISTORIES, LARGEST_AMOUNT, NAMES
from .lines import Lines, by_period
from .names import join_names, rows_named, stage_rows

_ITEM_TITLES = ("stage", "sku", "StockCode")
_PERIOD = Column("period", "integer", minimum=0)


class History(NamedTuple):
    """`rows` has a `period`, a `quantity` and a `stage`, which is a row of that table.

    `past` is the same for the demand before period 0.
    """

    place: str
    is_dated: bool
    rows: Columns
    past: Columns

    @property
    def stages(self) -> Array:
        """Those that it names, each at least once."""
        return np.concatenate([self.rows["stage"], self.past["stage"]])


def read_histories(source: Source, stages: Sheet) -> tuple[History, History, Calendar | None]:
    """The demand and the forecast, and the calendar that they share, if they give or imply one."""
    calendar, found = given_calendar(source), list[History]()
    for name in HISTORIES:
        if not source.has(name):
            found.append(History(name, False, no_rows(), no_rows()))
            continue
        lines, date = _read_lines(source, name, stages)
        if date is None:
            rows = {
                "period": lines.sheet["period"][lines.row],
                "stage": lines.stage,
                "quantity": lines.quantity,
            }
            found.append(History(lines.sheet.place, False, rows, no_rows()))
            continue
        days = lines.sheet.dates(date, whole_days=True)
        if (known := days[~np.isnat(days)]).size:
            if calendar is None and any(len(other.rows["stage"]) for other in found):
                source.problems.append(
                    f"{lines.sheet.place} has dates, and {found[0].place} has none. "
                    'Add the table "calendar", with the date of period 0.'
                )
            calendar = calendar or implied_calendar(source, known)
            _check_step(source, lines.sheet, calendar, known)
        rows, past = by_period(source, lines, stages, date, days, calendar, has_past=name == "demand")
        found.append(History(lines.sheet.place, True, rows, past))
    gives_dates = source.has("open_orders") or source.has("disruptions") or "initial_inventory" in stages
    has_weekdays = (stages["demand_distribution"] == "history").any()
    if source.has("calendar") and not (found[0].is_dated or found[1].is_dated or gives_dates or has_weekdays):
        source.warnings.append(
            f'{source.path}: the table "calendar" has no effect, as no other table has dates.'
        )
    return found[0], found[1], calendar


def _read_lines(source: Source, name: str, stages: Sheet) -> tuple[Lines, str | None]:
    """The table's lines, and the title of its dates if it has them for periods."""
    keys = set(stages["stage"])
    titles = source.titles(name, ["period", "date", "quantity", "product", "location", *_ITEM_TITLES, *keys])
    present = set(map(_bare, titles))
    dates = [each for each in titles if _bare(each).endswith("date") and each not in keys]
    dates = [] if "period" in present else dates
    if dates[1:]:
        source.problems.append(
            f'{source.path}: in the table "{name}", both "{dates[0]}" and "{dates[1]}" could be the date of '
            "the demand. Keep one, or rename the others."
        )
    when = Column(dates[0]) if dates else _PERIOD
    quantity = Column("quantity", "number", minimum=-LARGEST_AMOUNT if dates else 0, maximum=LARGEST_AMOUNT)
    item = next((title for title in _ITEM_TITLES if _bare(title) in present), "stage")
    is_named = _bare(item) in present or {"product", "location"} <= present
    is_long = is_named or ("quantity" in present and keys.isdisjoint(titles))

    warnings = len(source.warnings)
    if is_long or not titles:
        sheet = source.read(name, [when, Column(item, required=False), *NAMES[1:], quantity])
        lines = (
            _dated_lines(source, sheet, item, stages) if dates else _tidy_lines(source, sheet, item, stages)
        )
    else:
        items = [title for title in titles if _bare(title) != _bare(when.name)]
        lines = _wide_lines(source, name, when, quantity, items, stages)
    if dates:
        del source.warnings[warnings:]  # An export has many columns that are known not to matter.
    return lines, dates[0] if dates else None


def _tidy_lines(source: Source, sheet: Sheet, item: str, stages: Sheet) -> Lines:
    rows = stage_rows(source, sheet, stages, item)
    sheet.require_unique("period", item)
    return Lines(sheet, np.arange(len(sheet)), rows, sheet["quantity"], {})


def _dated_lines(source: Source, sheet: Sheet, item: str, stages: Sheet) -> Lines:
    if not join_names(sheet, item) and item not in sheet and sheet.is_whole:
        source.problems.append(
            f"{sheet.place}: no column names the stage. "
            f"Call it {', '.join(_ITEM_TITLES)}, or product and location."
        )
    # A million lines have few names, and a Python string for each line would take more memory than all else.
    encoded = sheet.columns[item].dictionary_encode()
    names, codes = [*encoded.dictionary.to_pylist(), ""], to_numpy(encoded.indices, len(encoded.dictionary))
    rows, quantity = rows_named(names, stages), sheet["quantity"]
    known = {name for name, row in zip(names, rows, strict=True) if row >= 0}
    sheet.respell(item, respellings(known, stages["stage"]))
    totals = np.bincount(codes, quantity, len(names))
    strangers = {names[code] or "(blank)": float(totals[code]) for code in np.unique(codes) if rows[code] < 0}
    return Lines(sheet, np.arange(len(sheet)), rows[codes], quantity, strangers)


def _wide_lines(
    source: Source, name: str, when: Column, quantity: Column, items: list[str], stages: Sheet
) -> Lines:
    rows = rows_named(items, stages)
    known = [item for item, row in zip(items, rows, strict=True) if row >= 0]
    strangers = [item for item, row in zip(items, rows, strict=True) if row < 0]
    columns = [Column(item, "number", False, 0, (), quantity.minimum, quantity.maximum) for item in known]
    left_out = _totals(source, name, when, strangers)
    sheet = source.read(name, [when, *columns])
    if when is _PERIOD:
        sheet.require_unique("period")
        if strangers and stages.is_whole:
            source.problems.append(
                f'{sheet.place} has no column "quantity", so each column is taken for a stage; but there is '
                f'no stage "{strangers[0]}" in {stages.place}.'
            )
    amounts = np.array([sheet[item] for item in known]).reshape(len(known), len(sheet))
    # Zeros need no line, but the first and the last row tell how long the history is.
    is_line = amounts != 0
    if when is _PERIOD and len(sheet):
        is_line[:, [sheet["period"].argmin(), sheet["period"].argmax()]] = True
    else:
        is_line[:, :1] = True
    column, row = np.nonzero(is_line)
    return Lines(sheet, row, rows[rows >= 0][column], amounts[is_line], left_out)


def _totals(source: Source, name: str, when: Column, titles: list[str]) -> dict[str, float]:
    """The sum of the numbers in each of these columns. They are not used, so nothing in them is a problem."""
    if not titles:
        return {}
    problems = len(source.problems)
    warnings = len(source.warnings)
    sheet = source.read(name, [when, *(Column(title, "number", required=False) for title in titles)])
    del source.problems[problems:], source.warnings[warnings:]
    return {title: float(np.nansum(sheet[title])) for title in titles}


def _check_step(source: Source, sheet: Sheet, calendar: Calendar, days: Array) -> None:
    if source.time_unit not in (None, calendar.step):
        source.problems.append(
            f"{sheet.place} is read with a period of a {calendar.step}, but the experiment's time-unit is "
            f'{source.time_unit}. Change it, or set the step in the table "calendar".'
        )
    own = Calendar.of(days).step
    if STEPS.index(own) > STEPS.index(calendar.step) and len(np.unique(days)) > 3:
        source.warnings.append(
            f"{sheet.place} has one date a {own}, but a period is a {calendar.step}. Each quantity falls in "
            "the one period of its date."
        )


def _bare(title: str) -> str:
    return re.sub(r"[\s_-]", "", title).casefold()
