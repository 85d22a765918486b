"""A model's tables joined to the stored graph, as DataFrames and GraphBLAS objects.

Each function covers the vertices of `mask`, or else of the graph's own mask, or else all of them.
Outbound edges are those that leave these vertices, and inbound edges those that reach them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

import graphblas as gb
import numpy as np
import pandas as pd
import sqlalchemy as sa
from sqlalchemy.orm import Session

from disco_core.graph.core import Graph
from disco_core.graph.mask import GraphMask
from disco_core.graph.schema import graph_tables

Columns = Sequence[sa.ColumnElement[Any]]
T = TypeVar("T")


def get_vertex_data(
    session: Session,
    graph: Graph,
    vertex_table: sa.Table,
    columns: Columns,
    *,
    mask: GraphMask | None = None,
    index_by: Literal["index", "key"] = "index",
    default_fill: Any | None = None,
) -> pd.DataFrame:
    """`columns` of a model's table for each vertex, in index order, indexed by "index" or "key".

    It covers the vertices of `mask`, or else of the graph's own mask, or else all of them. `default_fill`
    stands in for what the table lacks. Raises ValueError for a table without `scenario_id` and `key`, a
    mask of another scenario, or another `index_by`.
    """
    names = _choose("index_by", index_by, {"index": ["index"], "key": ["key"]})
    vertices = graph_tables(session.connection()).vertices
    query = (
        sa.select(vertices.c["index"], vertices.c.key)
        .outerjoin(vertex_table, _matches(vertex_table, graph, key=vertices.c.key))
        .where(_covers(session, graph, mask, vertices, "index"))
        .order_by(vertices.c["index"])
    )
    return _frame(session, query, columns, names, default_fill)


def get_vertex_numeric_vector(
    session: Session,
    graph: Graph,
    vertex_table: sa.Table,
    value_column: sa.ColumnElement[Any],
    *,
    mask: GraphMask | None = None,
    default_value: float = 0.0,
) -> gb.Vector:
    """One number a vertex. A missing one is `default_value`, or has no entry if that is zero.

    It covers the same vertices, and raises the same errors, as `get_vertex_data`.
    """
    frame = get_vertex_data(session, graph, vertex_table, [value_column.label("value")], mask=mask)
    values = frame["value"].astype(float)
    if default_value:
        values = values.fillna(default_value)
    else:
        values = values.dropna()
    return gb.Vector.from_coo(values.index.to_numpy(np.int64), values.to_numpy(), size=graph.num_vertices)


def get_outbound_edge_data(
    session: Session,
    graph: Graph,
    edge_table: sa.Table,
    columns: Columns,
    *,
    layer_idx: int,
    mask: GraphMask | None = None,
    index_by: Literal["indices", "keys"] = "indices",
    default_fill: Any | None = None,
) -> pd.DataFrame:
    """`columns` of a model's table for each outbound edge of a layer, indexed by source and target.

    These edges leave the vertices of `mask`, or else of the graph's own mask, or else any vertex.
    `default_fill` stands in for what the table lacks. Raises ValueError for a table without
    `scenario_id`, `source_key` and `target_key`, a mask of another scenario, or another `index_by`.
    """
    edges = _edges(session, graph, layer_idx, mask, "source_index")
    return _edge_data(session, graph, edges, edge_table, columns, index_by, default_fill)


def get_inbound_edge_data(
    session: Session,
    graph: Graph,
    edge_table: sa.Table,
    columns: Columns,
    *,
    layer_idx: int,
    mask: GraphMask | None = None,
    index_by: Literal["indices", "keys"] = "indices",
    default_fill: Any | None = None,
) -> pd.DataFrame:
    """As `get_outbound_edge_data`, for the edges that reach the selected vertices."""
    edges = _edges(session, graph, layer_idx, mask, "target_index")
    return _edge_data(session, graph, edges, edge_table, columns, index_by, default_fill)


def get_outbound_map(
    session: Session,
    graph: Graph,
    *,
    layer_idx: int,
    mask: GraphMask | None = None,
    value_source: Literal["weight"] = "weight",
) -> gb.Matrix:
    """The stored weights of a layer's outbound edges, as a source × target matrix.

    These edges leave the vertices of `mask`, or else of the graph's own mask, or else any vertex. Raises
    ValueError for a mask of another scenario, or another `value_source`.
    """
    return _map(session, graph, _edges(session, graph, layer_idx, mask, "source_index"), value_source)


def get_inbound_map(
    session: Session,
    graph: Graph,
    *,
    layer_idx: int,
    mask: GraphMask | None = None,
    value_source: Literal["weight"] = "weight",
) -> gb.Matrix:
    """As `get_outbound_map`, for the edges that reach the selected vertices."""
    return _map(session, graph, _edges(session, graph, layer_idx, mask, "target_index"), value_source)


def _edges(session: Session, graph: Graph, layer_idx: int, mask: GraphMask | None, end: str) -> sa.Subquery:
    edges = graph_tables(session.connection()).edges
    covered = _covers(session, graph, mask, edges, end)
    return edges.select().where(covered, edges.c.layer_idx == int(layer_idx)).subquery()


def _edge_data(
    session: Session,
    graph: Graph,
    edges: sa.Subquery,
    table: sa.Table,
    columns: Columns,
    index_by: str,
    default_fill: Any | None,
) -> pd.DataFrame:
    choices = {"indices": ["source_index", "target_index"], "keys": ["source_key", "target_key"]}
    vertices = graph_tables(session.connection()).vertices
    source, target = vertices.alias(), vertices.alias()
    ends = edges.c.source_index, edges.c.target_index
    query = (
        sa.select(*ends, source.c.key.label("source_key"), target.c.key.label("target_key"))
        .join_from(edges, source, _matches(source, graph, index=edges.c.source_index))
        .join(target, _matches(target, graph, index=edges.c.target_index))
        .outerjoin(table, _matches(table, graph, source_key=source.c.key, target_key=target.c.key))
        .order_by(*ends)
    )
    return _frame(session, query, columns, _choose("index_by", index_by, choices), default_fill)


def _map(session: Session, graph: Graph, edges: sa.Subquery, value_source: str) -> gb.Matrix:
    value = _choose("value_source", value_source, {"weight": edges.c.weight})
    rows = _query(session, sa.select(edges.c.source_index, edges.c.target_index, value))
    sources, targets = rows["source_index"].to_numpy(np.int64), rows["target_index"].to_numpy(np.int64)
    size = graph.num_vertices
    return gb.Matrix.from_coo(sources, targets, rows[value.name].to_numpy(float), nrows=size, ncols=size)


def _covers(
    session: Session, graph: Graph, mask: GraphMask | None, table: sa.Table, vertex: str
) -> sa.ColumnElement[bool]:
    """The condition that a row is of this scenario, and its `vertex` column inside the mask."""
    mask = mask or graph.graph_mask
    if mask is None:
        return _matches(table, graph)
    if mask.scenario_id != graph.scenario_id:
        raise ValueError(f'The mask is of scenario "{mask.scenario_id}", the graph of "{graph.scenario_id}".')
    mask.ensure_persisted(session)
    masks = graph_tables(session.connection()).vertex_masks
    selected = sa.select(masks.c.vertex_index).where(_matches(masks, graph, mask_id=mask.mask_id))
    return _matches(table, graph) & table.c[vertex].in_(selected)


def _matches(table: sa.FromClause, graph: Graph, **values: Any) -> sa.ColumnElement[bool]:
    values["scenario_id"] = graph.scenario_id
    missing = [name for name in values if name not in table.c]
    if missing:
        raise ValueError(f'Table "{table.description}" lacks the columns {", ".join(missing)}.')
    return sa.and_(*(table.c[name] == value for name, value in values.items()))


def _frame(
    session: Session, query: sa.Select[Any], columns: Columns, index: list[str], default_fill: Any | None
) -> pd.DataFrame:
    frame = _query(session, query.add_columns(*columns)).set_index(index)
    if default_fill is None:
        return frame
    return frame.astype(object).where(frame.notna(), default_fill).infer_objects()


def _query(session: Session, query: sa.Select[Any]) -> pd.DataFrame:
    # Postgres has no statistics on a new mask or scenario. It expects one row, and nests loops over all.
    is_postgres = session.connection().dialect.name == "postgresql"
    if is_postgres:
        session.execute(sa.text("SET LOCAL enable_nestloop TO off"))
    result = session.execute(query)
    frame = pd.DataFrame(result.all(), columns=list(result.keys()))
    if is_postgres:
        session.execute(sa.text("SET LOCAL enable_nestloop TO DEFAULT"))
    return frame


def _choose(parameter: str, choice: str, choices: Mapping[str, T]) -> T:
    if choice not in choices:
        raise ValueError(f"{parameter} is {choice!r}; it must be {' or '.join(map(repr, choices))}.")
    return choices[choice]
