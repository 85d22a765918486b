"""Gives a grid's cells their meaning: matches its header to the columns asked for, and types each."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.errors import suggestion
from disco_core.tables.arrays import Mask, blanks, take, text_array, to_arrow, to_numpy
from disco_core.tables.columns import (
    MAX_WHOLE,
    NUMERIC,
    SPREADSHEET_ERROR,
    TIMES,
    Column,
    inferred,
    lookalike_codes,
    number_array,
    numeric_readings,
    plain_array,
    stray_text,
)
from disco_core.tables.footers import footers
from disco_core.tables.grids import Grid
from disco_core.tables.numbers import DASH, Floats, Readings, read_numbers
from disco_core.tables.sheets import MAX_REPORTED, Sheet
from disco_core.tables.text import squash
from disco_core.tables.times import NO_DURATION, SERIAL_DAYS, Timescale

_BOOLEANS = {
    word: meaning
    for meaning, words in (
        ("true", "true t yes y on 1 1.0 ja wahr waar oui vrai sí si sim verdadero"),
        ("false", "false f no n off 0 0.0 nein nee falsch onwaar non faux não falso"),
    )
    for word in words.split()
}
_UNLIMITED = r"^(?i:unlimited|infinite|no limit|\.inf|\+?∞)$"
_STRAY = 'the rest of the column holds numbers. If they are names, end its title in "id", "code" or "name"'
_SERIALS = "a spreadsheet's dates"
_NUMBERED_DATE = (
    "the column's numbers could be {}, or times since epoch 0. Write them as 2026-01-05 08:00, or else give "
    "one of them its unit, as in 46027 min"
)
_DATE_NUMBERS = {  # Each from the year 2000 to 2050.
    _SERIALS: SERIAL_DAYS,
    "dates without dashes": (20_000_101, 20_500_101),
    "Unix times": (946_684_800, 2_524_608_000),
}
_DASH = "a dash could be a zero or a blank. Write 0, or clear the cell"
_AMBIGUOUS = "its separator could mark thousands or decimals. Drop the separator, or add a fourth decimal"
_POINT_AND_THREE = r"(^|[^\d.,:])[1-9]\d{0,2}\.\d{3}($|\D)"
_SURE_DECIMAL_POINT = r"\d\.(\d\d?|\d{4,})($|\D)|(^|\D)0\.\d"
_BARE_CLOCK = r"^0\d[.,]?[0-5]\d$"
BEFORE_THE_START = "that is before the experiment's start"
_NO_COLON = "it could be a time of day, or a number. Write it as 08:30, or drop the leading zero"


class TypedColumn(NamedTuple):
    """What a column's `cells` meant in some `setting`, where they raised no problem and no doubt.

    `evidence` has the decimal marks that they show.
    """

    cells: pa.Array | None
    asked: object
    setting: object
    evidence: set[str]
    typed: pa.Array
    words: pa.Array | None

    def is_of(self, cells: pa.Array | None, asked: object) -> bool:
        """Whether these are its cells and its declaration. Arrow takes -0.0 for 0.0, so bytes decide."""
        if cells is None or self.cells is None:
            return cells is self.cells and asked == self.asked
        if asked != self.asked or not cells.equals(self.cells):
            return False
        return (
            not pa.types.is_floating(cells.type)
            or to_numpy(cells).tobytes() == to_numpy(self.cells).tobytes()
        )

    def put_in(self, sheet: Sheet, name: str) -> None:
        """As typing it again would."""
        sheet.columns[name] = self.typed
        if self.words is not None:
            sheet._words[name] = self.words


TypedColumns = dict[tuple[str, str], TypedColumn]
"""By the place of a table and the name of a column."""


@dataclass
class Findings:
    """What the reading of one source's tables has brought to light so far."""

    timescale: Timescale
    problems: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    _marks: dict[str, set[str]] = field(default_factory=dict)
    is_asked_for: Callable[[str], bool] | None = None
    """Whether the model may use an undeclared column, by its name. None stands for all of them."""
    takes_words: bool = False
    """Whether the model can pick the words out of a column of numbers, so that they are only a doubt."""
    typed: TypedColumns | None = None
    """For tables that are read again and again with a few cells changed: the columns as they were last."""

    def marks_of(self, grid: Grid) -> set[str]:
        """The decimal marks of the tables that were saved alike, for one that does not show its own."""
        if grid.delimiter not in (";", "\t"):
            return set()
        return self._marks.setdefault(grid.delimiter, set())


