"""The tables of `uncertain`, `design` and `observed`: read from a file, or as they come from Python."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.replication.inputs import INPUT_TABLE
from disco_core.replication.varied import InputTable, Operation
from disco_core.scenario.given import arrow_table, as_titled, packed_tables
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.passwords import conceal
from disco_core.storage.records import checksum
from disco_core.tables.columns import Column
from disco_core.tables.conventions import Conventions
from disco_core.tables.grids import INDEX_TITLE
from disco_core.tables.source import Source, split_part
from disco_core.tables.text import squash

MAX_CURVE_POINTS = 10_000
OPERATIONS, VARYING = "disco.operations", "disco.varying"
"""In a DataFrame's `attrs`: the columns that hold factors or additions, and those that really vary."""

_TITLE = re.compile(r"(.+?)(?: *\((times|plus)\))?", re.IGNORECASE | re.DOTALL)


class GivenTable:
    """A DataFrame or the like, kept apart from the plain values of an experiment's keys."""

    def __init__(self, table: Any) -> None:
        self.table = table


class Curve(NamedTuple):
    """Observed values in order of time. `sds` is empty unless the table has a column `sd`."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    sds: tuple[float, ...]


def is_table(value: Any) -> bool:
    """Whether it is a DataFrame of any library, a Series or an Arrow table."""
    return any(hasattr(value, name) for name in ("__arrow_c_stream__", "to_frame", "collect"))


def store_input_table(store: BlobStore, place: str, table: Any) -> InputTable:
    """Stores a table from Python. Raises InputError unless it has rows and columns."""
    if hasattr(table, "reset_index") and any(table.index.names):
        table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
    said = getattr(table, "attrs", {})
    arrow = arrow_table(place, table)
    operations = said.get(OPERATIONS, {})
    arrow = arrow.rename_columns([title_of(name, operations.get(name, "set")) for name in arrow.column_names])
    arrow = arrow.select([title for title in arrow.column_names if not title.startswith(INDEX_TITLE)])
    found, data = _packed(place, arrow, "")
    store.put(keys.tables(found.digest), data)
    return replace(found, varying=tuple(said.get(VARYING, ())))


def has_password(value: object) -> bool:
    """Whether a text in it is one or holds one."""
    return conceal(value) != value


def title_of(name: str, operation: Operation) -> str:
    """That of an input's column."""
    if operation == "set":
        return name
    return f"{name} ({operation})"


def read_input_table(path: str, conventions: Conventions) -> InputTable:
    """Raises InputError for a file that is missing or holds no sound table."""
    return _read(path, conventions, _stamp(path))[0]


def publish_input_table(store: BlobStore, table: InputTable, conventions: Conventions) -> None:
    """Puts a file's table where workers find it. Raises InputError if that is no longer to be had."""
    key = keys.tables(table.digest)
    if store.exists(key):
        return
    if not table.file:
        raise InputError(f"The store {store.url} has lost a table of inputs. Call simulate again.")
    found, data = _read(table.file, conventions, _stamp(table.file))
    if found != table:
        raise InputError(f"{table.file} has changed since the experiment was read. Run it again.")
    store.put(key, data)


def read_curve(given: str | GivenTable, metric: str, conventions: Conventions) -> Curve:
    """The columns `time` and `value`. Without those titles, they are the first and the only other one.

    A row with no value is left out. Raises InputError.
    """
    if isinstance(given, GivenTable):
        source = Source(f"observed.{metric}", {"curve": _with_times(given.table)}, conventions)
    else:
        _stamp(given)
        source = Source(given, None, conventions)
    name = _only_table(source)
    titles = {squash(title): title for title in source.titles(name, ["time", "value"])}
    others = [title for title in titles if title not in ("time", "sd")]
    time = titles.get("time", "time")
    if "time" not in titles and len(others) > 1 and others[0] not in ("value", squash(metric)):
        time = titles[others.pop(0)]
    value = titles.get("value") or titles.get(squash(metric)) or "value"
    if len(others) == 1:
        value = titles[others[0]]
    columns = [
        Column(time, "date", minimum=0),
        Column(value, "number", required=squash(value) not in titles),
        Column("sd", "number", required=False, default=0, minimum=0),
    ]
    sheet = source.read(name, columns)
    if not source.problems:
        sheet.require_unique(time)
    source.raise_problems()
    rows = np.argsort(sheet[time])
    rows = rows[~np.isnan(sheet[value][rows])]
    if not 0 < len(rows) <= MAX_CURVE_POINTS:
        raise InputError(f"{sheet.place} has {len(rows):,} values; a curve has 1 to {MAX_CURVE_POINTS:,}.")
    times, values, sds = (tuple(sheet[title][rows].astype(float).tolist()) for title in (time, value, "sd"))
    if "sd" not in sheet:
        sds = ()
    return Curve(times, values, sds)


def _with_times(table: Any) -> pa.Table:
    """A Series has its times in its index, whatever that is called."""
    if hasattr(table, "to_frame") and hasattr(table, "index"):
        table = {"time": table.index.to_numpy(), "value": table.to_numpy()}
    return arrow_table("observed", table)


def _stamp(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(split_part(path)[0])
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(2)
def _read(path: str, conventions: Conventions, stamp: tuple[int, ...]) -> tuple[InputTable, bytes]:
    """One command reads its experiment several times, and a design may have a million rows."""
    source = Source(Path(path), None, conventions)
    source.read_for(lambda column: True, is_function=True)
    table = as_titled(source, _only_table(source))
    source.raise_problems()
    return _packed(path, table, path)


def _only_table(source: Source) -> str:
    if source.path.is_dir() or not source.names:
        raise InputError(f"{source.path} is no table. Name a file, such as inputs.csv.")
    return source.names[0]


def _packed(place: str, table: pa.Table, file: str) -> tuple[InputTable, bytes]:
    if not (table.num_rows and table.num_columns):
        raise InputError(f"{place} has no rows. Give it a column for each input, and a row of values.")
    titles = [_TITLE.fullmatch(title.strip()) for title in table.column_names]
    names = tuple(title[1] for title in filter(None, titles))
    operations = tuple(cast(Operation, (title[2] or "set").lower()) for title in filter(None, titles))
    if len(set(names)) < len(titles):
        raise InputError(f"{place} needs a title of its own over each column.")
    for name, column in zip(names, table.columns, strict=True):
        is_text = not (pa.types.is_primitive(column.type) or pa.types.is_nested(column.type))
        if is_text and has_password({name: column.unique().to_pylist()}):
            raise InputError(f"{place}: {name} holds a password, which would be stored. Use a variant.")
    plain: Mapping[str, pa.Table] = {INPUT_TABLE: pa.table(table.combine_chunks().columns, names=names)}
    data = packed_tables(plain)
    return InputTable(checksum(data), table.num_rows, names, file, operations), data
