"""A valid scenario, wherever it came from."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
import pyarrow as pa

from disco_core.scenario.validation import EdgeIndex, checked_tables
from disco_core.storage.records import pack, unpack
from disco_core.tables.arrays import Groups, blanks, contiguous, positions, text_array, to_numpy
from disco_core.tables.source import Source
from disco_core.tables.text import squash

if TYPE_CHECKING:
    from disco_core.graph.core import Graph
    from disco_core.model.interface import Model

_FORMAT, _VERSION = "scenario", 1
_SMALL_BYTES = 1 << 20


class _Stored(msgspec.Struct):
    simprocs: list[str]
    digest: str
    tables: dict[str, memoryview]


class Scenario:
    """The tables "vertices" and "edges" and the model's data tables, with rows in file order.

    Columns hold int64, float64, bool or text. Make one with `read_scenario` or `from_tables`.
    """

    def __init__(self, simprocs: Sequence[str], tables: Mapping[str, pa.Table]) -> None:
        self.simprocs = tuple(simprocs)
        self.tables: Mapping[str, pa.Table] = MappingProxyType(dict(tables))
        self.warnings: list[str] = []
        """What its reader had to say about the files. It is no part of the digest or the bytes."""
        self.changes: dict[str, str] = {}
        """Likewise, what was set in its cells, by path."""
        self.origin = b""
        """Likewise, the packed files that a scenario-reader made it from, for a store to keep."""
        self._encodings: dict[str, _Encoded] = {}

    @classmethod
    def from_tables(cls, model: Model, tables: Mapping[str, Any], name: str = "scenario") -> Scenario:
        """Validates pyarrow Tables, DataFrames or dicts of columns. Their types are kept, not inferred.

        "edges" may be absent. Raises InputError with every problem found, in which `name` stands for a
        file.
        """
        return cls.from_source(model, Source(name, tables), needs_edges=False)

    @classmethod
    def from_source(cls, model: Model, source: Source, needs_edges: bool) -> Scenario:
        """Reads and validates the model's tables, without its `scenario-reader`.

        "edges" may be absent unless `needs_edges`. Raises InputError with every problem found.
        """
        tables, network = checked_tables(model.spec, source, needs_edges)
        scenario = cls(list(model.spec.simprocs), tables)
        scenario.edge_index = network.edge_index  # Checking has looked each key up already.
        return scenario

    @cached_property
    def digest(self) -> str:
        """A hash of the values. The rows' order counts; the columns' order and spelling do not."""
        digest = hashlib.sha256(msgspec.json.encode(self.simprocs))
        for name in sorted(self.tables):
            for part in self._encoded(name).hashed_parts():
                digest.update(part)
        return digest.hexdigest()

    def _encoded(self, name: str) -> _Encoded:
        return self._encodings.get(name) or _Encoded(name, self.tables[name])

    def _share_encodings(self, other: Scenario) -> None:
        """For one of many that differ in a few cells, so that a table is encoded once for them all."""
        for name, table in self.tables.items():
            if name in other._encodings and other.tables[name].equals(table):
                self._encodings[name] = other._encodings[name]
            elif table.nbytes <= _SMALL_BYTES:
                self._encodings[name] = _KeptEncoded(name, table)

    @cached_property
    def edge_index(self) -> EdgeIndex:
        """The layer, the source vertex and the target vertex of each edge."""
        edges, keys = self.tables["edges"], self.tables["vertices"]["key"]
        layer = positions(edges["simproc"], text_array(self.simprocs))
        return layer, positions(edges["source_key"], keys), positions(edges["target_key"], keys)

    @cached_property
    def graph(self) -> Graph:
        """A layer for each simproc, and a type of label for each column of the vertices but the key."""
        from disco_core.graph.core import Graph

        vertices, weight = self.tables["vertices"], to_numpy(self.tables["edges"]["weight"])
        layer, source, target = self.edge_index
        layers = {}
        for number in range(len(self.simprocs)):
            chosen = layer == number
            layers[number] = (source[chosen], target[chosen], weight[chosen])
        graph = Graph.from_edges(layers, num_vertices=len(vertices))
        for name in sorted(set(vertices.column_names) - {"key"}):
            encoded = contiguous(vertices[name]).cast(pa.string()).dictionary_encode()
            groups = Groups(to_numpy(encoded.indices, -1), len(encoded.dictionary))
            values = encoded.dictionary.to_pylist()
            if values:
                graph.add_labels(name, {value: groups[code] for code, value in enumerate(values)})
        return graph

    def to_bytes(self) -> bytes:
        """The scenario as a versioned, checksummed record, which `from_bytes` of any later release reads."""
        tables = {name: self._encoded(name).stored() for name in self.tables}
        return pack(_FORMAT, _VERSION, _Stored(list(self.simprocs), self.digest, tables))

    @classmethod
    def from_bytes(cls, data: bytes) -> Scenario:
        """The scenario that `to_bytes` wrote. Raises StorageError if it is damaged, or of a later format."""
        stored = unpack(_FORMAT, _VERSION, data, _Stored)
        tables = {name: pa.ipc.open_stream(stream).read_all() for name, stream in stored.tables.items()}
        scenario = cls(stored.simprocs, tables)
        scenario.digest = stored.digest
        return scenario


class _Encoded:
    """A table as it is hashed, and as it is stored."""

    def __init__(self, name: str, table: pa.Table) -> None:
        self._name, self._table = name, table

    def hashed_parts(self) -> Iterator[bytes | memoryview]:
        for title in sorted(self._table.column_names, key=squash):
            column = contiguous(self._table[title])
            yield msgspec.json.encode([self._name, squash(title), str(column.type), len(column)])
            yield np.packbits(blanks(column)).data
            yield from _value_bytes(column)

    def stored(self) -> memoryview:
        return table_bytes(self._table)


class _KeptEncoded(_Encoded):
    @cached_property
    def _hashed(self) -> bytes:
        return b"".join(super().hashed_parts())

    @cached_property
    def _stored(self) -> bytes:
        return bytes(super().stored())

    def hashed_parts(self) -> Iterator[bytes | memoryview]:
        yield self._hashed

    def stored(self) -> memoryview:
        return memoryview(self._stored)


def table_bytes(table: pa.Table) -> memoryview:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
        writer.write_table(table)
    return memoryview(sink.getvalue())


def _value_bytes(column: pa.Array) -> list[memoryview]:
    """The values that are not blank, free of Arrow's padding and offsets."""
    values = column.drop_null()
    if not pa.types.is_string(values.type) or not len(values):
        return [to_numpy(values).data]
    _, offsets, characters = values.buffers()
    ends = np.frombuffer(offsets, np.int32, len(values) + 1, values.offset * 4)
    return [np.diff(ends).data, memoryview(characters)[ends[0] : ends[-1]]]
