"""Rows that a report adds to its data: totals and other statistics, and notes at the end."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.tables.arrays import Indices, Mask, blanks, text_array, to_numpy
from disco_core.tables.numbers import Floats

_MAX_SEARCHED_ROWS = 100_000
"""Of a longer table, only this many rows at the end are searched."""
_MAX_FOOTERS = 200
_FEW_BYTES = 8192

_SUMS = "totals?|totale[ns]?|totaal|totalt|sum|summe|summa|somme|suma|som|gesamt|gesamtsumme|gesamtergebnis"
_STATISTICS: dict[str, tuple[str, Sequence[Callable[[Floats], Any]]]] = {
    "a total": (
        f"{_SUMS}|subtotals?|overall|zwischensumme|ergebnis|razem|łącznie|ogółem|celkem|összesen|yhteensä"
        "|toplam|σύνολο|итого|всего|合計|合计|总计|總計|합계",
        [np.sum],
    ),
    "an average": (
        "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde?|среднее|平均",
        [np.mean],
    ),
    "a median": ("median", [np.median]),
    "a minimum": ("min|minimum", [np.min]),
    "a maximum": ("max|maximum", [np.max]),
    "a count": ("count|anzahl", [len]),
    "a deviation": (
        r"std|st\.?d?\.? ?dev|standard deviation",
        [np.std, lambda each: np.std(each, ddof=len(each) > 1)],
    ),
}
_ANY_STATISTIC = rf"(?i)(^|[^\pL\pN_])({'|'.join(words for words, _ in _STATISTICS.values())})($|[^\pL\pN_])"
_SURELY_NO_NAME = re.compile(
    rf"(grand |sub-?|weighted |overall )?({_SUMS}|average|avg|mean)\W*", re.IGNORECASE
)
_STAMP = re.compile(
    r"\W*(\w+ ){0,2}(exported|generated|printed|created|downloaded|extracted|prepared|updated|refreshed"
    r"|run|data|exportiert|erstellt|gedruckt|exporté|généré|imprimé|exportado|generado)"
    r"( (on|at|by|from|as of|am|von|le|el)\b|:)"
    r"|\W*(page \d+ (of|/) \d+|end of (report|file|data|list)|\d+ (rows?|records?)\b)",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"[*©†]|(\w+ )?(sources?|notes?|quelle|stand|filters?|date|user|report|rows|records|author) ?:"
    r"|page \d|as of "
    r"|.*\b(confidential|copyright)\b|.*[^\W\d]{2}:? (\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4})\b",
    re.IGNORECASE,
)
_PROSE = re.compile(r"(\S+ ){4}")


class Footer(NamedTuple):
    """A row, by its index, that is or may be no data; and what it is then."""

    row: int
    what: str
    is_sure: bool


def footers(columns: Sequence[pa.Array]) -> Iterator[Footer]:
    """The footers among typed columns in file order. A name alone does not tell: a vertex may be "Total"."""
    texts = [column for column in columns if pa.types.is_string(column.type)]
    if not texts or len(texts[0]) < 2:
        return
    numbers = [column for column in columns if column.type in (pa.int64(), pa.float64())]
    notes = list(_notes(texts[0], columns))
    yield from notes
    end = len(texts[0]) - len(notes)
    start = max(0, end - _MAX_SEARCHED_ROWS)
    named = False
    for labels in texts:
        is_first = labels is texts[0]
        first = start if is_first else end - 1  # Of the other columns, only the last row is searched.
        rows = first + np.flatnonzero(_names_a_statistic(labels[first:end]))
        is_data = np.arange(len(labels)) < end
        is_data[rows] = False
        if len(rows) <= _MAX_FOOTERS and is_data.any():
            for row in rows.tolist():
                footer = _statistic(labels[row].as_py(), row, numbers, is_data)
                if footer and (is_first or (footer.is_sure and footer.what == "a total")):
                    yield footer
                    named = True
    if not (named or start) and _sums_up(end - 1, numbers):
        yield Footer(end - 1, "a total", is_sure=False)


def _names_a_statistic(labels: pa.Array) -> Mask:
    """Which of the labels hold a word such as "total"."""
    if labels.nbytes > _FEW_BYTES:
        return _matches(labels)
    return _matches_of_few(tuple(label or "" for label in labels.to_pylist()))


@lru_cache(maxsize=256)
def _matches_of_few(labels: tuple[str, ...]) -> Mask:
    """Compiling the pattern is most of the work, and a search or a sweep reads the same labels often."""
    return _matches(text_array(labels))


def _matches(labels: pa.Array) -> Mask:
    return to_numpy(pc.match_substring_regex(labels, _ANY_STATISTIC), False)


def _sums_up(row: int, numbers: Sequence[pa.Array]) -> bool:
    """Whether a row, whatever its name, holds the exact sum of several rows in each of several columns."""
    filled = [to_numpy(column[: row + 1]).astype(float) for column in numbers if column[row].is_valid]
    return len(filled) > 1 and all(
        np.count_nonzero(each[:row] > 0) > 2 and np.isclose(each[row], np.nansum(each[:row]), 1e-9, 0)
        for each in filled
    )


def _notes(labels: pa.Array, columns: Sequence[pa.Array]) -> Iterator[Footer]:
    """The last rows, as far as they are remarks, and unlike the first row in that."""
    first = labels[0].as_py() or ""
    is_full = sum(column[0].is_valid for column in columns) > 1
    for row in range(len(labels) - 1, max(0, len(labels) - _MAX_FOOTERS), -1):
        label = labels[row].as_py() or ""
        filled = [column for column in columns if column[row].is_valid]
        is_stamp, is_note, is_prose = (
            bool(each.match(label) and not each.match(first)) for each in (_STAMP, _NOTE, _PROSE)
        )
        if is_stamp and len(filled) <= 2 and all(pa.types.is_string(column.type) for column in filled):
            yield Footer(row, "a note", is_sure=True)
        elif len(filled) == 1 and (is_note or (is_prose and is_full)):
            yield Footer(row, "a note", is_sure=is_note and is_full)
        else:
            return


def _statistic(label: str, row: int, numbers: Sequence[pa.Array], is_data: Mask) -> Footer | None:
    """The footer that a row is, if its label names a statistic and its numbers bear that out."""
    what = next(
        (what for what, (words, _) in _STATISTICS.items() if re.search(rf"(?i)\b({words})\b", label)),
        "a total",
    )
    is_last = not is_data[row:].any()
    is_bare = bool(_SURELY_NO_NAME.fullmatch(label))
    if not is_last and what != "a total":
        return None
    filled = [to_numpy(column).astype(float) for column in numbers if column[row].is_valid]
    filled = [values for values in filled if np.isfinite(values[row])]
    verdicts = [
        [_agrees(values[row], values[group], what) for values in filled] for group in _groups(row, is_data)
    ]
    if is_bare:
        agrees = any(any(each) for each in verdicts)
    else:  # A name such as "Max" or "Total Wine" needs all its numbers to agree.
        agrees = any(each and all(each) for each in verdicts)
    if agrees:
        is_telling = is_bare or (is_data.sum() > 1 and (what == "a total" or any(map(_varies, filled))))
        if is_telling:
            return Footer(row, what, is_sure=True)
        return None
    if is_bare and is_last:
        return Footer(row, what, is_sure=not filled and any(not blanks(column).all() for column in numbers))
    return None


def _groups(row: int, is_data: Mask) -> Iterator[Indices]:
    """The rows that a row may sum up: all the data, or what lies between it and the last such row."""
    yield np.flatnonzero(is_data)
    others = np.flatnonzero(~is_data[:row])
    previous = others.max(initial=-1)
    since = np.arange(previous + 1, row)
    if len(since) > 1:
        yield since


def _agrees(shown: float, values: Floats, what: str) -> bool:
    """Whether a value is the statistic of the others, once it or they have been rounded for display."""
    values = values[np.isfinite(values)]
    if not len(values) or not shown:
        return False
    for statistic in _STATISTICS[what][1]:
        exact = float(statistic(values))
        if abs(shown - exact) <= _tolerance(shown, exact, values, what):
            return True
    return False


def _tolerance(shown: float, exact: float, values: Floats, what: str) -> float:
    """How far rounding can have moved a statistic."""
    if what in ("a minimum", "a maximum", "a count"):
        return 0
    error_of_values = _step(values) / 2
    if what == "a total":
        error_of_values *= len(values)
    slack = _step(np.array([shown])) / 2 + min(error_of_values, 0.05 * abs(exact))
    return max(slack, 1e-3 * abs(exact))


def _step(values: Floats) -> float:
    """The unit of the last decimal that the values show."""
    return next((10.0**-digits for digits in range(9) if (values.round(digits) == values).all()), 0)


def _varies(values: Floats) -> bool:
    return bool(np.nanmin(values) < np.nanmax(values))
