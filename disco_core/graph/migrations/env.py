"""Runs the revisions inside the caller's transaction, and tells each how tables are named there."""

from alembic import context

tables = context.config.attributes["tables"]
context.configure(
    connection=context.config.attributes["connection"],
    version_table=tables.version.name,
    version_table_schema=tables.schema,
)
context.run_migrations(schema=tables.schema, prefix=tables.prefix)
