"""Tables that come with no file, and the scenario of a function, which may hold any tables at all."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from disco_core.errors import InputError
from disco_core.model.interface import Model
from disco_core.scenario.scenario import Scenario, table_bytes
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.keys import NO_TABLES
from disco_core.storage.records import checksum, pack, unpack
from disco_core.tables.arrays import text_array
from disco_core.tables.grids import INDEX_TITLE, collected, grid_of
from disco_core.tables.source import Overlay, Source
from disco_core.tables.text import squash

_FORMAT, _VERSION = "tables", 1
_BASE = "/base"  # No file can give a table this name.
_LAYOUT = "layout"
_DTYPE = b"disco.dtype"
"""In a stored column's metadata, the dtype that a function is to get it in again."""


def store_tables(store: BlobStore, tables: Mapping[str, Any]) -> str:
    """Returns the source that stands for them. Raises InputError for what is no table."""
    return store_typed_tables(store, typed_tables(tables))


def typed_tables(tables: Mapping[str, Any]) -> dict[str, pa.Table]:
    """The tables as they are stored. Raises InputError for what is no table."""
    return {str(name): arrow_table(f"scenario, table {name}", table) for name, table in tables.items()}


def store_typed_tables(
    store: BlobStore, tables: Mapping[str, pa.Table], base: tuple[str, str] | None = None
) -> str:
    """As `store_tables`. They may be laid over a `base`: a scenario's path, and a hash of its files."""
    if base:
        tables = {**tables, _BASE: pa.table({"base": text_array(list(base))})}
    data = packed_tables(tables)
    digest = checksum(data)
    store.put(keys.tables(digest), data)
    return NO_TABLES + digest


def packed_tables(tables: Mapping[str, pa.Table]) -> bytes:
    """The record that `load_tables` reads. Its checksum is its digest."""
    return pack(_FORMAT, _VERSION, {name: table_bytes(table) for name, table in tables.items()})


def load_tables(store: BlobStore, source: str) -> dict[str, pa.Table]:
    """The tables that `store_tables` gave this source for. Raises InputError if the store has lost them."""
    if source == NO_TABLES:
        return {}
    try:
        data = store.get(keys.tables(source.removeprefix(NO_TABLES)))
    except KeyError:
        raise InputError(f"The store {store.url} has lost the tables. Call simulate again.") from None
    streams = unpack(_FORMAT, _VERSION, data, dict[str, memoryview])
    tables = {name: pa.ipc.open_stream(stream).read_all() for name, stream in streams.items()}
    base = tables.pop(_BASE, None)
    if base is None:
        return tables
    return Overlay(tables, base["base"][0].as_py())


def function_scenario(model: Model, source: Source) -> Scenario:
    """One vertex, for the one call, and each of the source's tables under a number."""
    tables = {name: as_titled(source, name) for name in source.names}
    source.raise_problems()
    # A scenario's digest ignores the order and the spelling of names, which a function can see.
    titles = [(name, title) for name, table in tables.items() for title in table.column_names]
    layout = {"table": text_array([name for name, _ in titles]), "title": text_array([t for _, t in titles])}
    dtypes = [_dtype_to_restore(source.given(name), title) for name, title in titles]
    if any(dtypes):
        layout["dtype"] = text_array(dtypes)
    own = Scenario.from_tables(model, {"vertices": {"key": ["all"]}}).tables
    numbered = {
        str(number): table for number, table in enumerate(filter(lambda t: t.num_columns, tables.values()))
    }
    scenario = Scenario(["flow"], {**own, _LAYOUT: pa.table(layout), **numbered})
    scenario.warnings = source.closing_warnings()
    return scenario


def frames_of(scenario: Scenario) -> dict[str, Any]:
    """The tables of `function_scenario` as DataFrames that the function may change."""
    dtypes: dict[str, dict[str, str]] = {}
    for column in scenario.tables[_LAYOUT].to_pylist():
        dtypes.setdefault(column["table"], {})[column["title"]] = column.get("dtype", "")
    return {name: _frame(scenario.tables[str(number)], dtypes[name]) for number, name in enumerate(dtypes)}