def interpret(grid: Grid, columns: Sequence[Column], others: bool, findings: Findings) -> Sheet:
    """The grid as a sheet of typed columns. It notes each problem and goes on, so one pass finds all."""
    problems, timescale = findings.problems, findings.timescale
    marks = findings.marks_of(grid)
    declared = {column.name: column for column in columns}
    positions = match_header(grid, columns, others, problems)
    cells = {name: grid.columns[index] for name, index in positions.items()}
    sheet = Sheet(grid.place, grid.rows, cells, problems, timescale)
    sheet.is_whole = all(column.name in cells for column in columns if column.required)
    stored = {
        name: grid.stored_numbers[at].tobytes() for name, at in positions.items() if at in grid.stored_numbers
    }
    asked = {name: (declared.get(name), stored.get(name)) for name in {**declared, **positions}}
    kept = _unchanged(grid.place, cells, asked, findings.typed or {})
    readings = {
        name: _readings(grid, positions[name], name, declared.get(name)) for name in cells.keys() - kept
    }
    shown = {name: set(reading.evidence) for name, reading in readings.items() if reading}
    shown |= {name: each.evidence for name, each in kept.items()}
    evidence = set[str]().union(*shown.values())
    marks |= evidence
    for name in asked:
        column, earlier = declared.get(name), kept.get(name)
        setting = len(sheet), grid.typed, grid.delimiter, set(evidence or marks), dict(vars(timescale))
        if earlier and earlier.setting == setting:
            earlier.put_in(sheet, name)
            continue
        if earlier and name in cells:
            readings[name] = _readings(grid, positions[name], name, column)
        doubts = len(findings.doubts)
        sheet.columns[name] = _typed(
            sheet, grid, name, column, readings.get(name), evidence or marks, findings
        )
        is_plain = not problems and len(findings.doubts) == doubts
        if findings.typed is not None and is_plain and vars(timescale) == setting[-1]:
            typed = sheet.columns[name], sheet._words.get(name)
            findings.typed[grid.place, name] = TypedColumn(
                cells.get(name), asked[name], setting, shown.get(name, set()), *typed
            )
    if not grid.typed:
        _note_footers(sheet, cells, findings)
    return sheet


def _unchanged(
    place: str, cells: Mapping[str, pa.Array], asked: Mapping[str, object], typed: TypedColumns
) -> dict[str, TypedColumn]:
    """The columns that an earlier reading had with the same cells, and was asked for in the same way."""
    earlier = {name: typed[place, name] for name in asked if (place, name) in typed}
    return {name: each for name, each in earlier.items() if each.is_of(cells.get(name), asked[name])}


def _typed(
    sheet: Sheet,
    grid: Grid,
    name: str,
    column: Column | None,
    reading: Readings | None,
    marks: set[str],
    findings: Findings,
) -> pa.Array:
    found = sheet._cells.get(name, pa.nulls(len(sheet), pa.string()))
    is_checked = bool(column) or findings.is_asked_for is None or findings.is_asked_for(name)
    if is_checked and pa.types.is_string(found.type) and not grid.typed:
        errors = to_numpy(pc.match_substring_regex(found, SPREADSHEET_ERROR), False)
        sheet.reject(errors, name, "that is a spreadsheet's error. Mend the cell, or clear it")
    if column and column.required and name in sheet:
        sheet.reject(blanks(found), name, "it needs a value")
    if reading:
        values, ambiguous = reading.settle(marks, grid.delimiter)
        if ambiguous.any() and not is_checked:
            return found
        sheet.reject(ambiguous, name, _AMBIGUOUS)
        if column:
            _reject_doubtful_times(sheet, column, found, reading, marks, grid.delimiter)
            return _declared_numbers(sheet, column, found, values, reading, findings.timescale)
        _note_lookalike_codes(sheet, name, found, findings)
        return number_array(values)
    if column:
        return _declared(sheet, column, found, grid.typed)
    typed = plain_array(found, grid.typed)
    if is_checked and not grid.typed:
        _note_stray_text(sheet, name, typed, findings)
    return typed


