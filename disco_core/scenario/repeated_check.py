"""Checks what a scenario-reader returns for one setting of cells after another. Most of it stays the same."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from disco_core.errors import InputError
from disco_core.model.interface import Model
from disco_core.scenario.scenario import Scenario
from disco_core.scenario.validation import Network, checked_tables, data_sheet
from disco_core.storage.records import checksum
from disco_core.tables.interpreting import TypedColumns
from disco_core.tables.source import Source


class _Checked(NamedTuple):
    stamps: dict[str, object]
    network: Network
    scenario: Scenario


class RepeatedCheck:
    """While the vertices and the edges stay, it checks only the data tables that have changed."""

    def __init__(self, model: Model) -> None:
        self._spec = model.spec
        self._latest: _Checked | None = None
        self._typed: TypedColumns = {}

    def scenario(self, given: Mapping[str, Any], name: str) -> Scenario:
        """What `Scenario.from_tables` returns or raises."""
        stamps = {title: _stamp(table) for title, table in given.items()}
        tables, network = self._updated(given, stamps, name) or self._checked(given, name)
        scenario = Scenario(list(self._spec.simprocs), tables)
        scenario.edge_index = network.edge_index
        if self._latest:
            scenario._share_encodings(self._latest.scenario)
        self._latest = _Checked(stamps, network, scenario)
        return scenario

    def _checked(self, given: Mapping[str, Any], name: str) -> tuple[dict[str, pa.Table], Network]:
        return checked_tables(self._spec, Source(name, given), needs_edges=False)

    def _updated(
        self, given: Mapping[str, Any], stamps: dict[str, object], name: str
    ) -> tuple[dict[str, pa.Table], Network] | None:
        """None if all must be checked, as when there is a problem to report."""
        latest = self._latest
        if latest is None or stamps.keys() != latest.stamps.keys():
            return None
        changed = {title: given[title] for title, stamp in stamps.items() if stamp != latest.stamps[title]}
        tables = dict(latest.scenario.tables)
        if not changed.keys() <= tables.keys() - {"vertices", "edges"}:
            return None
        source = Source(name, changed)
        source._findings.typed = self._typed
        with suppress(InputError):
            for title in changed:
                sheet = data_sheet(self._spec, source, title, latest.network)
                source.raise_problems()
                tables[title] = sheet.table
            return tables, latest.network
        return None


def _stamp(table: Any) -> object:
    """Equal only for tables with the same content. A lazy table has none yet, so it equals no other."""
    if isinstance(table, dict | pa.Table):
        with suppress(Exception):
            return checksum(pickle.dumps(table, protocol=5))
    return object()
