"""A study as assets in any Dagster project."""