def _frame(table: pa.Table, dtypes: Mapping[str, str]) -> Any:
    frame = table.to_pandas().copy()
    for title, dtype in dtypes.items():
        if dtype:
            frame[title] = _restored(frame[title], dtype)
    levels = [title for title in table.column_names if title.startswith(INDEX_TITLE)]
    if levels:
        frame = frame.set_index(levels)
        frame.index.names = [None] * len(levels)
    return frame


def _restored(column: Any, dtype: str) -> Any:
    import pandas as pd

    if dtype.startswith("datetime"):
        column = pd.to_datetime(column, format="ISO8601", utc="," in dtype)
    elif dtype.startswith("timedelta"):
        column = pd.to_timedelta(column)
    return column.astype(dtype)


def _dtype_to_restore(table: Any, title: str) -> str:
    if not isinstance(table, pa.Table) or title not in table.column_names:
        return ""
    return str((table.field(title).metadata or {}).get(_DTYPE, b"").decode())


def _dtype_that_is_lost(given: pa.DataType, column: pa.Array) -> str:
    """pandas' name for a type that a scenario holds as text or as floats; "" for any other."""
    if pa.types.is_timestamp(given) and given.tz:
        return f"datetime64[{given.unit}, {given.tz}]"
    if pa.types.is_timestamp(given):
        return f"datetime64[{given.unit}]"
    if pa.types.is_date(given):
        return "datetime64[s]"
    if pa.types.is_duration(given):
        return f"timedelta64[{given.unit}]"
    if pa.types.is_boolean(given) and column.null_count:
        return "boolean"
    return ""


def as_titled(source: Source, name: str) -> pa.Table:
    """A whole table, typed by what it holds, under the titles that its author gave."""
    table, titles = source.read(name, [], others=True).table, {squash(t): t for t in source.titles(name)}
    return table.rename_columns([titles.get(squash(column), column) for column in table.column_names])


def arrow_table(place: str, table: Any) -> pa.Table:
    """Any table from Python, with the types that a scenario has. Raises InputError, which names the place."""
    table = collected(place, table)
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        table = _with_index_as_columns(table)
    if not isinstance(table, pa.Table):
        table = {title: _unmixed(values) for title, values in table.items()}
    grid = grid_of(place, table)
    fields = [
        pa.field(title, column.type, metadata={_DTYPE: _dtype_that_is_lost(given, column)})
        for title, column, given in zip(grid.header, grid.columns, grid.given_types, strict=True)
    ]
    return pa.table(grid.columns, schema=pa.schema(fields))


def _with_index_as_columns(frame: Any) -> Any:
    """A named index becomes ordinary columns. One with no name is marked, unless it only counts the rows."""
    index = frame.index
    if any(name is not None for name in index.names):
        repeated = [name for name in index.names if name in frame]
        if len(repeated) == index.nlevels:
            return frame
        return frame.reset_index(repeated, drop=True).reset_index()
    if index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return frame
    titles = [f"{INDEX_TITLE}{level}__" for level in range(index.nlevels)]
    columns = frame.reset_index(names=titles)
    # A row goes by its first column, which must not be the row numbers that a filter has left behind.
    if index.dtype.kind in "iu":
        return columns[[*frame.columns, *titles]]
    return columns


def _none_if_missing(item: Any) -> Any:
    is_missing = "pandas" in sys.modules and item is sys.modules["pandas"].NA
    if is_missing or item != item:
        return None
    return item


def _unmixed(values: Any) -> Any:
    """Text and numbers in one column, such as 5 and "exponential(5)", all become text, as in a file."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"A table's column must be a list, not {values!r:.60}.")
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == "object":
        items = [_none_if_missing(item) for item in values]
        kinds = set(map(type, items))
        if str in kinds and kinds & {int, float}:
            return [item if item is None else str(item) for item in items]
    return values
