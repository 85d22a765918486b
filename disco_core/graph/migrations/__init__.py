"""The history of the `graph` schema, which `create_graph_schema` runs through Alembic."""
