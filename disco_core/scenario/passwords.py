"""Gives a model the passwords in the cells that its experiment sets. A stored scenario has none."""

from __future__ import annotations

import pyarrow as pa

from disco_core.masking import MASK
from disco_core.scenario.scenario import Scenario
from disco_core.storage.passwords import reveal


def with_passwords(scenario: Scenario) -> Scenario:
    """The scenario as its model sees it, under the same digest. It must not be stored.

    Raises InputError if this process lacks a password.
    """
    revealed = {}
    for name, table in scenario.tables.items():
        for position, column in enumerate(table.columns):
            if _has_placeholder(column):
                values = pa.array(reveal(column.to_pylist()), column.type)
                table = table.set_column(position, table.field(position), values)
                revealed[name] = table
    if not revealed:
        return scenario
    whole = Scenario(scenario.simprocs, {**scenario.tables, **revealed})
    whole.digest = scenario.digest
    return whole


def _has_placeholder(column: pa.ChunkedArray) -> bool:
    if not pa.types.is_string(column.type):
        return False
    characters = (chunk.buffers()[2] for chunk in column.chunks)
    return any(MASK.encode() in buffer.to_pybytes() for buffer in characters if buffer)
