"""A home after long use. One experiment really runs, and its keys, plan and events are copied."""

import sqlalchemy as sa
from msgspec.structs import replace

from disco_assets.partitions import EXPERIMENTS, REPIDS
from disco_core.storage import keys
from disco_core.study.plan.plan import load_plan
from disco_pipeline.instance import open_instance

FIRST = "old0000"

_EVENTS = """
INSERT INTO event_logs (id, run_id, event, dagster_event_type, timestamp, step_key, asset_key, partition)
SELECT id + :shift, run_id, replace(event, :first, :name), dagster_event_type, timestamp, step_key, asset_key,
    replace(partition, :first, :name)
FROM event_logs WHERE id <= :last AND partition IS NOT NULL
"""
_TAGS = """
INSERT INTO asset_event_tags (event_id, asset_key, key, value, event_timestamp)
SELECT event_id + :shift, asset_key, key, value, event_timestamp FROM asset_event_tags WHERE event_id <= :last
"""


def multiply(home, experiments):
    """Makes that many experiments of the one named FIRST, which is all that the home has run."""
    plan, names = load_plan(home, FIRST), [f"old{number:04d}" for number in range(1, experiments)]
    with open_instance(home) as instance:
        for name in names:
            copy = replace(plan.experiment, name=name)
            home.files.put(keys.current_plan(name), replace(plan, experiment=copy).to_bytes())
            instance.add_dynamic_partitions(REPIDS, copy.repids(copy.replications))
        instance.add_dynamic_partitions(EXPERIMENTS, names)
        with instance.event_log_storage.index_connection() as connection:
            last = connection.scalar(sa.text("SELECT max(id) FROM event_logs"))
            for number, name in enumerate(names, 1):
                values = {"shift": number * last, "last": last, "first": FIRST, "name": name}
                for statement in (_EVENTS, _TAGS):
                    connection.execute(sa.text(statement), values)
            if connection.dialect.name == "postgresql":
                connection.execute(sa.text("SELECT setval('event_logs_id_seq', max(id)) FROM event_logs"))
                connection.execute(sa.text("ANALYZE"))  # As its autovacuum would have done.
