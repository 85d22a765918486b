"""A job's inputs in the blob store. They are named by content, so nobody can replace them mid-run."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError, StorageError
from disco_core.model.bundles.archive import bundle_digest, resolve_bundle
from disco_core.model.bundles.requirements import missing_packages
from disco_core.model.bundles.shipping import code_keys, load_changes, load_code
from disco_core.model.dependencies.set_order import set_order
from disco_core.model.dependencies.stamps import Present
from disco_core.model.isolation.carrying import NO_CHANGES, Changes
from disco_core.model.isolation.isolation import Isolation
from disco_core.model.loading import Model, ModelRef, load_model, locate_model, running_folder
from disco_core.replication.job import Job
from disco_core.scenario.given import load_tables
from disco_core.scenario.nodes import layout_of
from disco_core.scenario.partition.partitioning import Partitioning, partition
from disco_core.scenario.partition.views import NodeViews
from disco_core.scenario.passwords import with_passwords
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.passwords import reveal
from disco_core.storage.records import Damaged, checksum

if TYPE_CHECKING:
    from disco_core.scenario.edits.overrides import Tables

INPUT_TABLE = "inputs"
"""The name under which a design or a table of draws is stored."""


def publish_scenario(store: BlobStore, scenario: Scenario) -> str:
    key = keys.scenario(scenario.digest)
    try:
        Scenario.from_bytes(store.get(key))
    except (KeyError, Damaged):
        store.put(key, scenario.to_bytes())
    return scenario.digest


def publish_partitioning(
    store: BlobStore, model: Model, scenario: Scenario, workers: int
) -> tuple[str, Partitioning]:
    key = checksum(f"{model.digest} {scenario.digest} {workers}".encode())[:40]
    with suppress(KeyError, Damaged):
        return key, load_partitioning(store, key)
    # If two processes race, every worker must still see one and the same placement.
    partitioning = partition(model, scenario, workers)
    data = partitioning.to_bytes()
    if not store.put_new(keys.partitioning(key), data):
        with suppress(Damaged):
            return key, load_partitioning(store, key)
        store.put(keys.partitioning(key), data)
    return key, partitioning


def load_partitioning(store: BlobStore, key: str) -> Partitioning:
    return Partitioning.from_bytes(store.get(keys.partitioning(key)))


def input_keys(store: BlobStore, job: Job) -> list[str]:
    """The keys of all the blobs that a worker reads for the job."""
    needed = [keys.scenario(job.scenario), keys.partitioning(job.partitioning), *job.varied_keys()]
    if job.model.is_code:
        needed += code_keys(store.get, job.model.digest)
    elif bundle_digest(job.model.location):
        needed.append(keys.bundle(job.model.digest))
    if job.carried:
        needed += code_keys(store.get, job.carried)
    return needed


def linked_pairs(partitioning: Partitioning) -> list[tuple[int, int]]:
    """The partitions that exchange batches, lower first: neighbours, and the lead with every other."""
    topology, count = partitioning.topology, partitioning.num_partitions
    ends = [partitioning.placement[ids % len(topology.nodes)] for ids in (topology.source, topology.target)]
    is_linked = np.zeros((count, count), bool)
    is_linked[ends[0], ends[1]] = is_linked[ends[1], ends[0]] = is_linked[0] = True
    return [(low, high) for low, high in np.argwhere(np.triu(is_linked, 1)).tolist()]


def present_of(store: BlobStore, model: ModelRef) -> Present:
    """How things stand now for results of this model, as seen from this process."""

    def locate() -> tuple[Path | None, Path | None]:
        with suppress(InputError):  # Code from a session has neither.
            folder = locate_model(resolve_bundle(store, model.location))[0].parent
            return running_folder(folder), missing_packages(folder)
        return None, None

    return Present(locate)


def load_job_model(store: BlobStore, job: Job) -> Model:
    """Raises InputError if a folder's files are no longer those of the job."""
    if job.model.is_code:
        return load_code(store, job.model)
    return _load_folder(store, job.model)


