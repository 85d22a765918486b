"""Rows in bulk, between Arrow and the database; and those of masks, which stay only while in use."""

from __future__ import annotations

import io
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa

from disco_core.graph.schema import graph_tables, utc_now
from disco_core.tables.arrays import Indices, text_array, to_arrow, to_numpy

_BATCH_ROWS = 100_000
_FETCH_ROWS = 500  # So few that they are gone before the garbage collector comes to scan them.
_STATEMENT_ROWS = 100  # Times the widest table, this stays under old SQLite's 999 parameters.
MASK_LIFETIME = timedelta(hours=1)


def insert_rows(connection: sa.Connection, table: sa.Table, rows: pa.Table, **shared: str) -> None:
    """Inserts the rows in order, each with the `shared` values in those further columns."""
    preparer = connection.dialect.identifier_preparer
    columns = ", ".join(map(preparer.quote, [*rows.column_names, *shared]))
    write = _copy if connection.dialect.driver == "psycopg2" else _insert
    for batch in rows.to_batches(_BATCH_ROWS):
        write(connection, f"{preparer.format_table(table)} ({columns})", batch, shared)


def _copy(connection: sa.Connection, target: str, batch: pa.RecordBatch, shared: dict[str, str]) -> None:
    for name, value in shared.items():
        batch = batch.append_column(name, pa.repeat(text_array([value])[0], len(batch)))
    text = io.BytesIO()
    pyarrow.csv.write_csv(batch, text)
    text.seek(0)
    cursor: Any = connection.connection.cursor()
    with cursor:
        cursor.copy_expert(f"COPY {target} FROM STDIN (FORMAT csv, HEADER, ENCODING 'UTF8')", text, 1 << 16)


def _insert(connection: sa.Connection, target: str, batch: pa.RecordBatch, shared: dict[str, str]) -> None:
    """Many rows a statement, which SQLite takes faster than `executemany`."""
    values = np.empty((len(batch), batch.num_columns + len(shared)), object)
    for number, column in enumerate(batch.columns):
        if column.null_count:
            values[:, number] = column.to_pylist()
        else:
            values[:, number] = to_numpy(column)
    values[:, batch.num_columns :] = np.array(list(shared.values()), object)
    marker = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    row = f"({','.join([marker] * values.shape[1])})"
    cursor = connection.connection.cursor()
    for start in range(0, len(values), _STATEMENT_ROWS):
        part = values[start : start + _STATEMENT_ROWS]
        cursor.execute(f"INSERT INTO {target} VALUES {','.join([row] * len(part))}", part.ravel().tolist())
    cursor.close()


def select_rows(connection: sa.Connection, query: sa.Select[Any]) -> pa.Table:
    """The query's rows, as whole numbers, floats, booleans and, for every other type, text."""
    plain = [_plain(column) for column in query.selected_columns]
    schema = pa.schema(zip(query.selected_columns.keys(), (kind for _, kind in plain), strict=True))
    query = query.with_only_columns(*(column for column, _ in plain))
    result = connection.execute(query.execution_options(stream_results=True, max_row_buffer=_FETCH_ROWS))
    batches = [
        pa.record_batch(list(map(_array, zip(*rows, strict=True), schema)), schema)
        for rows in result.partitions(_FETCH_ROWS)
    ]
    return pa.Table.from_batches(batches, schema).combine_chunks()


def base_type(column: sa.ColumnElement[Any]) -> Any:
    """The type beneath a TypeDecorator or a Postgres domain."""
    kind = getattr(column.type, "impl_instance", column.type)
    while hasattr(kind, "data_type"):
        kind = kind.data_type
    return kind


def _array(values: tuple[Any, ...], field: pa.Field) -> pa.Array:
    """SQLite lets any column hold anything, and Arrow would truncate 2.5 if asked for a whole number."""
    try:
        if field.type == pa.bool_() and not set(values) <= {None, 0, 1}:
            raise ValueError("it holds values other than 0 and 1")
        if field.type in (pa.int64(), pa.bool_()):
            return pa.array(values).cast(field.type)
        return pa.array(values, field.type)
    except (ValueError, pa.ArrowTypeError) as error:
        raise ValueError(f'The column "{field.name}" does not fit its type: {error}') from None


def _plain(column: sa.ColumnElement[Any]) -> tuple[sa.ColumnElement[Any], pa.DataType]:
    kind = base_type(column)
    if isinstance(kind, sa.Integer):
        return column, pa.int64()
    if isinstance(kind, sa.Float | sa.Numeric):
        return sa.type_coerce(column, sa.Double), pa.float64()
    if isinstance(kind, sa.Boolean):
        return sa.type_coerce(column, sa.types.NullType()), pa.bool_()  # Or any text would be true.
    return sa.cast(column, sa.Text), pa.string()


def write_mask(connection: sa.Connection, scenario_id: str, mask_id: str, vertices: Indices) -> None:
    """Stores a mask afresh, and deletes those that nobody has written for `MASK_LIFETIME`."""
    masks, now = graph_tables(connection).vertex_masks, utc_now()
    # Skipping locked rows keeps one reader from waiting for another that is cleaning up.
    stale = sa.select(*masks.primary_key).where(masks.c.updated_at < now - MASK_LIFETIME)
    stale = stale.with_for_update(skip_locked=True)
    connection.execute(masks.delete().where(sa.tuple_(*masks.primary_key).in_(stale)))
    connection.execute(masks.delete().filter_by(scenario_id=scenario_id, mask_id=mask_id))
    rows = pa.table({"vertex_index": to_arrow(vertices)})
    stamp = now.isoformat(" ", "microseconds")
    insert_rows(connection, masks, rows, scenario_id=scenario_id, mask_id=mask_id, updated_at=stamp)
