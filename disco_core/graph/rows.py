"""Rows in bulk, between Arrow and the database."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa

_BATCH_ROWS = 100_000
_STATEMENT_ROWS = 100  # Times the widest table, this stays under old SQLite's 999 parameters.


def insert_rows(connection: sa.Connection, table: sa.Table, scenario_id: str, rows: pa.Table) -> None:
    """Inserts the rows in order, under the scenario's id."""
    preparer = connection.dialect.identifier_preparer
    columns = ", ".join(map(preparer.quote, [*rows.column_names, "scenario_id"]))
    target = f"{preparer.format_table(table)} ({columns})"
    write = _copy if connection.dialect.driver == "psycopg2" else _insert
    for batch in rows.to_batches(_BATCH_ROWS):
        write(connection, target, batch.append_column("scenario_id", pa.repeat(scenario_id, len(batch))))


def _copy(connection: sa.Connection, target: str, batch: pa.RecordBatch) -> None:
    text = io.BytesIO()
    pyarrow.csv.write_csv(batch, text)
    text.seek(0)
    cursor: Any = connection.connection.cursor()
    with cursor:
        cursor.copy_expert(f"COPY {target} FROM STDIN (FORMAT csv, HEADER, ENCODING 'UTF8')", text, 1 << 16)


def _insert(connection: sa.Connection, target: str, batch: pa.RecordBatch) -> None:
    """Many rows a statement, which SQLite takes at twice the speed of `executemany`."""
    values = np.empty(batch.shape, object)
    for number, column in enumerate(batch.columns):
        values[:, number] = _python_values(column)
    marker = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    row = f"({','.join([marker] * batch.num_columns)})"
    cursor = connection.connection.cursor()
    for start in range(0, len(values), _STATEMENT_ROWS):
        part = values[start : start + _STATEMENT_ROWS]
        cursor.execute(f"INSERT INTO {target} VALUES {','.join([row] * len(part))}", part.ravel().tolist())
    cursor.close()


def _python_values(column: pa.Array) -> Any:
    return column.to_pylist() if column.null_count else column.to_numpy(zero_copy_only=False)


def select_rows(connection: sa.Connection, query: sa.Select[Any]) -> pa.Table:
    """The query's rows, as whole numbers, floats, booleans and, for every other type, text."""
    plain = [_plain(column) for column in query.selected_columns]
    schema = pa.schema(zip(query.selected_columns.keys(), (kind for _, kind in plain), strict=True))
    query = query.with_only_columns(*(column for column, _ in plain)).execution_options(yield_per=_BATCH_ROWS)
    batches = [
        pa.record_batch(list(zip(*rows, strict=True)), schema)
        for rows in connection.execute(query).partitions()
    ]
    return pa.Table.from_batches(batches, schema)


def _plain(column: sa.ColumnElement[Any]) -> tuple[sa.ColumnElement[Any], pa.DataType]:
    kind = getattr(column.type, "impl_instance", column.type)
    if isinstance(kind, sa.Integer):
        return column, pa.int64()
    if isinstance(kind, sa.Float | sa.Numeric):
        return sa.type_coerce(column, sa.Double), pa.float64()
    if isinstance(kind, sa.Boolean):
        return column, pa.bool_()
    return sa.cast(column, sa.Text), pa.string()
