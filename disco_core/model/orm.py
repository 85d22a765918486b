"""A model's data tables in SQL: declared by its `orm` provider, or reflected from the database."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sqlalchemy as sa

from disco_core.errors import InputError, suggestion
from disco_core.graph.rows import base_type
from disco_core.model.interface import Model


@dataclass(frozen=True)
class OrmBundle:
    """A model's tables, as `load_orm` finds them. `tables` holds them all, under their names in model.yml.

    `node_tables` is by node type. A simproc that is not in `edge_tables_by_simproc` uses the
    `default_edge_table`, if there is one.
    """

    metadata: sa.MetaData
    tables: dict[str, sa.Table]
    node_tables: dict[str, sa.Table]
    default_edge_table: sa.Table | None
    edge_tables_by_simproc: dict[str, sa.Table]


def load_orm(model: Model, bind: sa.Engine | sa.Connection, *, create_tables: bool = False) -> OrmBundle:
    """The model's tables in a database, or an InputError with every breach of their contracts.

    With `create_tables`, the tables of the model's provider are made where they are missing.
    """
    spec = model.spec
    if spec.orm:
        metadata, tables = declared_tables(model, spec.orm)
        if create_tables:
            metadata.create_all(bind)
        _refuse(_departures(tables.values(), sa.inspect(bind)))
    else:
        metadata = sa.MetaData()
        tables = _reflect(metadata, bind, data_keys(model))
        _refuse(_breaches(model, tables, "the database"))
    node_tables = {name: kind.node_data_table for name, kind in spec.node_types.items()}
    edge_tables = {name: simproc.edge_data_table for name, simproc in spec.simprocs.items()}
    return OrmBundle(
        metadata,
        tables,
        node_tables={name: tables[table] for name, table in node_tables.items() if table},
        default_edge_table=tables.get(spec.default_edge_data_table or ""),
        edge_tables_by_simproc={name: tables[table] for name, table in edge_tables.items() if table},
    )


def declared_tables(model: Model, provider: str) -> tuple[sa.MetaData, dict[str, sa.Table]]:
    """What the provider declares, checked against the contracts. It needs no database."""
    metadata = model.call(provider)
    if not isinstance(metadata, sa.MetaData):
        raise InputError(f"{provider} must return a sqlalchemy.MetaData, not {type(metadata).__name__}.")
    names = [table.name for table in metadata.tables.values()]
    tables = {table.name: table for table in metadata.tables.values() if names.count(table.name) == 1}
    tables.update(metadata.tables)  # Under "schema.name", where they have a schema.
    _refuse(_breaches(model, tables, provider))
    return metadata, {name: tables[name] for name in data_keys(model)}


def data_keys(model: Model) -> dict[str, list[str]]:
    """For each data table, the columns that say which vertex or edge a row is about."""
    spec = model.spec
    by_vertex = {name: ["key"] for name in (*spec.node_tables, *spec.tables)}
    edge_tables = filter(None, (*spec.edge_tables, spec.default_edge_data_table))
    return by_vertex | {name: ["source_key", "target_key"] for name in edge_tables}


def _reflect(
    metadata: sa.MetaData, bind: sa.Engine | sa.Connection, names: Iterable[str]
) -> dict[str, sa.Table]:
    tables = {}
    for name in names:
        schema, _, table = name.rpartition(".")
        if sa.inspect(bind).has_table(table, schema or None):
            tables[name] = sa.Table(
                table, metadata, schema=schema or None, autoload_with=bind, resolve_fks=False
            )
    return tables


def _breaches(model: Model, tables: dict[str, sa.Table], origin: str) -> Iterator[str]:
    for name, keys in data_keys(model).items():
        if name not in tables:
            yield f'model.yml names the table "{name}", which {origin} lacks.{suggestion(name, tables)}'
            continue
        table, where = tables[name], f'Table "{name}" in {origin}'
        for key in ("scenario_id", *keys):
            column = table.c.get(key)
            if column is None:
                yield f'{where} needs a column "{key}".{suggestion(key, table.c.keys())}'
                continue
            if not isinstance(base_type(column), sa.String):
                yield f'{where}: "{key}" must hold text, not {column.type}.'
            if column.nullable:
                yield f'{where}: "{key}" must be NOT NULL.'
        if name in model.spec.node_tables and {"scenario_id", "key"} not in _unique_sets(table):
            yield f"{where} needs a primary key or a UNIQUE constraint on exactly (scenario_id, key)."


def _unique_sets(table: sa.Table) -> Iterator[set[str]]:
    for constraint in table.constraints:
        if isinstance(constraint, sa.PrimaryKeyConstraint | sa.UniqueConstraint):
            yield set(constraint.columns.keys())
    for index in table.indexes:
        is_partial = any(
            index.dialect_kwargs[f"{name}_where"] is not None for name in ("postgresql", "sqlite")
        )
        if index.unique and not is_partial and all(isinstance(each, sa.Column) for each in index.expressions):
            yield set(index.columns.keys())


def _departures(tables: Iterable[sa.Table], inspector: sa.Inspector) -> Iterator[str]:
    """What the provider declares and the database does not have."""
    for table in tables:
        if not inspector.has_table(table.name, table.schema):
            yield f'The model declares the table "{table.fullname}", which the database lacks.'
            continue
        present = {column["name"] for column in inspector.get_columns(table.name, table.schema)}
        for name in (column.name for column in table.c if column.name not in present):
            yield f'Table "{table.fullname}" in the database lacks "{name}".{suggestion(name, present)}'


def _refuse(problems: Iterable[str]) -> None:
    problems = list(problems)
    if problems:
        raise InputError(*problems)
