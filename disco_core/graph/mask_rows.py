"""Masks in the database, where they stay only while someone uses them."""

from __future__ import annotations

from datetime import timedelta

import pyarrow as pa
import sqlalchemy as sa

from disco_core.graph.rows import insert_rows
from disco_core.graph.schema import graph_tables, utc_now
from disco_core.tables.arrays import Indices, to_arrow

MASK_LIFETIME = timedelta(hours=1)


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
