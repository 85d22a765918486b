"""Numbers and records as the UI should show them."""

from collections.abc import Sequence

import dagster as dg
import msgspec

MAX_ROWS = 500
"""The event log is no place for a large sweep's tables. The report has them whole."""


def table(rows: Sequence[object]) -> dg.TableMetadataValue | None:
    """Structs or dicts as a table; None if there are none."""
    records = [
        dg.TableRecord(
            {name: rounded(cell) if isinstance(cell, float) else cell for name, cell in row.items()}
        )
        for row in msgspec.json.decode(msgspec.json.encode(rows[:MAX_ROWS]))
    ]
    return dg.MetadataValue.table(records) if records else None


def rounded(number: float) -> float:
    return float(f"{number:.6g}")