def _declared_numbers(
    sheet: Sheet, column: Column, cells: pa.Array, values: Floats, readings: Readings, timescale: Timescale
) -> pa.Array:
    """A declared numeric column, given the `values` of those of its cells that are plain numbers."""
    if readings.unreadable.any():
        values = _with_words(sheet, column, cells, values, readings, timescale)
        if column.words:
            readings = _set_words_aside(sheet, column.name, cells, values, readings)
    if column.kind == "date" and timescale.unit:
        _reject_numbered_dates(sheet, column, readings, values)
    is_early = readings.unreadable & (values < 0)
    if column.kind == "date" and column.minimum == 0 and is_early.any():
        if not column.clock:
            sheet.reject(is_early, column.name, BEFORE_THE_START)
        checked = to_numpy(_numbers(sheet, column, np.where(is_early, 0, values), readings))
        return to_arrow(np.where(is_early, values, checked), np.isnan(checked))
    return _numbers(sheet, column, values, readings)


def _reject_doubtful_times(
    sheet: Sheet, column: Column, cells: pa.Array, readings: Readings, marks: set[str], delimiter: str
) -> None:
    """Rejects 0830 on a clock, and 1.200 min where a point may mark thousands."""
    if not pa.types.is_string(cells.type):
        return

    def matching(pattern: str) -> Mask:
        found: Mask = to_numpy(pc.match_substring_regex(cells, pattern), False)
        return found

    if column.clock:
        sheet.reject(matching(_BARE_CLOCK) & (readings.point != 0), column.name, _NO_COLON)
    has_decimal_commas = marks == {","} or (not marks and delimiter == ";")
    if has_decimal_commas and readings.unreadable.any() and (column.kind == "duration" or column.words):
        shows_point = (matching(_SURE_DECIMAL_POINT) & readings.unreadable).any()
        if not shows_point:
            sheet.reject(matching(_POINT_AND_THREE) & readings.unreadable, column.name, _AMBIGUOUS)


def _note_lookalike_codes(sheet: Sheet, name: str, cells: pa.Array, findings: Findings) -> None:
    codes = " and ".join(lookalike_codes(cells))
    if codes:
        findings.doubts.append(
            f"{sheet.place}: {name} is read as numbers, also {codes}. "
            'If they are codes, end its title in "code".'
        )


def _note_stray_text(sheet: Sheet, name: str, cells: pa.Array, findings: Findings) -> None:
    stray = stray_text(cells, name)
    if stray.any() and findings.takes_words:
        row = int(stray.argmax())
        findings.doubts.append(
            f'{sheet.where(row)}: {name} is "{cells[row].as_py():.80}", so the whole column is text, '
            "although most of it is numbers."
        )
    elif stray.any():
        sheet.reject(stray & to_numpy(pc.match_substring_regex(cells, DASH), False), name, _DASH)
        sheet.reject(stray, name, _STRAY)


def _note_footers(sheet: Sheet, cells: Mapping[str, pa.Array], findings: Findings) -> None:
    columns = []
    for name, found in cells.items():
        typed = sheet.columns[name]
        if pa.types.is_string(typed.type):
            typed = found.cast(pa.string())
        elif found.null_count:  # A default has filled the blanks.
            typed = take(typed, np.where(blanks(found), -1, np.arange(len(found))))
        columns.append(typed)
    for row, what, is_sure in sorted(footers(columns))[:MAX_REPORTED]:
        if what != "a note":
            what += " of the others"
        if is_sure:
            # That its cells are blank or out of range follows from what it is.
            where = f"{sheet.where(row)}: "
            findings.problems[:] = [each for each in findings.problems if not each.startswith(where)]
            findings.problems.append(f"{where}this row is {what}. Remove it, or rename it if it is data.")
        else:
            findings.doubts.append(
                f"{sheet.where(row)}: this row is read as data, but looks like {what}. "
                "Remove it, or move it up."
            )


