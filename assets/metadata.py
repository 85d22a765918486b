"""Numbers and records as the UI should show them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import dagster as dg
import msgspec

MAX_ROWS = 500
"""The event log is no place for a large sweep's tables. The report has them whole."""
_SHOWN_WARNINGS = 10
_LINE_WIDTH = 90


def table(rows: Sequence[object]) -> dg.TableMetadataValue | None:
    """Structs or dicts as a table; None if there are none."""
    if not rows:
        return None
    plain_rows = msgspec.json.decode(msgspec.json.encode(rows[:MAX_ROWS]))
    return dg.MetadataValue.table([_record(row) for row in plain_rows])


def listed_warnings(warnings: Sequence[str]) -> dict[str, Any]:
    """An entry for each of the first few, since the UI runs lines together, and a list of all."""
    if not warnings:
        return {"warnings": None}
    first = {f"warning_{number}": text for number, text in enumerate(warnings[:_SHOWN_WARNINGS], 1)}
    blocks = (f"```\n{textwrap.fill(text, _LINE_WIDTH)}\n```" for text in warnings[:MAX_ROWS])
    return first | {"warnings": dg.MetadataValue.md("\n".join(blocks))}


def _record(row: dict[str, Any]) -> dg.TableRecord:
    numbers = {name: rounded(cell) for name, cell in row.items() if isinstance(cell, float)}
    return dg.TableRecord(row | numbers)


def rounded(number: float) -> float:
    return float(f"{number:.6g}")
