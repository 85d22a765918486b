"""Create the graph's tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade(schema: str | None, prefix: str) -> None:
    def create(name: str, *columns: sa.schema.SchemaItem, **options: Any) -> sa.Table:
        return op.create_table(prefix + name, *columns, schema=schema, **options)

    def key(**kinds: Any) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, primary_key=True) for name, kind in kinds.items()]

    def required(**kinds: Any) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]

    def optional(**kinds: Any) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind) for name, kind in kinds.items()]

    text, big = sa.Text, sa.BigInteger
    scenarios = create(
        "scenarios",
        *key(scenario_id=text),
        *required(created_at=sa.DateTime),
        *optional(description=text, num_layers=sa.Integer),
    )
    scenario_id = [f"{scenarios.fullname}.scenario_id"]
    create("vertices", *key(scenario_id=text, index=big), *required(key=text), sqlite_with_rowid=False)
    create(
        "edges",
        *key(scenario_id=text, layer_idx=sa.Integer, source_index=big, target_index=big),
        *required(weight=sa.Double),
        *optional(min_delay=sa.Double, position=big),
        sqlite_with_rowid=False,
    )
    create(
        "labels",
        *key(id=big().with_variant(sa.Integer, "sqlite")),
        *required(scenario_id=text, type=text, value=text),
        sa.ForeignKeyConstraint(["scenario_id"], scenario_id),
        sa.Index("graph_labels_by_scenario", "scenario_id"),
    )
    create("vertex_labels", *key(scenario_id=text, vertex_index=big, label_id=big), sqlite_with_rowid=False)
    create(
        "vertex_masks",
        *key(scenario_id=text, mask_id=text, vertex_index=big),
        *required(updated_at=sa.DateTime),
        sa.Index("graph_vertex_masks_by_age", "updated_at"),
    )
    create(
        "data_tables",
        *key(scenario_id=text, part=sa.Integer),
        *required(data=sa.LargeBinary),
        sa.ForeignKeyConstraint(["scenario_id"], scenario_id),
    )