def match_header(grid: Grid, columns: Sequence[Column], others: bool, problems: list[str]) -> dict[str, int]:
    """The position of each column that is to be read, by the name that it gets."""
    declared = {squash(column.name): column.name for column in columns}
    titles = [squash(title) for title in grid.header]
    positions = {}
    for index, title in enumerate(titles):
        if title and (others or title in declared):
            if title in titles[:index]:
                problems.append(f'{grid.place}: the column "{grid.header[index]}" is there twice. Keep one.')
            else:
                positions[declared.get(title) or _tidy_name(grid.header[index])] = index
    spare = {title: text for title, text in zip(titles, grid.header, strict=True) if title not in declared}
    for column in columns:
        if column.name in positions:
            continue
        near = next((text for title, text in spare.items() if _resembles(title, column.name)), None)
        if near:
            problems.append(f'{grid.place}: the column "{near}" is not known. Did you mean "{column.name}"?')
        elif column.required:
            found = ", ".join(filter(None, grid.header)) or "none"
            problems.append(f'{grid.place}: the column "{column.name}" is missing. It has {found:.300}.')
    return positions


def _tidy_name(title: str) -> str:
    words = re.split(r"[\s_\-\u200b\ufeff]+", unicodedata.normalize("NFKC", title).casefold())
    return "_".join(filter(None, words))


@lru_cache(maxsize=4096)
def _resembles(title: str, name: str) -> bool:
    """A slip of the finger, or the name with a unit after it: ignoring such a column would lose data."""
    name = squash(name)
    if title.startswith((f"{name}(", f"{name}[")):
        return True
    if abs(len(title) - len(name)) > 1 or re.findall(r"\d+", title) != re.findall(r"\d+", name):
        return False
    return sorted(title) == sorted(name) or difflib.SequenceMatcher(None, title, name).ratio() > 0.85


def _readings(grid: Grid, index: int, name: str, column: Column | None) -> Readings | None:
    cells, stored_numbers = grid.columns[index], grid.stored_numbers.get(index)
    if column and column.kind in NUMERIC:
        return read_numbers(cells, stored_numbers)
    if column or grid.typed:
        return None
    return numeric_readings(cells, name, stored_numbers)


def _with_words(
    sheet: Sheet, column: Column, cells: pa.Array, values: Floats, readings: Readings, timescale: Timescale
) -> Floats:
    """The values, with those of the cells that are no plain number: no limit, a duration or a date."""
    if column.unlimited:
        values[to_numpy(pc.match_substring_regex(cells, _UNLIMITED), False)] = np.inf
    if column.kind not in TIMES:
        return values
    rows = np.flatnonzero(readings.unreadable & np.isnan(values))
    encoded = take(cells, rows).dictionary_encode()
    texts, codes = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
    times = np.full(len(texts), np.nan)
    causes: dict[str, list[int]] = {}
    try:
        dates = []
        if column.kind == "date":
            dates = timescale.dates(texts)
        dated = [code for code, date in enumerate(dates) if date]
        if dated:
            times[dated] = timescale.epochs(list(filter(None, dates)))
            why = "other cells of the column are dates. Write it as a date too"
            sheet.reject(np.isfinite(values) & (values != 0), column.name, why)
    except ValueError as error:
        sheet.reject_alike(rows, column.name, str(error))
        return values
    for code in np.flatnonzero(np.isnan(times)).tolist():
        try:
            if column.kind == "date":
                times[code] = timescale.moment(texts[code])
            else:
                times[code] = timescale.duration(texts[code], column.clock)
        except ValueError as error:
            causes.setdefault(str(error), []).append(code)
    causes.pop(NO_DURATION, None)  # The column's own description says more.
    for cause, failed in causes.items():
        sheet.reject_alike(rows[np.isin(codes, failed)], column.name, cause)
    values[rows] = times[codes]
    return values


def _reject_numbered_dates(sheet: Sheet, column: Column, readings: Readings, values: Floats) -> None:
    """Rejects a column of plain numbers that could all be today's dates in some program's own notation."""
    rows = np.flatnonzero(np.isfinite(values))
    if not rows.size or readings.unreadable[rows].any():
        return
    numbers = values[rows]
    for what, (low, high) in _DATE_NUMBERS.items():
        if low <= numbers.min() and numbers.max() <= high:
            is_round = what == _SERIALS and not (numbers % 60).any()  # As 43,200 minutes is, for 30 days.
            if not is_round:
                sheet.reject_alike(rows, column.name, _NUMBERED_DATE.format(what))


