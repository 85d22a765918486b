"""The plan, which says what to run, and where the home keeps it."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from disco_core.errors import InputError, suggestion
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.description import Description
from disco_core.model.interface import ModelRef
from disco_core.replication.job import Job
from disco_core.storage import keys
from disco_core.storage.records import pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.guard import Guard


class Plan(Struct, frozen=True):
    """An experiment bound to the content of its inputs: the first job of each variant."""

    experiment: Experiment
    jobs: dict[str, Job]
    warnings: tuple[str, ...]
    metrics: dict[str, dict[str, Any]] = {}
    """What model.yml says of its metrics, so that the report needs no model."""
    report: tuple[dict[str, Any], ...] = ()
    """The sections that model.yml adds to the report."""
    changes: dict[str, dict[str, str]] = {}
    """For each variant that sets cells, what became of each path."""
    descriptions: dict[str, Description] = {}
    """What the model says of each variant, if it has a `describe`."""
    rival: str | None = None
    """Another file of the same name, whose place in the home this experiment has taken."""
    baseline: dict[str, dict[str, dict[int, float]]] = {}
    """In the plan of an earlier release, what `guard` holds now, by variant, metric and number."""
    guard: Guard = Guard()
    """What `expect` needs of the archive under `against`."""
    row_keys: dict[str, tuple[str, ...]] = {}
    """The model's, by which the report puts the path of a cell into words."""

    def job(self, variant: str, repno: int) -> Job:
        return replace(self.jobs[variant], repno=repno)

    @property
    def model(self) -> ModelRef:
        return next(iter(self.jobs.values())).model

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.to_bytes()).hexdigest()[:32]

    def to_bytes(self) -> bytes:
        return pack("plan", 1, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Plan:
        return unpack("plan", 1, data, cls)


class SourceFacts(NamedTuple):
    """What became of one source of a scenario, and of its placement on workers."""

    id: str
    digest: str
    cached: bool
    vertices: int
    edges: int
    partitioning: str
    nodes: int
    workers: int
    imbalance: float
    cut_links: int


class Preparation(NamedTuple):
    """A plan, and the facts of each variant's scenario."""

    plan: Plan
    sources: dict[str, SourceFacts]
    dependencies: Dependencies
    """What the model's code imported and read to make them."""


def load_plan(home: Home, name: str) -> Plan:
    """The plan that the experiment was last started with."""
    if not home.has_experiment(name):
        hint = suggestion(name, home.experiments())
        raise InputError(f'No experiment "{name}" has been run in {home.path}.{hint}')
    return Plan.from_bytes(home.files.get(keys.current_plan(name)))


def planned_at(home: Home, name: str) -> float:
    """When the experiment was last started or registered, in seconds since 1970."""
    return (home.path / keys.current_plan(name)).stat().st_mtime
