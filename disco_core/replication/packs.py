"""The format of stored results. A pack holds the results of consecutive replications of one variant.

It has two tables, one with a row for each result and one with a row for each metric of each. A table has a
column for each field of its record, by name, so a new field needs only a default. A column states each
distinct value once: the dependencies, the environment and a metric's keys cost the same for any number.
Sketches are the bulk of a result, and lie end to end in a form that compresses well.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import compress, repeat
from operator import attrgetter, is_
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result
from disco_core.storage.records import pack, unpack

_FORMAT, _VERSION = "result", 2
_CODEC = "zstd"
_LEAST_COMPRESSED_BYTES = 2048
_SKETCH_ENTRY_BYTES = 16
_encode = msgspec.msgpack.encode


class _Column(msgspec.Struct, array_like=True):
    """The list of distinct values, and each row's place in it: none if all rows agree, or no two do."""

    values: msgspec.Raw
    places: list[int] = []


class _Table(msgspec.Struct):
    rows: int
    columns: dict[str, _Column]


class _Pack(msgspec.Struct):
    results: _Table
    metrics: _Table
    metric_names: _Column
    metric_owners: _Column
    """Each metric's row in `results`."""
    sketch_sizes: _Column
    sketches: bytes


class _Body(msgspec.Struct, array_like=True):
    codec: str | None
    size: int
    data: bytes


def encode_pack(results: Sequence[Result]) -> bytes:
    """The blob that holds these results."""
    # By name, so that like values lie together and compress.
    owners_by_name: dict[str, list[int]] = defaultdict(list)
    for row, result in enumerate(results):
        for name in result.metrics:
            owners_by_name[name].append(row)
    names: list[str] = []
    owners: list[int] = []
    metrics: list[Metric] = []
    for name, rows in sorted(owners_by_name.items()):
        names += [name] * len(rows)
        owners += rows
        metrics += [results[row].metrics[name] for row in rows]
    sketches = [metric.sketch for metric in metrics]
    content = _Pack(
        _table(results, Result, leave_out=("metrics", "key")),
        _table(metrics, Metric, leave_out=("sketch",)),
        _column(names, str),
        _column(owners, int),
        _column(list(map(len, sketches)), int),
        _encode_sketches(sketches),
    )
    return pack(_FORMAT, _VERSION, _compressed(_encode(content)))


def decode_pack(data: bytes, keys: Sequence[str]) -> list[Result]:
    """The results in a blob, each with one of `keys`. They share what they agree in. Raises Damaged."""
    body = unpack(_FORMAT, _VERSION, data, _Body)
    plain = body.data
    if body.codec:
        plain = pa.decompress(body.data, body.size, body.codec, asbytes=True)
    content = msgspec.msgpack.decode(plain, type=_Pack)
    names = _values(content.metric_names, str, content.metrics.rows)
    owners = _values(content.metric_owners, int, content.metrics.rows)
    metrics: list[dict[str, Metric]] = [{} for _ in range(content.results.rows)]
    sketches = _decode_sketches(content.sketches, _values(content.sketch_sizes, int, content.metrics.rows))
    records = _records(content.metrics, Metric, sketch=sketches)
    for name, owner, metric in zip(names, owners, records, strict=True):
        metrics[owner][name] = metric
    return _records(content.results, Result, metrics=metrics, key=keys)


def decode_unpacked(data: bytes, key: str) -> Result:
    """A result as the releases before packs stored it. Raises Damaged."""
    return msgspec.structs.replace(unpack(_FORMAT, 1, data, Result), key=key)


def _compressed(data: bytes) -> _Body:
    if len(data) >= _LEAST_COMPRESSED_BYTES:
        smaller = pa.compress(data, _CODEC, asbytes=True)
        if len(smaller) < len(data):
            return _Body(_CODEC, len(data), smaller)
    return _Body(None, len(data), data)


def _encode_sketches(sketches: list[bytes]) -> bytes:
    """Each code as the step from the last; then the first byte of every entry, the second, and so on."""
    entries = np.frombuffer(bytearray().join(sketches), "<i8").reshape(-1, 2)
    entries[1:, 0] = np.diff(entries[:, 0])
    return entries.view(np.uint8).T.tobytes()


def _decode_sketches(data: bytes, sizes: list[int]) -> list[bytes]:
    sketches = [b""] * len(sizes)
    if not data:
        return sketches
    entries = np.frombuffer(data, np.uint8).reshape(_SKETCH_ENTRY_BYTES, -1).T.copy()
    codes = entries.view("<i8")[:, 0]
    np.cumsum(codes, out=codes)
    joined, start = entries.reshape(-1).data, 0
    for row in compress(range(len(sizes)), sizes):
        sketches[row] = joined[start : start + sizes[row]].tobytes()
        start += sizes[row]
    return sketches


def _table(records: Sequence[Any], kind: type[msgspec.Struct], leave_out: Sequence[str] = ()) -> _Table:
    columns = {}
    for field in _fields(kind):
        if field.name not in leave_out:
            columns[field.name] = _column(list(map(attrgetter(field.name), records)), field.type)
    return _Table(len(records), columns)


def _column(values: list[Any], kind: Any) -> _Column:
    if values and all(map(is_, values, repeat(values[0]))):
        values = values[:1]
    if kind in (bytes, str, int, bool):
        listed = distinct = list(dict.fromkeys(values))
    else:
        # Compared as bytes, since NaN does not equal itself and -0.0 equals 0.0.
        values = list(map(_encode, values))
        distinct = list(dict.fromkeys(values))
        listed = list(map(msgspec.Raw, distinct))
    column = _Column(msgspec.Raw(_encode(listed)))
    if 1 < len(distinct) < len(values):
        place_of = {value: place for place, value in enumerate(distinct)}
        column.places = list(map(place_of.__getitem__, values))
    return column


def _values(column: _Column, kind: Any, rows: int) -> list[Any]:
    distinct: list[Any] = _decoder(kind).decode(column.values)
    if column.places:
        return list(map(distinct.__getitem__, column.places))
    if len(distinct) == 1:
        return distinct * rows
    return distinct


def _records(table: _Table, kind: type[msgspec.Struct], **given: Sequence[Any]) -> list[Any]:
    columns: list[Iterable[Any]] = []
    for field in _fields(kind):
        if field.name in given:
            columns.append(given[field.name])
        elif field.name in table.columns:
            columns.append(_values(table.columns[field.name], field.type, table.rows))
        elif field.default_factory is not msgspec.NODEFAULT:
            columns.append(repeat(field.default_factory()))
        else:
            columns.append(repeat(field.default))
    return list(map(kind, *columns))


@cache
def _fields(kind: type[msgspec.Struct]) -> tuple[msgspec.structs.FieldInfo, ...]:
    return msgspec.structs.fields(kind)


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(list[kind])
