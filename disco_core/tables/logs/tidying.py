"""Takes off what a spreadsheet adds to a log: a row of totals, and dots between thousands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.tables.grids import Grid
from disco_core.tables.logs.files import Cells
from disco_core.tables.logs.log import Account
from disco_core.tables.logs.moments import numbers_in
from disco_core.tables.logs.titles import CLOCK_WORDS, parse_title

_MOST_FOOTERS = 4
_FEWEST_SUMMED = 10
_FEWEST_WHOLE = 5


def tidied(cells: Cells, account: Account) -> Cells:
    """A row near a grid's end that sums up one of its columns is left out, with the rows after it."""
    tidy = Cells([_above_total(_without_thousands(grid)) for grid in cells.grids])
    if len(tidy) < len(cells):
        account.left_out["they sum up the rows above"] = len(cells) - len(tidy)
    return tidy


def _without_thousands(grid: Grid) -> Grid:
    """1.204 is over a thousand if the times have decimal commas, or if 275 and 980 stand beside it."""
    times = {
        at: column
        for at, (title, column) in enumerate(zip(grid.header, grid.columns, strict=True))
        if pa.types.is_string(column.type) and _is_about_time(title)
    }
    grouped = [at for at, column in times.items() if _may_have_thousands(column)]
    if not grouped:
        return grid
    has_commas = any(_count(column, r"^\d+,\d\d?$") for column in times.values())
    has_hundreds = any(_count(times[at], r"^[1-9]\d\d$") >= _FEWEST_WHOLE for at in grouped)
    if not (has_commas or has_hundreds):
        return grid
    columns = list(grid.columns)
    for at in grouped:
        columns[at] = pc.replace_substring(columns[at], ".", "")
    return replace(grid, columns=columns)


def _is_about_time(text: str) -> bool:
    title = parse_title(text)
    is_duration = title.is_waiting or title.is_serving or title.is_length
    return bool(title.phase or title.unit or is_duration or CLOCK_WORDS.intersection(title.words))


def _may_have_thousands(texts: pa.Array) -> bool:
    dotted = texts.filter(pc.match_substring(texts, "."))
    return 0 < len(dotted) == _count(dotted, r"^[1-9]\d{0,2}(\.\d{3})+$")


def _count(texts: pa.Array, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(texts, pattern)).as_py() or 0)


def _above_total(grid: Grid) -> Grid:
    for row in range(max(len(grid.rows) - _MOST_FOOTERS, _FEWEST_SUMMED), len(grid.rows)):
        if any(_is_total(column, row) for column in grid.columns):
            return replace(
                grid,
                columns=[column[:row] for column in grid.columns],
                rows=grid.rows[:row],
                stored_numbers={index: stored[:row] for index, stored in grid.stored_numbers.items()},
            )
    return grid


def _is_total(column: pa.Array, row: int) -> bool:
    last = numbers_in(column[row - _FEWEST_SUMMED : row + 1])
    if not last[-1] >= 0.99 * np.nansum(last[:-1]):  # This spares most columns a reading of all their cells.
        return False
    numbers = numbers_in(column[: row + 1])
    above = numbers[:row]
    if (above < 0).any() or np.count_nonzero(above > 0) < _FEWEST_SUMMED:
        return False
    return bool(np.isclose(numbers[row], np.nansum(above), rtol=1e-3))
