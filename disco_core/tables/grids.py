"""A table as it was stored, before its columns are matched and its cells are given a meaning."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.errors import InputError
from disco_core.tables.arrays import (
    Indices,
    Mask,
    blanks,
    contiguous,
    positions,
    take,
    text_array,
    to_arrow,
    to_numpy,
)
from disco_core.tables.text import squash

MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
HEADER_ROWS = 50
"""A header is looked for in this many rows."""

KEEPS_TYPES = {b"disco.typed": b"1"}
"""Marks a Parquet file that disco wrote."""

INDEX_TITLE = "__index_level_"
"""With a number after it, the title under which a level of a DataFrame's unnamed index is kept."""

_PADDING = "\0 \t\r\n\xa0\u200b\u202f\u3000\ufeff"
_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Grid:
    """`columns` hold int64, float64, bool or trimmed text, with null for a blank. `rows` count from 1."""

    place: str
    header: list[str]
    columns: list[pa.Array]
    rows: Indices
    delimiter: str = ""
    typed: bool = False
    """Code made the table, so its text is text even if it looks like a number."""
    stored_numbers: Mapping[int, Mask] = field(default_factory=dict)
    """By column, the cells whose text was made from a number, and so has a decimal point."""
    warnings: Sequence[str] = ()
    """Doubts about the way it was read."""
    given_types: Sequence[pa.DataType] = ()
    """Of a table that code made, each column's type before it became one of the four."""

    def titles_beside(self, wanted: Collection[str]) -> list[str]:
        """The titles of the columns that hold something, and are not among the wanted (squashed) names."""
        return [
            title.strip()
            for title, column in zip(self.header, self.columns, strict=True)
            if squash(title) and squash(title) not in wanted and column.null_count < len(column)
        ]

    def untitled(self) -> list[str]:
        """The letters of the columns that hold something under no title. The first may be a row's number."""
        return [
            column_letters(index)
            for index, (title, column) in enumerate(zip(self.header, self.columns, strict=True))
            if index and not squash(title) and column.null_count < len(column)
        ]

    def without_index(self) -> Grid:
        """Without the columns that hold a DataFrame's unnamed index."""
        kept = [at for at, title in enumerate(self.header) if not title.startswith(INDEX_TITLE)]
        return replace(
            self, header=[self.header[at] for at in kept], columns=[self.columns[at] for at in kept]
        )

    def data_rows(self) -> Grid:
        """Without empty rows, and without the header that a report repeats on each page."""
        filled = np.zeros(len(self.rows), bool)
        repeats = np.full(len(self.rows), not self.typed and sum(map(bool, self.header)) > 1)
        for title, column in zip(self.header, self.columns, strict=True):
            filled |= ~blanks(column)
            if title.strip() and repeats.any():
                repeats &= positions(column.cast(pa.string()), text_array([title.strip()])) == 0
        filled &= ~repeats
        if filled.all():
            return self
        return replace(
            self,
            columns=[column.filter(to_arrow(filled)) for column in self.columns],
            rows=self.rows[filled],
            stored_numbers={index: stored[filled] for index, stored in self.stored_numbers.items()},
        )


