"""The format of stored results. A pack holds the results of consecutive replications of one variant.

Its table of results has a column for each field, by name, so a new field needs only a default. A column
states each distinct value once: the dependencies and the environment cost the same for any number. The
metrics are the bulk, and `columns` gives them their form.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import msgspec
import pyarrow as pa
from msgspec.structs import replace

from disco_core.replication.columns import ColumnWriter, read_columns
from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result
from disco_core.storage.records import Damaged, pack, unpack

_FORMAT, _VERSION = "result", 3
_CODEC = "zstd"
_LEAST_COMPRESSED_BYTES = 2048
_encode = msgspec.msgpack.encode


class _Column(msgspec.Struct, array_like=True):
    """The list of distinct values, and each row's place in it: none if all rows agree, or no two do."""

    values: msgspec.Raw
    places: list[int] = []


class _Pack(msgspec.Struct):
    rows: int
    results: dict[str, _Column]
    metrics: tuple[dict[str, int], list[str], list[list[str]], bytes, bytes, bytes]


class _Body(msgspec.Struct, array_like=True):
    codec: str | None
    size: int
    data: bytes


class PackWriter:
    """Takes results as they come. It keeps only their encoding, so a batch stays within the CPU's cache."""

    def __init__(self) -> None:
        self.results: list[Result] = []
        """Those so far, without their metrics."""
        self._metrics = ColumnWriter()

    def add(self, result: Result) -> None:
        """Takes the next one."""
        self._metrics.add(result.metrics)
        self.results.append(replace(result, metrics={}))

    def to_bytes(self, **shared: Any) -> bytes:
        """The blob that holds the results. `shared` has fields that are to be the same in all of them."""
        columns = {}
        for field in _fields():
            if field.name in shared:
                columns[field.name] = _column([shared[field.name]], field.type)
            elif field.name not in ("metrics", "key"):
                columns[field.name] = _column(list(map(attrgetter(field.name), self.results)), field.type)
        content = _Pack(len(self.results), columns, self._metrics.finish())
        return pack(_FORMAT, _VERSION, _compressed(_encode(content)))


def encode_pack(results: Sequence[Result]) -> bytes:
    """The blob that holds these results."""
    writer = PackWriter()
    for result in results:
        writer.add(result)
    return writer.to_bytes()


def decode_pack(data: bytes, keys: Sequence[str]) -> list[Result]:
    """The results in a blob, each with one of `keys`. They share what they agree in. Raises Damaged."""
    body = unpack(_FORMAT, _VERSION, data, _Body)
    plain = body.data
    if body.codec:
        plain = pa.decompress(body.data, body.size, body.codec, asbytes=True)
    try:
        content = msgspec.msgpack.decode(plain, type=_Pack)
        metrics = read_columns(Metric, content.rows, *content.metrics)
    except (ValueError, msgspec.DecodeError) as error:
        raise Damaged(f"A stored {_FORMAT} is damaged: {error}.") from None
    return _results(content, metrics=metrics, key=keys)


def decode_unpacked(data: bytes, key: str) -> Result:
    """A result as the releases before packs stored it. Raises Damaged."""
    return replace(unpack(_FORMAT, 1, data, Result), key=key)


def _compressed(data: bytes) -> _Body:
    if len(data) >= _LEAST_COMPRESSED_BYTES:
        smaller = pa.compress(data, _CODEC, asbytes=True)
        if len(smaller) < len(data):
            return _Body(_CODEC, len(data), smaller)
    return _Body(None, len(data), data)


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


def _results(content: _Pack, **given: Sequence[Any]) -> list[Result]:
    columns: list[Iterable[Any]] = []
    for field in _fields():
        if field.name in given:
            columns.append(given[field.name])
        elif field.name in content.results:
            columns.append(_values(content.results[field.name], field.type, content.rows))
        elif field.default_factory is not msgspec.NODEFAULT:
            columns.append(repeat(field.default_factory()))
        else:
            columns.append(repeat(field.default))
    return list(map(Result, *columns))


@cache
def _fields() -> tuple[msgspec.structs.FieldInfo, ...]:
    return msgspec.structs.fields(Result)


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(list[kind])
