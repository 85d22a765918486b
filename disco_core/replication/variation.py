"""Gives each replication of a job its own params and cells, in the worker, with the model kept loaded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from disco_core.errors import InputError, ModelError
from disco_core.masking import MASK
from disco_core.model.isolation.visit import enter
from disco_core.replication.inputs import Inputs, linked_pairs, load_input_table, stored_blob
from disco_core.replication.job import Job
from disco_core.replication.varied import Input
from disco_core.scenario.edits.overrides import Tables
from disco_core.scenario.nodes import layout_of
from disco_core.scenario.partition.partitioning import Partitioning, partition
from disco_core.scenario.passwords import with_passwords
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore

Row = Iterable[tuple[Input, Any]]

_KEPT_SCENARIOS = 128
_KEPT_BYTES = 32 << 20
_MOST_NAMED = 12


class Variation:
    """For some consecutive replications of a job that has `varied`. `inputs` are the job's own."""

    def __init__(self, job: Job, inputs: Inputs, store: BlobStore, repnos: range) -> None:
        assert job.varied
        self._job, self._inputs, self._store, self._first = job, inputs, store, repnos.start
        self._source = job.varied.tables
        self._before, self._after = job.varied.cells()
        self._has_passwords = MASK.encode() in job.varied.settings
        load = partial(load_input_table, store)
        columns = list(job.varied.values(job.seed, np.arange(repnos.start, repnos.stop), load))
        self._varied = [each for each, _ in columns]
        self._rows = list(zip(*(values.tolist() for _, values in columns), strict=True))
        self._params = inputs.model.param_defaults() | inputs.model.params(job.params)
        self.has_cells = any(each.is_cell for each in self._varied)
        """If so, `inputs_of` may call the model's reader."""

    def inputs_of(self, repno: int) -> Inputs:
        """Raises ModelError, which names the values, if the model's tables cannot hold them."""
        row = self._row(repno)
        params = params_of(row, self._params)
        if any(isinstance(value, str) for value in params.values()):
            meant = self._inputs.model.params(params)
            params = {name: meant[name] for name in params}
        if not self.has_cells:
            return self._inputs.with_params(params)
        try:
            return self._with_cells(cells_of(row, self._before, self._after)).with_params(params)
        except InputError as error:
            raise ModelError(self.explain(repno, str(error))) from None

    def explain(self, repno: int, failure: str) -> str:
        """A failure's text, with the values that the replication had."""
        return f"{failure}\nIts inputs were {spelt(self._row(repno))}."

    def _row(self, repno: int) -> list[tuple[Input, Any]]:
        return list(zip(self._varied, self._rows[repno - self._first], strict=True))

    def _with_cells(self, cells: dict[str, Any]) -> Inputs:
        """The latest are kept, since a design comes back to a row for each further replication."""
        kept, key = self._inputs.editions, (self._source, repr(cells))
        if key not in kept:
            scenario = self._tables().scenario(cells)
            if self._has_passwords:
                scenario = with_passwords(scenario)
            while len(kept) >= min(_KEPT_SCENARIOS, _KEPT_BYTES // (self._inputs.size_bytes + 1) + 1):
                del kept[next(iter(kept))]
            kept[key] = self._inputs.with_network(scenario, self._partitioning(scenario))
        return kept[key]

    def _tables(self) -> Tables:
        thawed = self._inputs.thawed
        if self._source not in thawed:
            thawed.clear()
            data = stored_blob(self._store, keys.tables(self._source))
            thawed[self._source] = Tables.thawed(self._inputs.model, data)
        return thawed[self._source]

    def _partitioning(self, scenario: Scenario) -> Partitioning:
        inputs = self._inputs
        if layout_of(inputs.model.spec, scenario.tables, with_loads=False) == inputs.layout:
            return inputs.partitioning
        own = partition(inputs.model, scenario, 1)
        if self._job.workers == 1:
            return own
        return _placed_as(own, inputs.partitioning)


def inputs_of(job: Job, inputs: Inputs, store: BlobStore) -> Inputs:
    """Those of the job's one replication. What the model's reader changes is put back. Raises ModelError."""
    if job.varied is None:
        return inputs
    variation = Variation(job, inputs, store, range(job.repno, job.repno + 1))
    if not variation.has_cells:
        return variation.inputs_of(job.repno)
    visit = enter(inputs.isolation, (job.seed, job.number_of(job.repno)), lambda: None)
    try:
        return variation.inputs_of(job.repno)
    finally:
        visit.leave()


def params_of(row: Row, given: Mapping[str, Any]) -> dict[str, Any]:
    """The params that a row sets. `given` has the values that `times` and `plus` work on."""
    params: dict[str, Any] = {}
    for each, value in row:
        if each.is_cell or _is_blank(value):
            continue
        if each.operation == "times":
            value = params.get(each.name, given[each.name]) * value
        elif each.operation == "plus":
            value = params.get(each.name, given[each.name]) + value
        if each.is_count and isinstance(value, float) and (each.operation != "set" or value.is_integer()):
            value = round(value)
        params[each.name] = value
    return params


def cells_of(row: Row, before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """All the cells of a replication. A variant builds on a varied value, and a varied change on both."""
    values, changes = [], []
    for each, value in row:
        if not each.is_cell or _is_blank(value):
            continue
        if each.operation == "set":
            values.append((each.name, value))
        else:
            changes.append((each.name, {each.operation: value, "round": each.is_count}))
    cells = dict(before)
    for path, setting in (*values, *after.items(), *changes):
        while path in cells:  # A space makes no other path, and both settings must apply.
            path += " "
        cells[path] = setting
    return cells


def spelt(row: Row) -> str:
    """Such as "rate = 1.2, service × 0.9"."""
    signs = {"set": "=", "times": "×", "plus": "+"}
    parts = []
    for each, value in row:
        if isinstance(value, float):
            value = f"{value:.6g}"
        parts.append(f"{each.name} {signs[each.operation]} {value}")
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"and {len(parts) - _MOST_NAMED} more"]
    return ", ".join(parts)


def _is_blank(value: Any) -> bool:
    return value is None or value != value


def _placed_as(own: Partitioning, planned: Partitioning) -> Partitioning:
    """The workers are linked already, so the nodes must stay where the plan has put them."""
    placement = planned.placement
    if tuple(own.topology.nodes) == tuple(planned.topology.nodes):
        placed = Partitioning(own.topology, own.node_types, own.vertex_node, own.loads, placement)
        one, other = own.topology.inseparable()
        is_linked = set(linked_pairs(placed)) <= set(linked_pairs(planned))
        if is_linked and (placement[one] == placement[other]).all():
            return placed
    raise InputError(
        "These cells change which nodes there are, or which must share a worker. Use one worker."
    )