def _load_folder(store: BlobStore, ref: ModelRef) -> Model:
    spec_file, location = locate_model(resolve_bundle(store, ref.location))
    if missing_packages(spec_file.parent):
        raise InputError(
            f"The model {ref.location} requires packages that this Python lacks. "
            "The process, dask, ray and cluster backends install them; for another, install them yourself."
        )
    model = load_model(location)
    if model.digest != ref.digest:
        raise InputError(
            f"The files of the model in {model.folder} are not those that this run began with. "
            "Run it again to use them."
        )
    return model


def stored_blob(store: BlobStore, key: str) -> bytes:
    """Raises StorageError if the store lacks it."""
    try:
        return store.get(key)
    except KeyError:
        raise StorageError(f"The store {store.url} has no {key}.") from None


def load_input_table(store: BlobStore, digest: str) -> pa.Table:
    """A design or a table of draws. The latest are kept, since each batch takes some of their rows."""
    return _kept_input_table(store, digest)  # type: ignore[arg-type]


@lru_cache(4)
def _kept_input_table(store: BlobStore, digest: str) -> pa.Table:
    return load_tables(store, keys.NO_TABLES + digest)[INPUT_TABLE]


def _load_network(store: BlobStore, job: Job) -> tuple[Scenario, Partitioning]:
    scenario = with_passwords(Scenario.from_bytes(stored_blob(store, keys.scenario(job.scenario))))
    return scenario, Partitioning.from_bytes(stored_blob(store, keys.partitioning(job.partitioning)))


@dataclass(frozen=True)
class Inputs:
    """What a job's replications are made from. One of them may have `params` in place of the job's."""

    model: Model
    scenario: Scenario
    partitioning: Partitioning
    carried: Changes = NO_CHANGES
    params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, store: BlobStore, job: Job) -> Inputs:
        model = load_job_model(store, job)
        carried = NO_CHANGES
        if job.carried:
            carried = load_changes(store, job.carried)
        return cls(model, *_load_network(store, job), carried)

    def of_variant(self, store: BlobStore, job: Job) -> Inputs:
        """Those of a job with the same model and the same carried changes, which are not loaded again."""
        return self.with_network(*_load_network(store, job))

    def with_network(self, scenario: Scenario, partitioning: Partitioning) -> Inputs:
        """With the same model, which is not loaded again."""
        inputs = Inputs(self.model, scenario, partitioning, self.carried)
        vars(inputs).update(isolation=self.isolation, hazards=self.hazards)
        return inputs

    def with_params(self, params: dict[str, Any]) -> Inputs:
        """With these in place of the job's. All else is shared."""
        if not params:
            return self
        inputs = object.__new__(Inputs)  # The dataclass's own way would take longer than a small function.
        vars(inputs).update(vars(self), views=self.views, params=params)
        return inputs

    def params_of(self, job: Job) -> dict[str, Any]:
        """All the params of a replication, in order of name, with their passwords."""
        params: dict[str, Any] = reveal(dict(sorted((self.model.params(job.params) | self.params).items())))
        return params

    @cached_property
    def layout(self) -> dict[str, pa.Table]:
        """The columns that decide the nodes and their links."""
        return layout_of(self.model.spec, self.scenario.tables, with_loads=False)

    @cached_property
    def size_bytes(self) -> int:
        """Of the scenario's tables."""
        return sum(table.nbytes for table in self.scenario.tables.values())

    @cached_property
    def thawed(self) -> dict[str, Tables]:
        """By digest, the user's tables in which replications set their cells."""
        return {}

    @cached_property
    def editions(self) -> dict[tuple[str, str], Inputs]:
        """What those tables gave for the latest settings of cells."""
        return {}

    @cached_property
    def isolation(self) -> Isolation:
        return self.model.isolation(self.carried)

    @cached_property
    def hazards(self) -> list[str]:
        """Warnings that this process may give another answer than a worker."""
        if not sys.flags.hash_randomization:
            return []
        return list(set_order({**self.model.sources, **self.model.tracker.sources}))

    @cached_property
    def views(self) -> NodeViews:
        return NodeViews(self.model, self.scenario, self.partitioning)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return linked_pairs(self.partitioning)

    def peers_of(self, partition: int) -> list[int]:
        return [sum(pair) - partition for pair in self.pairs if partition in pair]
