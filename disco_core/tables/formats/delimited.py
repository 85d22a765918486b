"""CSV and TSV files, as spreadsheets, databases and editors write them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from disco_core.errors import InputError
from disco_core.tables.arrays import text_array
from disco_core.tables.formats.decoding import decode
from disco_core.tables.formats.writing import unguarded
from disco_core.tables.grids import HEADER_ROWS, Grid, check_size, find_header, text_columns, tidy

# The first wins a tie. In a file of one column that is the tab, which is least likely to split a name.
_DELIMITERS = "\t,;|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_CHARACTERS = 100_000
_STATE_IT = 'Or name its code page in the experiment, as in "encoding: cp1250" or "encoding: cp1252".'


def read_delimited(path: Path, wanted: Collection[str], encoding: str | None = None) -> Grid:
    """Reads a file with the delimiter and the header that give the most of the wanted (squashed) names."""
    check_size(str(path), 0, 0, path.stat().st_size)
    notices: list[str] = []
    text = decode(path.read_bytes(), str(path), encoding, notices)
    warnings = [f"{notice} {_STATE_IT}" for notice in notices]
    has_guards = "'" in text
    declared = _DECLARED_DELIMITER.match(text)
    sample = text[:_SAMPLE_CHARACTERS]
    candidates = list(_DELIMITERS)
    if declared and declared[1] not in '" ':
        candidates = [declared[1]]
    headers = {each: find_header(_records(sample, each), wanted) for each in candidates}
    delimiter = max(headers, key=lambda each: _merit(sample, each, *headers[each]))
    lines = io.StringIO(sample, newline="")
    records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    header_row = headers[delimiter][1] + 1
    header = next(itertools.islice(records, header_row - 1, None), [])
    if not any(header):
        raise InputError(f"{path} has no header in its first {HEADER_ROWS} rows.")
    check_size(str(path), max(text.count("\n"), text.count("\r")) - header_row, len(header))
    body = pa.py_buffer(text.encode())[len(sample[: lines.tell()].encode()) :]
    del text
    columns = _regular_columns(body, delimiter, len(header))
    if columns is None:
        checked = _checked_records(path, str(body, "utf-8"), delimiter, header, header_row)
        columns = text_columns(checked, len(header))
    if has_guards:
        header = unguarded(text_array(header)).to_pylist()
        columns = list(map(unguarded, columns))
    rows = np.arange(len(columns[0])) + header_row + 1
    return Grid(str(path), header, columns, rows, delimiter, warnings=warnings)


def _merit(sample: str, delimiter: str, score: tuple[int, int], row: int) -> tuple[int, int, int]:
    """Titles are words. Without that, a row of numbers with decimal commas could pass for a wider header."""
    header = next(itertools.islice(_records(sample, delimiter), row, None), [])
    return score[0], sum(any(map(str.isalpha, title)) for title in header), score[1]


def _records(text: str, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _regular_columns(body: pa.Buffer, delimiter: str, width: int) -> list[pa.Array] | None:
    """Arrow's fast reader, for a body whose rows are all full and whose quotes are all in order."""
    mark = f"\\x{{{ord(delimiter):x}}}"
    cell = rf'(?:"(?:[^"]|"")*"|[^"\r\n{mark}]*)'
    whole = pa.Array.from_buffers(pa.large_string(), 1, [None, pa.py_buffer(np.array([0, len(body)])), body])
    well_formed = rf"\A{cell}(?:[\r\n{mark}]{cell})*\z"
    if re.search(b'"', body) and not pc.match_substring_regex(whole, well_formed)[0].as_py():
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pa.csv.read_csv(
            body,
            pa.csv.ReadOptions(column_names=names, use_threads=False),
            pa.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except ValueError:
        return None
    return [tidy(column) for column in table.columns]


def _checked_records(
    path: Path, body: str, delimiter: str, header: list[str], header_row: int
) -> Iterator[list[str]]:
    # Columns that were aligned by hand have spaces after a closing quote, which the strict reader refuses.
    body = re.sub(rf'(?<![^\r\n{re.escape(delimiter)}]) *("(?:[^"]++|"")*+") *', r"\1", body)
    problems = []
    short = []  # The rows that have too few cells.
    row = last = header_row
    try:
        for record in _records(body, delimiter, strict=True):
            row += 1
            is_comment = len(record) == 1 < len(header) and record[0].startswith("# ")
            if is_comment:
                record = []
            yield record
            if not "".join(record).strip():
                continue
            last = row
            if len(record) < len(header):
                short.append(row)
            elif "".join(record[len(header) :]).strip():
                problems.append(
                    f"{path}, row {row}: there are {len(record)} cells under a header of {len(header)}. "
                    f"Put quotes around a value that holds {delimiter!r}."
                )
    except csv.Error as error:
        problems.append(f"{path}, row {row + 1}: a quote is not closed, or a cell is too long ({error}).")
    # Some programs leave out the blanks at the end of a row, but not in the last row alone.
    if short == [last] and last > header_row + 2:
        problems.append(
            f"{path}, row {last}: this row alone has fewer cells than the header. "
            "Remove it if it is a footer, or complete it if it was cut off."
        )
    if problems:
        raise InputError(*problems[:20])
