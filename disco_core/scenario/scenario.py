"""A valid scenario, wherever it came from."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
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
        tables, edge_index = checked_tables(model.spec, source, needs_edges)
        scenario = cls(list(model.spec.simprocs), tables)
        scenario.edge_index = edge_index  # Checking has looked each key up already.
        return scenario

    @cached_property
    def digest(self) -> str:
        """A hash of the values. The rows' order counts; the columns' order and spelling do not."""
        digest = hashlib.sha256(msgspec.json.encode(self.simprocs))
        for name, table in sorted(self.tables.items()):
            for title in sorted(table.column_names, key=squash):
                column = contiguous(table[title])
                digest.update(msgspec.json.encode([name, squash(title), str(column.type), len(column)]))
                digest.update(np.packbits(blanks(column)).data)
                for part in _value_bytes(column):
                    digest.update(part)
        return digest.hexdigest()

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
            if values := encoded.dictionary.to_pylist():
                graph.add_labels(name, {value: groups[code] for code, value in enumerate(values)})
        return graph

    def to_bytes(self) -> bytes:
        """The scenario as a versioned, checksummed record, which `from_bytes` of any later release reads."""
        tables = {name: table_bytes(table) for name, table in self.tables.items()}
        return pack(_FORMAT, _VERSION, _Stored(list(self.simprocs), self.digest, tables))

    @classmethod
    def from_bytes(cls, data: bytes) -> Scenario:
        """The scenario that `to_bytes` wrote. Raises StorageError if it is damaged, or of a later format."""
        stored = unpack(_FORMAT, _VERSION, data, _Stored)
        tables = {name: pa.ipc.open_stream(stream).read_all() for name, stream in stored.tables.items()}
        scenario = cls(stored.simprocs, tables)
        scenario.digest = stored.digest
        return scenario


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
