"""A user's tables as they were parsed from their files, packed so that a worker can set cells in them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PosixPath

import msgspec
import numpy as np
import pyarrow as pa

from disco_core.scenario.scenario import table_bytes
from disco_core.storage.records import pack, unpack
from disco_core.tables.arrays import contiguous
from disco_core.tables.conventions import Conventions
from disco_core.tables.grids import Grid
from disco_core.tables.source import Source

Grids = dict[tuple[str, frozenset[str]], Grid]
"""By the name of a table and the columns that a reader asked for, which decide where its header is."""

_FORMAT, _VERSION = "grids", 1


class _StoredGrid(msgspec.Struct):
    name: str
    wanted: list[str]
    place: str
    header: list[str]
    columns: memoryview
    rows: bytes
    delimiter: str
    typed: bool
    stored_numbers: dict[int, bytes]


class _Stored(msgspec.Struct):
    schemas: dict[str, bytes]
    grids: list[_StoredGrid]
    conventions: Conventions
    has_reader: bool
    is_one_file: bool


class _OneFile(PosixPath):
    def is_file(self) -> bool:
        return True


@dataclass
class Frozen:
    """`schemas` names every table that the source offered. One from Python has its columns there."""

    schemas: dict[str, pa.Schema]
    grids: Grids
    conventions: Conventions
    has_reader: bool
    is_one_file: bool

    @classmethod
    def of(cls, source: Source, grids: Grids, conventions: Conventions, has_reader: bool) -> Frozen:
        """With the grids that were read from a source."""
        schemas = {name: pa.schema([]) for name in source.names}
        for name, _ in grids:
            if name in schemas and isinstance(source.given(name), pa.Table):
                schemas[name] = source.given(name).schema
        return cls(schemas, grids, conventions, has_reader, source.path.is_file())

    @property
    def path(self) -> Path:
        """One that does not exist, so that a reader cannot open files which may have changed since."""
        if self.is_one_file:
            return _OneFile("<scenario>")
        return Path("<scenario>")

    def given(self) -> Mapping[str, pa.Table]:
        """A table with no rows for each name."""
        return {name: schema.empty_table() for name, schema in self.schemas.items()}

    def to_bytes(self) -> bytes:
        """A versioned, checksummed record. It does not depend on the folder that the files lie in."""
        grids = [_stored(name, wanted, grid) for (name, wanted), grid in self.grids.items()]
        grids.sort(key=lambda grid: (grid.name, grid.wanted))
        schemas = {name: schema.serialize().to_pybytes() for name, schema in self.schemas.items()}
        return pack(
            _FORMAT, _VERSION, _Stored(schemas, grids, self.conventions, self.has_reader, self.is_one_file)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Frozen:
        """What `to_bytes` wrote. Raises Damaged."""
        stored = unpack(_FORMAT, _VERSION, data, _Stored)
        schemas = {name: pa.ipc.read_schema(pa.py_buffer(raw)) for name, raw in stored.schemas.items()}
        grids = {(each.name, frozenset(each.wanted)): _grid(each) for each in stored.grids}
        return cls(schemas, grids, stored.conventions, stored.has_reader, stored.is_one_file)


def _stored(name: str, wanted: frozenset[str], grid: Grid) -> _StoredGrid:
    columns = pa.table(grid.columns, names=list(map(str, range(len(grid.columns)))))
    return _StoredGrid(
        name,
        sorted(wanted),
        os.path.basename(grid.place),
        grid.header,
        table_bytes(columns),
        grid.rows.astype("<i8").tobytes(),
        grid.delimiter,
        grid.typed,
        {at: mask.tobytes() for at, mask in grid.stored_numbers.items()},
    )


def _grid(stored: _StoredGrid) -> Grid:
    return Grid(
        stored.place,
        stored.header,
        list(map(contiguous, pa.ipc.open_stream(stored.columns).read_all().columns)),
        np.frombuffer(stored.rows, "<i8"),
        delimiter=stored.delimiter,
        typed=stored.typed,
        stored_numbers={at: np.frombuffer(raw, bool) for at, raw in stored.stored_numbers.items()},
    )
