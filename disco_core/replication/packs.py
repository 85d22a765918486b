"""The format of stored results. A pack holds the results of consecutive replications of one variant.

It has two tables, one with a row for each result and one with a row for each metric of each. A table has a
column for each field of its record, by name, so a new field needs only a default. A column states each
distinct value once: the dependencies, the environment and a metric's keys cost the same for any number.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import msgspec
import pyarrow as pa

from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result
from disco_core.storage.records import pack, unpack

_FORMAT, _VERSION = "result", 2
_CODEC = "zstd"
_LEAST_COMPRESSED_BYTES = 2048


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


class _Body(msgspec.Struct, array_like=True):
    codec: str | None
    size: int
    data: bytes


def encode_pack(results: Sequence[Result]) -> bytes:
    """The blob that holds these results."""
    # By name, so that like values lie together and compress.
    places = sorted((name, row) for row, result in enumerate(results) for name in result.metrics)
    content = _Pack(
        _table(results, Result, leave_out=("metrics", "key")),
        _table([results[row].metrics[name] for name, row in places], Metric),
        _column(name for name, _ in places),
        _column(row for _, row in places),
    )
    return pack(_FORMAT, _VERSION, _compressed(msgspec.msgpack.encode(content)))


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
    for name, owner, metric in zip(names, owners, _records(content.metrics, Metric), strict=True):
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


def _table(records: Sequence[Any], kind: type[msgspec.Struct], leave_out: Sequence[str] = ()) -> _Table:
    columns = {}
    for name in kind.__struct_fields__:
        if name not in leave_out:
            columns[name] = _column([getattr(record, name) for record in records])
    return _Table(len(records), columns)


def _column(values: Iterable[Any]) -> _Column:
    # Compared as bytes, since NaN does not equal itself and -0.0 equals 0.0.
    distinct: dict[bytes, int] = {}
    places = [distinct.setdefault(value, len(distinct)) for value in map(msgspec.msgpack.encode, values)]
    listed = msgspec.Raw(msgspec.msgpack.encode(list(map(msgspec.Raw, distinct))))
    if len(distinct) in (1, len(places)):
        return _Column(listed)
    return _Column(listed, places)


def _values(column: _Column, kind: Any, rows: int) -> list[Any]:
    distinct: list[Any] = _decoder(kind).decode(column.values)
    if column.places:
        return [distinct[place] for place in column.places]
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
