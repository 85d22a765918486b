"""A setting of cells as a user writes it: the path `table.row.column`, and a value or a change."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple

from disco_core.errors import InputError, suggestion
from disco_core.model.spec import ModelSpec
from disco_core.scenario.distributions import PARAMETERS
from disco_core.tables.columns import MAX_WHOLE
from disco_core.tables.text import squash

Value = str | int | float | bool | None
Cells = Mapping[str, Any]
"""Values and changes by path, in the order in which they apply."""

_OPERATIONS = ("times", "plus")


class CellPath(NamedTuple):
    """`row` names one row or several: by their keys, as `*`, as `[column=value]` or as `#14`."""

    table: str
    row: str
    column: str
    parameter: str = ""
    """Of the distribution in the cell. Only a table can tell whether a path has one."""

    @classmethod
    def parse(cls, path: str) -> CellPath:
        """The table ends at the first dot and the column starts after the last, so a row may hold dots."""
        table, _, rest = unicodedata.normalize("NFC", path).partition(".")
        row, _, column = rest.rpartition(".")
        parts = [part.strip() for part in (table, row, column)]
        if not all(parts):
            raise InputError(f"a cell's path is table.row.column, such as {table}.*.{column or 'column'}.")
        return cls(*parts)

    def into_distribution(self) -> CellPath | None:
        """The path with its last two parts as a column and a parameter, if they could be that."""
        row, _, column = (part.strip() for part in self.row.rpartition("."))
        if row and column and self.column.lower() in PARAMETERS:
            return CellPath(self.table, row, column, self.column.lower())
        return None


class Change(NamedTuple):
    """What to make of a cell's number: it is multiplied first, then added to, and then perhaps rounded."""

    times: float = 1
    plus: float = 0
    is_rounded: bool = False

    def of(self, number: float) -> float:
        """The number after the change."""
        # In decimal, so that 3 times 1.1 is the 3.3 that a person would type.
        if not math.isfinite(number):
            return number
        changed = Decimal(repr(number)) * Decimal(repr(self.times)) + Decimal(repr(self.plus))
        if self.is_rounded:
            changed = changed.to_integral_value(ROUND_HALF_UP)
        return float(changed)

    def __str__(self) -> str:
        parts = []
        if self.times != 1 or not self.plus:
            parts.append(f"× {text_of(self.times)}")
        if self.plus > 0:
            parts.append(f"+ {text_of(self.plus)}")
        elif self.plus < 0:
            parts.append(f"− {text_of(-self.plus)}")
        return " ".join(parts)


def setting_of(given: object) -> Value | Change:
    """Raises InputError for what no cell can be set to."""
    if isinstance(given, float):
        if math.isnan(given):
            return None
        return float(given)
    if given is None or isinstance(given, str | int):
        return given
    if not isinstance(given, Mapping) or not given.keys() - {"round"}:
        raise InputError(f"a cell takes one value, {{times: N}} or {{plus: N}}, and not {given!s:.60}.")
    amounts = dict(given)
    is_rounded = amounts.pop("round", False)
    if not isinstance(is_rounded, bool):
        raise InputError(f"round is true or false, and not {is_rounded!s:.60}.")
    for operation, amount in amounts.items():
        if operation not in _OPERATIONS:
            hint = suggestion(str(operation), _OPERATIONS)
            raise InputError(f'a change is "times" or "plus", and not "{operation}".{hint}')
        if isinstance(amount, bool) or not isinstance(amount, int | float) or not math.isfinite(amount):
            raise InputError(f"{operation} needs a plain number, such as 1.2, and not {amount!s:.60}.")
    return Change(float(amounts.get("times", 1)), float(amounts.get("plus", 0)), is_rounded)


def text_of(value: Value) -> str:
    """The value as it would be typed in a file, with a decimal point."""
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return ""
    return str(whole_if_it_is(value))


def whole_if_it_is(value: Value) -> Value:
    """2.0 as 2."""
    if isinstance(value, float) and value.is_integer() and abs(value) < MAX_WHOLE:
        return int(value)
    return value


def split_cells(spec: ModelSpec, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The params and the cells among a variant's settings."""
    cells = {name: value for name, value in settings.items() if _is_edit(spec, name, value)}
    return {name: value for name, value in settings.items() if name not in cells}, cells


def adds_rows(setting: object) -> bool:
    """Whether a setting has the form of new rows for the table that it is named for."""
    return isinstance(setting, Mapping) and list(setting) == ["add"]


def _is_edit(spec: ModelSpec, name: str, setting: object) -> bool:
    if "." in name:
        return _is_cell(spec, name)
    return adds_rows(setting) and _is_cell(spec, f"{name}.*.*") and name not in (spec.params or ())


def _is_cell(spec: ModelSpec, name: str) -> bool:
    if name in (spec.params or ()):
        return False
    is_path = name.count(".") > 1
    if spec.params is not None:
        return is_path or _names_table(spec, name)
    # A model that declares no params may take any name, and only a reader without row-keys knows its tables.
    return is_path and (bool(spec.scenario_reader and not spec.row_keys) or _names_table(spec, name))


def _names_table(spec: ModelSpec, name: str) -> bool:
    """Whether it starts with the name of one of the model's tables, or nearly so."""
    tables = ("vertices", "edges", *spec.node_tables, *spec.edge_tables, *spec.tables, *spec.row_keys)
    tables += spec.optional_tables
    known, table = list(map(squash, tables)), squash(name.partition(".")[0])
    return table in known or bool(suggestion(table, known))
