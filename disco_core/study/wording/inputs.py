"""Params and the paths of cells, in words."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from disco_core.scenario.edits.cells import Change, text_of
from disco_core.study.wording.clock import Clock

_OF_DISTRIBUTION = ("mean", "sd", "min", "max", "mode", "shape", "scale")
_LINKS = ("edges", "routes", "arcs")


def input_label(name: str, row_keys: Mapping[str, Sequence[str]], clock: Clock) -> str:
    """Such as "servers of agents from 10:00" for `pools.agents>120.servers`. `row_keys` are the model's."""
    table, _, rest = name.partition(".")
    row, _, column = rest.rpartition(".")
    if not row:
        return name.replace("_", " ")
    if column in _OF_DISTRIBUTION and "." in row:
        row, _, cell = row.rpartition(".")
        column = f"{column} {cell}"
    rows = _rows(table.replace("_", " "), row, row_keys.get(table, ()), clock)
    return f"{column.replace('_', ' ')} of {rows}"


def _rows(table: str, row: str, keys: Sequence[str], clock: Clock) -> str:
    if row == "*":
        return f"all {table}"
    if row.startswith("["):
        return f"{table} with {row.strip('[]').replace('=', ' ')}"
    if row.startswith("#"):
        return f"row {row[1:]} of {table}"
    *firsts, last = (part.strip() for part in row.split(">"))
    if not firsts:
        return row
    if "from" in keys and last.replace(".", "", 1).isdecimal():
        return f"{', '.join(firsts)} from {clock.moment(float(last))}"
    if "from" in keys and ":" in last:
        return f"{', '.join(firsts)} from {last}"
    if table in _LINKS:
        return f"{firsts[0]} to {', '.join([*firsts[1:], last])}"
    return ", ".join([*firsts, last])


def setting_text(value: Any, *, in_full: bool = False) -> str:
    """A param's or a cell's value, or a change such as "× 1.2". Unless `in_full`, it has six digits."""
    if value is None:
        return "blank"
    if isinstance(value, float) and abs(value) < 1e6 and not in_full:
        value = float(f"{value:.6g}")
    if isinstance(value, str | int | float):
        return text_of(value)
    if _is_change(value):
        return str(Change(**value))
    return json.dumps(value, ensure_ascii=False, default=str)


def _is_change(value: Any) -> bool:
    if not (isinstance(value, dict) and value and value.keys() <= {"times", "plus"}):
        return False
    return all(isinstance(amount, int | float) for amount in value.values())