def column_letters(index: int) -> str:
    """A, B, and so on to AA, as a spreadsheet names its columns."""
    letter = chr(ord("A") + index % 26)
    if index < 26:
        return letter
    return column_letters(index // 26 - 1) + letter


def find_header(rows: Iterable[Sequence[str]], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """The score and the index of the first row with the most wanted names, and then the most cells."""
    best, index = (0, 0), 0
    first_rows = [*itertools.islice(rows, HEADER_ROWS), ()]
    for number, (row, below) in enumerate(itertools.pairwise(first_rows)):
        names = set(map(squash, row[:MAX_COLUMNS])) - {""}
        score = len(names.intersection(wanted)), len(names) + _is_over_row_numbers(row, below)
        if score > best:
            best, index = score, number
    return best, index


def _is_over_row_numbers(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether it is a header as pandas and R write it, with no title over the rows' numbers."""
    if not 1 < len(row) == len(below):
        return False
    return not row[0] and below[0].isdigit() and all(any(map(str.isalpha, title)) for title in row[1:])


def check_size(place: str, rows: int, columns: int, size_bytes: int = 0) -> None:
    """Raises InputError for a table that is over a limit."""
    for amount, limit, unit in (
        (size_bytes, MAX_BYTES, "bytes"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise InputError(f"{place} has more than {limit:,} {unit}, which is the limit for a table.")


def text_columns(rows: Iterable[Sequence[str]], width: int) -> list[pa.Array]:
    """Turns rows into columns, a batch at a time. Short rows are padded, and long ones cut."""
    rows = iter(rows)
    chunks = [[text_array([])] for _ in range(width)]
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        for index, column in enumerate(chunks):
            column.append(text_array([row[index] if index < len(row) else "" for row in batch]))
    return [tidy(pa.concat_arrays(column)) for column in chunks]


def tidy(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column in one of a Grid's four types."""
    array = contiguous(column)
    if pa.types.is_dictionary(array.type):
        return take(tidy(array.dictionary), to_numpy(array.indices.cast(pa.int64()), -1))
    if pa.types.is_float64(array.type):
        values = to_numpy(array) + 0.0  # -0.0 becomes 0.0.
        return to_arrow(values, np.isnan(values))
    if pa.types.is_integer(array.type):
        return array.cast(pa.int64())
    if pa.types.is_boolean(array.type):
        return array
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type) or pa.types.is_null(array.type):
        # By way of text, a float32 of 0.95 is 0.95 and not 0.949999988.
        return tidy(array.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_duration(array.type):  # As text, it would be a count of some unit that nobody sees.
        micros = array.cast(pa.duration("us"), safe=False).cast(pa.int64()).to_pylist()
        texts = ["" if each is None else str(timedelta(microseconds=each)) for each in micros]
        return tidy(text_array(texts))
    return _tidy_text(array.cast(pa.string()))


def _tidy_text(array: pa.Array) -> pa.Array:
    array = pc.utf8_trim(array, _PADDING)
    characters = np.frombuffer(array.buffers()[2] or b"", np.uint8)
    if characters.max(initial=0) > 127 or re.search(b"\r", characters.data):
        # macOS spells é as two characters, and a line break in a cell is the same whatever its bytes.
        encoded = array.dictionary_encode()
        texts = [unicodedata.normalize("NFC", text) for text in encoded.dictionary.to_pylist()]
        texts = [text.replace("\xa0", " ") for text in texts]  # As text that is copied from a page has.
        array = pc.replace_substring_regex(text_array(texts), r"\r\n?", "\n").take(encoded.indices)
    empty = to_numpy(pc.binary_length(array), 0) == 0
    if empty.any():
        return take(array, np.where(empty, -1, np.arange(len(array))))
    return array


def read_parquet(path: Path) -> Grid:
    """The table in a Parquet file. Raises InputError if it is damaged or too large."""
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as handle:
            file = pq.ParquetFile(handle)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            size_bytes = sum(group.total_byte_size for group in groups)
            check_size(str(path), file.metadata.num_rows, file.metadata.num_columns, size_bytes)
            table = pq.ParquetFile(handle, read_dictionary=range(file.metadata.num_columns)).read()
        check_size(str(path), 0, 0, sum(_text_bytes(chunk) for column in table for chunk in column.chunks))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None
    table = table.select([i for i, name in enumerate(table.column_names) if INDEX_TITLE not in name])
    typed = KEEPS_TYPES.items() <= (table.schema.metadata or {}).items()
    return grid_of(str(path), table, typed=typed)


def _text_bytes(array: pa.Array) -> int:
    """The size of a column's texts, unpacked. One that is stored once may fill any number of rows."""
    if not pa.types.is_dictionary(array.type):
        return 0
    return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)


def collected(place: str, table: Any) -> Any:
    """A table with Arrow's stream, which may flow just once, as a pyarrow Table; any other as it is.

    Raises InputError for what is no table.
    """
    if isinstance(table, pa.Table | Mapping) or (hasattr(table, "columns") and hasattr(table, "items")):
        return table
    kind = f"{type(table).__module__.partition('.')[0]}.{type(table).__name__}".removeprefix("builtins.")
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(
            f"{place} is a {kind}; it must be a dict of lists, a DataFrame of pandas or Polars, a DuckDB "
            "relation, or another table with Arrow's stream interface."
        )
    try:
        return pa.RecordBatchReader.from_stream(table).read_all()
    except Exception as error:  # A lazy table runs its query now, and raises its own library's errors.
        raise InputError(f"{place} is a {kind}, which cannot be read as a table: {error}") from None


def grid_of(place: str, table: Any, typed: bool = True) -> Grid:
    """The grid of a pyarrow Table, a DataFrame, or a mapping from names to arrays or lists."""
    if isinstance(table, pa.Table):
        pairs = zip(table.column_names, table.columns, strict=True)
    else:
        pairs = table.items()
    header, columns, types = [], [], []
    for name, values in pairs:
        header.append(str(name))
        try:
            column = _arrow_column(values)
            types.append(column.type)
            columns.append(tidy(column))
        except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{place}: {name} must hold numbers, text or booleans ({error}).") from None
    lengths = set(map(len, columns))
    if len(lengths) > 1:
        raise InputError(f"{place}: the columns differ in length, from {min(lengths)} to {max(lengths)}.")
    rows = np.arange(1, max(lengths, default=0) + 1)
    return Grid(place, header, columns, rows, typed=typed, given_types=types)


def _arrow_column(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return pa.array(values.data, mask=np.ma.getmaskarray(values), from_pandas=True)
    if isinstance(values, np.ndarray | list | tuple | range):
        if len(values) and all(isinstance(value, str) for value in values):
            return text_array([str(value) for value in values])
        array = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind in "biuf":
            return to_arrow(array)
    return pa.array(values, from_pandas=True)
