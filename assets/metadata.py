"""Numbers and records as the UI should show them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import dagster as dg
import msgspec

MAX_ROWS = 500
"""The event log is no place for a large sweep's tables. The report has them whole."""
_LINE_WIDTH = 58
"""What fits beside the list of partitions in a window of 1,280 pixels."""


def table(rows: Sequence[object]) -> dg.TableMetadataValue | None:
    """Structs or dicts as a table; None if there are none."""
    if not rows:
        return None
    plain_rows = msgspec.json.decode(msgspec.json.encode(rows[:MAX_ROWS]))
    return dg.MetadataValue.table([_record(row) for row in plain_rows])


def paragraphs(texts: Sequence[str]) -> dg.MarkdownMetadataValue | None:
    """Each text apart, in short lines: the UI runs plain lines together, and off the edge. None for none."""
    if not texts:
        return None
    lines = []
    for text in texts[:MAX_ROWS]:
        lines += [*textwrap.wrap(text, _LINE_WIDTH, break_on_hyphens=False), ""]
    return verbatim("\n".join(lines))


def verbatim(text: str) -> dg.MarkdownMetadataValue:
    """A block in which nothing is taken for markup."""
    return dg.MetadataValue.md(textwrap.indent(text, "    "))


def _record(row: dict[str, Any]) -> dg.TableRecord:
    numbers = {name: rounded(cell) for name, cell in row.items() if isinstance(cell, float)}
    return dg.TableRecord(row | numbers)


def rounded(number: float) -> float:
    return float(f"{number:.6g}")
