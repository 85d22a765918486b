"""Recorded tables: Parquet parts, written as the run goes, and read back in one canonical order.

That order is (epoch, node, order of recording). How the rows fall into parts depends on the workers and
the checkpoints, so a table's hash is a sum over its rows, each hashed with its node and number.
"""

from __future__ import annotations

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.errors import ModelError
from disco_core.kernel.output.rows import Entry, RowBuffer
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.records import Damaged, checksum

_ORDER = [("epoch", "ascending"), ("node", "ascending"), ("_row", "ascending")]
_SMALL_BYTES = 1 << 14
Words = NDArray[np.uint64]


class Part(msgspec.Struct, frozen=True):
    table: str
    key: str
    checksum: str
    rows: int
    row_hash: int
    first_epoch: float
    layouts: list[tuple[str, ...]]  # The columns, in each order that the model gave them.
    types: dict[str, str]


def write_parts(
    store: BlobStore, fingerprint: str, buffer: RowBuffer, nodes: Sequence[str], *, durable: bool
) -> list[Part]:
    """Empties the buffer into one new part for each table."""
    chunks: dict[str, list[tuple[tuple[str, ...], pa.Table]]] = defaultdict(list)
    for (table, columns, has_arrays), entries in buffer.take().items():
        try:
            chunks[table].append((columns, _chunk(columns, has_arrays, entries, nodes)))
        except (OverflowError, pa.ArrowException, UnicodeError) as error:
            raise ModelError(f'Table "{table}" cannot hold a value that was recorded: {error}.') from None
    parts = []
    for table, pieces in chunks.items():
        rows = pa.concat_tables([piece for _, piece in pieces], promote_options="permissive").sort_by(_ORDER)
        key = keys.rows(fingerprint, f"{secrets.token_hex(12)}.parquet")
        data = _to_parquet(rows)
        store.put(key, data, durable=durable)
        types = {field.name: str(field.type) for field in rows.schema}
        row_hash = sum(_row_hash(piece) for _, piece in pieces) % 2**64
        layouts = [columns for columns, _ in pieces]
        parts.append(
            Part(table, key, checksum(data), len(rows), row_hash, rows["epoch"][0].as_py(), layouts, types)
        )
    return parts


def _to_parquet(rows: pa.Table) -> bytes:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    is_large = rows.get_total_buffer_size() > _SMALL_BYTES  # For a few rows, these cost more than they save.
    pq.write_table(rows, sink, use_dictionary=is_large, write_statistics=is_large)
    data: bytes = sink.getvalue().to_pybytes()
    return data


def _chunk(
    columns: tuple[str, ...], has_arrays: bool, entries: list[Entry], nodes: Sequence[str]
) -> pa.Table:
    node, row, epoch, *values = zip(*entries, strict=True)
    counts = np.ones(len(entries), np.int64)
    if has_arrays:
        counts[:] = [
            next(len(value) for value in entry if isinstance(value, np.ndarray)) for entry in entries
        ]
        values = [np.concatenate(list(map(_spread, column, counts))) for column in values]  # type: ignore[misc]
    used, codes = np.unique(node, return_inverse=True)
    chunk = {
        "node": pa.array([nodes[index] for index in used]).take(np.repeat(codes, counts)),
        "epoch": np.repeat(epoch, counts),
        "_row": np.repeat(row - (counts.cumsum() - counts), counts) + np.arange(counts.sum()),
    }
    return pa.table(chunk | dict(zip(columns, map(_widened, values), strict=True)))


def _spread(value: Any, count: Any) -> NDArray[Any]:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str | bytes):
        return np.full(count, value, object)
    return np.full(count, value)


def _widened(values: Any) -> pa.Array:
    array = pa.array(values)
    if array.type in (pa.int64(), pa.float64()):
        return array
    if pa.types.is_integer(array.type):
        return array.cast(pa.int64())
    if pa.types.is_floating(array.type):
        return array.cast(pa.float64())
    return array


