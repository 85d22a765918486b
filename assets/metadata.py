"""Numbers and records as the UI should show them."""

from collections.abc import Sequence
from typing import Any

import dagster as dg
import msgspec

MAX_ROWS = 500
"""The event log is no place for a large sweep's tables. The report has them whole."""


def table(rows: Sequence[object]) -> dg.TableMetadataValue | None:
    """Structs or dicts as a table; None if there are none."""
    if not rows:
        return None
    plain_rows = msgspec.json.decode(msgspec.json.encode(rows[:MAX_ROWS]))
    return dg.MetadataValue.table([_record(row) for row in plain_rows])


def _record(row: dict[str, Any]) -> dg.TableRecord:
    numbers = {name: rounded(cell) for name, cell in row.items() if isinstance(cell, float)}
    return dg.TableRecord(row | numbers)


def rounded(number: float) -> float:
    return float(f"{number:.6g}")
