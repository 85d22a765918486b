"""Tables as IO managers hand them over, and as they take them."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import dagster as dg
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.scenario.given import typed_tables

if TYPE_CHECKING:
    import pandas as pd

Frames = Literal["pandas", "polars"]
DAY_COLUMN = "as_of"


def upstream_table(name: str, asset: str, value: Any, partitions: dg.PartitionsDefinition | None) -> pa.Table:
    """An asset's value as a table. Several partitions of one are put end to end. Raises InputError."""
    if value is None:
        raise InputError(
            f'The asset {asset} has no value, and so cannot be the table "{name}". Have it return a '
            "DataFrame. If it writes a file of the scenario, name it under deps instead."
        )
    parts = [value]
    if isinstance(value, Mapping) and value and all(map(_is_whole_table, value.values())):
        parts = [value[partition] for partition in _in_order(list(value), partitions)]
    tables = [typed_tables({name: _in_memory(part)})[name] for part in parts]
    # A day with no rows may have no columns, or columns of no type.
    tables = [table for table in tables if len(table)] or tables[:1]
    try:
        return pa.concat_tables(tables, promote_options="permissive").combine_chunks()
    except pa.ArrowException as error:
        raise InputError(f'The partitions of {asset} do not make one table "{name}": {error}') from None


def downstream_frame(frame: "pd.DataFrame", start: str | None, kind: Frames) -> Any:
    """With a `start`, the first column holds that: a database's IO manager finds a partition by it."""
    import pandas as pd

    if start:
        frame = frame.drop(columns=DAY_COLUMN, errors="ignore")
        frame.insert(0, DAY_COLUMN, pd.Timestamp(start))
    if kind == "polars":
        import polars

        return polars.from_pandas(frame)
    return frame


def optimum_frame(optimum: Optimum) -> "pd.DataFrame":
    """A row for each param and cell that was varied, changed or not."""
    import pandas as pd

    paths = list(optimum.best)
    old, new = [optimum.old[path] for path in paths], [optimum.best[path] for path in paths]
    if all(value is None or _is_number(value) for value in old + new):
        return pd.DataFrame({"path": paths, "old": old, "new": new}).astype({"old": float, "new": float})
    # Neither Parquet nor a database has a column for numbers and words together.
    return pd.DataFrame({"path": paths, "old": list(map(_text, old)), "new": list(map(_text, new))})


def _in_order(keys: list[str], partitions: dg.PartitionsDefinition | None) -> list[str]:
    """Partitions in time go by their time, whatever the format of their keys."""
    if isinstance(partitions, dg.TimeWindowPartitionsDefinition):
        with suppress(ValueError):  # They are not the keys of partitions.
            return sorted(keys, key=lambda key: partitions.time_window_for_partition_key(key).start)
    return sorted(keys)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _text(value: Any) -> str | None:
    if value is None:
        return None
    return str(value)


def _is_whole_table(value: Any) -> bool:
    """As opposed to a column."""
    return isinstance(value, Mapping) or _is_lazy(value) or _is_records(value) or hasattr(value, "columns")


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, Mapping) for row in value)


def _is_lazy(value: Any) -> bool:
    return "polars" in sys.modules and isinstance(value, sys.modules["polars"].LazyFrame)


def _in_memory(value: Any) -> Any:
    if _is_lazy(value):
        return value.collect()
    if _is_records(value):
        titles = dict.fromkeys(title for row in value for title in row)
        return {title: [row.get(title) for row in value] for title in titles}
    return value