def _set_words_aside(
    sheet: Sheet, name: str, cells: pa.Array, values: Floats, readings: Readings
) -> Readings:
    is_word = readings.unreadable & np.isnan(values)
    initials = pc.utf8_slice_codeunits(cells.filter(to_arrow(is_word)), 0, 1)
    if not to_numpy(pc.ascii_is_alpha(initials), False).all():  # The pattern takes a millisecond to compile.
        is_word &= to_numpy(pc.match_substring_regex(cells, r"^\pL|\pL ?\("), False)
    sheet._words[name] = take(cells, np.where(is_word, np.arange(len(cells)), -1))
    return Readings(readings.point, readings.comma, readings.missing | is_word)


def _numbers(sheet: Sheet, column: Column, values: Floats, readings: Readings | None = None) -> pa.Array:
    """The values as a column, with the default for each that is not allowed. Such a cell is rejected."""
    allowed = _allowed(column, values)
    if readings:
        bad = ~allowed
        if not column.required:
            bad &= ~readings.missing
        sheet.reject(bad, column.name, f"it must be {_describe(column)}{_other_forms(column)}")
    default = np.nan if column.default is None else float(column.default)
    values = np.where(allowed, values, default)
    if column.kind == "integer":
        return number_array(values)
    return to_arrow(values, np.isnan(values))


def _allowed(column: Column, values: Floats) -> Mask:
    is_integer = column.kind == "integer"
    largest = MAX_WHOLE if is_integer else np.finfo(float).max
    low = -largest if column.minimum is None else column.minimum
    high = largest if column.maximum is None else column.maximum
    allowed = (values >= low) & (values <= high)
    if is_integer:
        allowed &= values == np.floor(values)
    if column.unlimited:
        allowed |= values == np.inf
    return allowed


def _describe(column: Column) -> str:
    noun = "a whole number" if column.kind == "integer" else "a number"
    if column.minimum is None and column.maximum is None:
        return noun
    if column.maximum is None:
        return f"{noun}, {column.minimum:,.15g} or more"
    if column.minimum is None:
        return f"{noun}, {column.maximum:,.15g} or less"
    return f"{noun} from {column.minimum:,.15g} to {column.maximum:,.15g}"


def _other_forms(column: Column) -> str:
    forms = {"duration": ", or a time such as 90 min or 1:30:00", "date": ", or a date such as 2026-01-05"}
    text = forms.get(column.kind, "")
    if column.unlimited:
        text += ', or "unlimited"'
    return text


def _declared(sheet: Sheet, column: Column, cells: pa.Array, typed: bool) -> pa.Array:
    """A declared column that is not numeric, or is absent."""
    if column.kind in NUMERIC:
        return _numbers(sheet, column, np.full(len(sheet), np.nan))
    texts = cells.cast(pa.string())
    if column.kind == "label" and typed:
        return plain_array(cells, typed=True)
    if column.kind == "label":
        values = inferred(texts)
        is_written_exactly = values.cast(pa.string()).equals(texts)
        return values if is_written_exactly else texts
    if column.kind == "boolean":
        texts = _choose(sheet, column.name, texts, _BOOLEANS)
    elif column.choices:
        texts = _choose(sheet, column.name, texts, {choice: choice for choice in column.choices})
    if column.default is not None:
        texts = pc.fill_null(texts, text_array([str(column.default)])[0])
    if column.kind == "boolean":
        return texts.cast(pa.bool_())
    return texts


def _bare(choice: str) -> str:
    """Textbooks write the choice sS as (s, S)."""
    return squash(re.sub(r"[()]|(?<!\d)[,;]", "", choice))


def _choose(sheet: Sheet, name: str, texts: pa.Array, meanings: Mapping[str, str]) -> pa.Array:
    choices = list(dict.fromkeys(meanings.values()))
    exact = {spelling: choices.index(choice) for spelling, choice in meanings.items()}
    loose = {_bare(spelling): index for spelling, index in exact.items()}
    encoded = texts.dictionary_encode()
    picks = [exact.get(text, loose.get(_bare(text), -1)) for text in encoded.dictionary.to_pylist()]
    chosen = np.array([*picks, -1], np.int32)[to_numpy(encoded.indices, -1)]
    if len(choices) < 3:
        why = f"it must be {' or '.join(choices)}."
    else:
        why = f"it must be one of {', '.join(choices)}."
    sheet.reject(
        (chosen < 0) & ~blanks(texts), name, lambda row: why + suggestion(texts[row].as_py(), choices)
    )
    return take(text_array(choices), chosen)
