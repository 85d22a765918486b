"""What a column should hold, and how a column that nobody described gets its type."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.tables.arrays import Mask, blanks, positions, to_arrow, to_numpy
from disco_core.tables.conventions import Kind
from disco_core.tables.numbers import DASH, Floats, Readings, read_numbers

MAX_WHOLE = 2**53
"""Floats count in ones up to here."""

SPREADSHEET_ERROR = r"^#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|###+)$"
_CODE = r"^(0\d+|\d{16,})$"
_LETTERED_CODE = r"^(\d+\pL|\pL+[-_]?\d\S*)$"
_THINGS = (
    "part|item|article|material|product|sku|serial|model|drawing|account|order|lot|batch|job|stock|ref"
    "|catalog|catalogue|customer|supplier|vendor|invoice|artikel|teile?"
)
_NAMES = re.compile(
    rf"(?<!per_)(code|nummer|(?<![^_])(id|name|key))$"
    rf"|(?<![^_])({_THINGS})_?(id|name|key|no\.?|nr\.?|num|number|#)$|^(gl_account|cost_cent(er|re)|phone)$"
    r"|^(part|item|article|material|product|sku|version|revision|ref|zip|ean|upc|gtin|isbn)$"
)
_WHOLE = r"^-?\d+(\.0)?$"
_SAMPLE_CELLS = 100
_CODE_SAMPLE_CELLS = 100_000

TIMES = ("duration", "date")
NUMERIC = ("number", "integer", *TIMES)


@dataclass(frozen=True)
class Column:
    """A column that a reader asks for. Its name and its choices match in any case and spacing.

    A required column must exist and have no blanks. In any other, a blank stands for `default`.
    `minimum` and `maximum` are themselves allowed.
    A "label" is text, unless each of its cells is written exactly as a number or a boolean would be.
    A "duration" is a number of the experiment's time units, and may be written as 90 min or 1:30:00.
    A "date" is a moment, as the time since epoch 0: a date, a time of day on the start's day, or a duration.
    With `unlimited`, a cell of any numeric kind may say "inf" or "unlimited", and gives infinity.
    With `words`, one that starts with a letter or holds a call, f(x), counts as blank; `Sheet.words` has it.
    With `clock`, a duration goes with times of day, so 24:00 is hours and minutes whatever the unit. A date
    with `clock` may be spelt as one before the start although its `minimum` is 0, and is then below 0.
    """

    name: str
    kind: Kind = "text"
    required: bool = True
    default: str | float | None = None
    choices: Sequence[str] = ()
    minimum: float | None = None
    maximum: float | None = None
    unlimited: bool = False
    words: bool = False
    clock: bool = False


def numeric_readings(cells: pa.Array, name: str, stored_numbers: Mask | None = None) -> Readings | None:
    """The column's numbers; None unless it holds nothing else. 007 and 16 digits or more are codes.

    Under a title that says so, such as part_code, all but plain whole numbers are codes too.
    """
    if pa.types.is_floating(cells.type):
        return read_numbers(cells)
    if not pa.types.is_string(cells.type):
        return None
    if read_numbers(cells[:_SAMPLE_CELLS]).unreadable.any():
        return None
    readings = read_numbers(cells, stored_numbers)
    is_text = readings.unreadable.any() or readings.missing.all()
    if is_text or pc.any(pc.match_substring_regex(cells, _CODE)).as_py():
        return None
    if _NAMES.search(name):
        given = cells.filter(to_arrow(~readings.missing)).unique()
        is_whole = pc.all(pc.match_substring_regex(given, _WHOLE)).as_py()
        if not is_whole or len(given) > len(np.unique(readings.point[~readings.missing])):
            return None
    return readings


def lookalike_codes(cells: pa.Array) -> list[str]:
    """Cells that suggest codes among numbers: 12.10 beside 12.1, or nothing but the likes of 1E5."""
    if not pa.types.is_string(cells.type):
        return []
    texts = cells[:_CODE_SAMPLE_CELLS].drop_null().unique()
    if pc.all(pc.match_substring_regex(texts, r"^\d+E\d+$")).as_py():
        return list(texts[:2].to_pylist())
    padded = texts.filter(pc.match_substring_regex(texts, r"^\d+\.\d*[1-9]0+$"))
    bare = pc.utf8_rtrim(padded, "0")
    twins = np.flatnonzero(positions(bare, texts) >= 0)[:1].tolist()
    return [each[twin].as_py() for twin in twins for each in (padded, bare)]


def stray_text(cells: pa.Array, name: str) -> Mask:
    """The words that keep a column of mostly numbers from being numbers.

    A column has none if its title says that it holds names, or if it holds codes, such as 1, 2, 2b.
    """
    is_open = pa.types.is_string(cells.type) and not _NAMES.search(name)
    if is_open and _mostly_numbers(cells[:_SAMPLE_CELLS], read_numbers(cells[:_SAMPLE_CELLS])):
        readings = read_numbers(cells)
        has_codes = pc.any(pc.match_substring_regex(cells, f"{_CODE}|{_LETTERED_CODE}")).as_py()
        has_numbers = (~readings.unreadable & ~readings.missing).any()
        if has_numbers and _mostly_numbers(cells, readings) and (readings.evidence or not has_codes):
            return readings.unreadable
    return np.zeros(len(cells), bool)


def _mostly_numbers(cells: pa.Array, readings: Readings) -> bool:
    """A dash counts for neither side, since it stands for a zero or a blank."""
    counted = ~to_numpy(pc.match_substring_regex(cells, DASH), False)
    return bool(2 * (readings.unreadable & counted).sum() <= (~readings.missing & counted).sum())


def number_array(values: Floats) -> pa.Array:
    """The values as a column, of integers if all are whole: a spreadsheet cannot tell 2 from 2.0."""
    if ((values == np.floor(values)) & (np.abs(values) <= MAX_WHOLE)).all():
        return to_arrow(values.astype(np.int64))
    return to_arrow(values, np.isnan(values))


def plain_array(cells: pa.Array, typed: bool) -> pa.Array:
    """A column that is not read as numbers. NumPy has blanks only for floats, so blanks make floats."""
    if pa.types.is_string(cells.type) and not typed:
        if cells.null_count == len(cells):
            return pa.nulls(len(cells), pa.float64())
        if pc.all(pc.match_substring_regex(cells, "^(?i:true|false)$")).as_py():
            cells = cells.cast(pa.bool_())
    if cells.null_count and (pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type)):
        return to_arrow(to_numpy(cells), blanks(cells))
    return cells


def inferred(cells: pa.Array, name: str = "") -> pa.Array:
    """The column as it would be read from a clean CSV file."""
    readings = numeric_readings(cells, name)
    if not readings:
        return plain_array(cells, typed=False)
    values, _ = readings.settle((), ",")
    return number_array(values)