def _row_hash(rows: pa.Table) -> int:
    """Ignores blanks, the order of columns, and whether a whole number is stored as a float."""
    hashes = np.zeros(len(rows), np.uint64)
    for name in rows.column_names:
        column = rows[name].combine_chunks()
        if column.null_count == 0:
            hashes += _mix(_words(column) ^ _name_word(name))
        elif column.null_count < len(column):
            is_valid = column.is_valid().to_numpy(zero_copy_only=False)
            hashes[is_valid] += _mix(_words(column.drop_null()) ^ _name_word(name))
    return int(_mix(hashes).sum())


def _words(column: pa.Array) -> Words:
    if pa.types.is_string(column.type) or pa.types.is_binary(column.type):
        encoded = column.dictionary_encode()
        words = np.array([_text_word(text) for text in encoded.dictionary.to_pylist()], np.uint64)
        return words[np.asarray(encoded.indices, np.intp)]
    values = column.to_numpy(zero_copy_only=False)
    floats = values.astype(np.float64)
    words = np.where(np.isnan(floats), np.nan, floats).view(np.uint64)
    if values.dtype == np.int64:
        return np.where(abs(floats) > 2**53, values.view(np.uint64), words)
    return words


@lru_cache(maxsize=1024)
def _name_word(name: str) -> np.uint64:
    return np.uint64(_text_word(name))


def _text_word(text: str | bytes) -> int:
    if isinstance(text, str):
        text = text.encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())


def _mix(words: Words) -> Words:
    """The finalizer of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def schema_of(parts: Sequence[Part]) -> pa.Schema:
    """The one schema that holds all parts of a table. Raises ModelError if there is none."""
    layouts = sorted(
        {layout for part in parts for layout in part.layouts}, key=lambda names: (-len(names), names)
    )
    fields = {}
    for name in dict.fromkeys(["node", "epoch", "_row", *(name for layout in layouts for name in layout)]):
        types = {part.types.get(name, "null") for part in parts} - {"null"}
        if len(types) > 1 and types != {"int64", "double"}:
            raise ModelError(
                f'Column "{name}" of table "{parts[0].table}" mixes {" and ".join(sorted(types))}.'
            )
        fields[name] = pa.type_for_alias(min(types, default="null"))
    return pa.schema(fields)


def read_part(store: BlobStore, part: Part) -> bytes:
    try:
        data = store.get(part.key)
    except KeyError:
        raise Damaged(f'Recorded rows of table "{part.table}" are missing: {part.key}.') from None
    if checksum(data) != part.checksum:
        raise Damaged(f'Recorded rows of table "{part.table}" are damaged: {part.key}.')
    return data


def merge_parts(store: BlobStore, parts: Sequence[Part]) -> Iterator[pa.Table]:
    """A table's rows in canonical order, holding only a few parts in memory at a time."""
    import pyarrow.parquet as pq

    schema, parts = schema_of(parts), sorted(parts, key=lambda part: part.first_epoch)
    waiting = schema.empty_table()
    for part, next_epoch in zip(parts, [*(part.first_epoch for part in parts[1:]), np.inf], strict=True):
        data = read_part(store, part)
        rows = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=len(data) > _SMALL_BYTES)
        if len(parts) == 1 and rows.schema == schema:  # A part was sorted as it was written.
            yield rows.drop_columns("_row")
            return
        columns = []
        for field in schema:
            if field.name in part.types:
                columns.append(rows[field.name].cast(field.type, safe=False))
            else:
                columns.append(pa.nulls(len(rows), field.type))
        waiting = pa.concat_tables([waiting, pa.table(columns, schema)]).sort_by(_ORDER)
        ready = int(np.searchsorted(waiting["epoch"].to_numpy(), next_epoch))
        if ready:
            yield waiting.slice(0, ready).drop_columns("_row")
            waiting = waiting.slice(ready)
