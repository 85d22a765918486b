"""From a setting to a job. Its inputs are stored under names of the search's own, and do not outlast it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from disco_core.experiment.optimization.problem import Problem
from disco_core.findings import Findings
from disco_core.replication.job import Job
from disco_core.scenario.nodes import layout_of
from disco_core.scenario.partition.partitioning import partition
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home

_KEPT = 256
_KEPT_BYTES = 64 << 20


class Candidates:
    """No other command has these names or their fingerprints, so deleting them takes nothing from it."""

    def __init__(self, problem: Problem, home: Home, baseline: Job) -> None:
        self._problem, self._blobs = problem, home.blobs
        self._template = replace(baseline, run="", checkpoint_every_s=None, checkpoint_every_epochs=None)
        self._folder = "search-" + checksum(str(home.folder(problem.experiment.name)).encode())[:16]
        self._scenarios: dict[str, tuple[str, Scenario, int]] = {}
        self._partitionings: dict[str, tuple[str, int]] = {}
        self._placed: dict[str, tuple[str, int]] = {}
        self._findings: dict[str, Findings] = {}
        self._layout: dict[str, Any] = {}
        self._layout_digest = ""
        self.close()  # Of a search that was killed.

    def key(self, setting: Mapping[str, Any]) -> str:
        """Equal for settings that give the same job."""
        params, cells = self._problem.settings(setting)
        return checksum(repr((sorted(self._problem.model.params(params).items()), cells)).encode())[:24]

    def job(self, setting: Mapping[str, Any]) -> tuple[Job, Findings]:
        """With the model's findings. Raises InputError or ModelError for a setting that the model refuses."""
        model, template = self._problem.model, self._template
        params, cells = self._problem.settings(setting)
        params = model.params(params)
        name, scenario = self._scenario(cells)
        key = self.key(setting)
        if key not in self._findings:
            self._findings[key] = model.findings(scenario, params, template.duration, template.warmup)
        if name not in self._placed:
            self._placed[name] = self._partitioning(scenario)
        partitioning, workers = self._placed[name]
        job = replace(template, scenario=name, partitioning=partitioning, workers=workers, params=params)
        if job.varied:
            own = *self._problem.experiment.variants[0].own, *setting
            job = replace(job, varied=job.varied.with_cells(cells, own))
        return job, self._findings[key]

    def trim(self) -> None:
        """Drops the scenarios that were used longest ago. No job may be running."""
        size = sum(size for _, _, size in self._scenarios.values())
        while len(self._scenarios) > _KEPT or (size > _KEPT_BYTES and len(self._scenarios) > 2):
            name, _, freed = self._scenarios.pop(next(iter(self._scenarios)))
            self._blobs.delete(keys.scenario(name))
            self._placed.pop(name, None)
            size -= freed

    def close(self) -> None:
        self._blobs.delete_all(keys.scenario(self._folder))
        self._blobs.delete_all(keys.partitioning(self._folder))

    def _scenario(self, cells: Mapping[str, Any]) -> tuple[str, Scenario]:
        key = repr(cells)
        if key in self._scenarios:
            self._scenarios[key] = self._scenarios.pop(key)
        else:
            scenario = self._problem.source.scenario(cells)
            name, data = self._name(scenario.digest, key), scenario.to_bytes()
            self._blobs.put(keys.scenario(name), data)
            self._scenarios[key] = name, scenario, len(data)
        return self._scenarios[key][:2]

    def _partitioning(self, scenario: Scenario) -> tuple[str, int]:
        """Scenarios with the same nodes and links share one, as loads only move nodes between workers."""
        model, workers = self._problem.model, self._problem.experiment.workers
        layout = layout_of(model.spec, scenario.tables, with_loads=False)
        if layout != self._layout:
            self._layout, self._layout_digest = layout, Scenario(scenario.simprocs, layout).digest
        key = self._layout_digest
        if key not in self._partitionings:
            placed, name = partition(model, scenario, workers), self._name(model.digest, key, str(workers))
            self._blobs.put(keys.partitioning(name), placed.to_bytes())
            self._partitionings[key] = name, placed.num_partitions
        return self._partitionings[key]

    def _name(self, *parts: str) -> str:
        return f"{self._folder}/{checksum(repr(parts).encode())[:32]}"
