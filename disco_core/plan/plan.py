"""The preflight: an experiment's inputs checked and stored, and the plan that says what to run."""

from __future__ import annotations

import hashlib
import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from disco_core.errors import InputError, suggestion
from disco_core.home.home import Home
from disco_core.model.loading import Model
from disco_core.partition.partitioning import Partitioning
from disco_core.plan.definition import Experiment
from disco_core.plan.isolated_model import IsolatedModel, open_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job
from disco_core.scenario.reading import read_scenario
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.records import Damaged, pack, unpack

MAX_HASHED_FILES = 200


class Plan(Struct, frozen=True):
    """An experiment bound to the content of its inputs: the first job of each variant."""

    experiment: Experiment
    jobs: dict[str, Job]
    warnings: tuple[str, ...]
    metrics: dict[str, dict[str, Any]] = {}
    """What model.yml says of its metrics, so that the report needs no model."""

    def job(self, variant: str, repno: int) -> Job:
        return replace(self.jobs[variant], repno=repno)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.to_bytes()).hexdigest()[:32]

    def to_bytes(self) -> bytes:
        return pack("plan", 1, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Plan:
        return unpack("plan", 1, data, cls)


class PreparedScenario(NamedTuple):
    """A scenario that workers can fetch by `digest`, and that the scenario store holds under `id`."""

    id: str
    digest: str
    scenario: Scenario
    cached: bool


def prepare(experiment: Experiment, home: Home) -> Plan:
    """Makes the experiment's plan, and records it as the one that status and results go by."""
    with locked(home.lock, shared=True):
        plan = make_plan(experiment, home)
        home.files.put(keys.current_plan(experiment.name), plan.to_bytes(), durable=True)
    return plan


def make_plan(experiment: Experiment, home: Home) -> Plan:
    """Checks all that can be checked without simulating, and stores what workers will need."""
    inputs: dict[str, tuple[str, str, Partitioning]] = {}

    def read(model: Model, source: str) -> Scenario:
        prepared = prepare_scenario(home, model, source)
        inputs[source] = prepared.digest, *prepare_partitioning(home, model, prepared, experiment.workers)
        return prepared.scenario

    home.create()
    with locked(home.lock, shared=True):
        model, warnings = preflight(experiment, home, read)
        jobs = {}
        for variant in experiment.variants:
            digest, key, partitioning = inputs[variant.scenario]
            jobs[variant.name] = Job(
                model=model.ref,
                scenario=digest,
                partitioning=key,
                workers=partitioning.num_partitions,
                params=model.params(variant.params),
                seed=experiment.seed,
                repno=0,
                duration=experiment.duration,
                warmup=experiment.warmup,
                checkpoint_every_s=experiment.checkpoint_every_s,
                checkpoint_every_epochs=experiment.checkpoint_every_epochs,
            )
        plan = Plan(experiment, jobs, tuple(warnings), model.spec.model_dump()["metrics"])
        # Every plan is kept until a clean-up, which learns from them what this home has stored.
        home.files.put(keys.plan(experiment.name, plan.digest), plan.to_bytes(), durable=True)
    return plan


def load_plan(home: Home, name: str) -> Plan:
    """The plan that the experiment was last started with."""
    if name not in (known := home.experiments()):
        raise InputError(f'No experiment "{name}" has been run in {home.path}.{suggestion(name, known)}')
    return Plan.from_bytes(home.files.get(keys.current_plan(name)))


def preflight(
    experiment: Experiment, home: Home, read: Callable[[Model, str], Scenario]
) -> tuple[Model, list[str]]:
    """The model and the warnings, or one InputError with every problem. `read` gets each source once."""
    model = open_model(home, experiment.model, Path(experiment.file).parent)
    scenarios, warnings, problems = {}, list[str](), list[str]()

    @contextmanager
    def gathering(prefix: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problems.extend(prefix + problem for problem in error.problems)

    for source in dict.fromkeys(variant.scenario for variant in experiment.variants):
        with gathering():
            scenarios[source] = read(model, source)
            warnings += scenarios[source].warnings
    for variant in experiment.variants:
        with gathering(f"{experiment.file}: "):
            warnings += model.check_params(variant.params)
            if variant.scenario in scenarios:
                params = model.params(variant.params)
                warnings += model.check(
                    scenarios[variant.scenario], params, experiment.duration, experiment.warmup
                )
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return model, list(dict.fromkeys(warnings))


def open_scenario(home: Home, model: Model, source: str) -> Scenario:
    """Reads a variant's scenario from its files or from the scenario store."""
    if os.path.isabs(source):
        return model.read(source) if isinstance(model, IsolatedModel) else read_scenario(model, source)
    if home.has_database and (store := home.scenario_store()).has(source):
        return store.load(source, model)
    raise InputError(
        f'There is no scenario "{source}": no such path from the experiment file\'s folder, '
        "and no stored scenario with that id."
    )


def prepare_scenario(home: Home, model: Model, source: str) -> PreparedScenario:
    """Puts a scenario in the blob store and the scenario store. Files seen before are not read again."""
    key = _source_key(home, model, source)
    if key:
        with suppress(KeyError, Damaged):
            scenario_id, digest, warnings = unpack(
                "source", 1, home.files.get(key), tuple[str, str, list[str]]
            )
            scenario = Scenario.from_bytes(home.blobs.get(keys.scenario(digest)))
            scenario.warnings = warnings
            return PreparedScenario(scenario_id, digest, scenario, cached=True)
    scenario = open_scenario(home, model, source)
    digest = publish_scenario(home.blobs, scenario)
    if not os.path.isabs(source):
        return PreparedScenario(source, digest, scenario, cached=False)
    # With the digest in its id, this never replaces a scenario that someone else relies on.
    scenario_id = f"{Path(source).stem[:40]}-{digest[:12]}"
    store = home.scenario_store()
    if not store.has(scenario_id):
        store.save(scenario_id, scenario, model, replace=True)
    if key and key == _source_key(home, model, source):  # Unless a file changed while it was being read.
        home.files.put(key, pack("source", 1, (scenario_id, digest, scenario.warnings)))
    return PreparedScenario(scenario_id, digest, scenario, cached=False)


def forget_sources(home: Home) -> None:
    """Has the next run read its scenario's files again, and store what the scenario store lacks."""
    home.files.delete_all(keys.source())


def prepare_partitioning(
    home: Home, model: Model, prepared: PreparedScenario, workers: int
) -> tuple[str, Partitioning]:
    """Places the scenario's nodes on workers, unless that is stored already. Returns its key too."""
    return publish_partitioning(home.blobs, model, prepared.scenario, workers)


def _source_key(home: Home, model: Model, source: str) -> str | None:
    """A key for all that reading `source` depends on; None if it is not a few readable files."""
    if not os.path.isabs(source):
        return None
    files = sorted(itertools.islice(_files(Path(source), home), MAX_HASHED_FILES + 1))
    if not 0 < len(files) <= MAX_HASHED_FILES:
        return None
    parts = [
        version("disco-pipeline"),
        model.digest,
        home.database and home.database.get_secret_value(),
        source,
    ]
    try:
        for path in files:
            with path.open("rb") as file:
                parts += [str(path), hashlib.file_digest(file, "sha256").hexdigest()]
    except OSError:
        return None
    return keys.source(hashlib.sha256(repr(parts).encode()).hexdigest())


def _files(path: Path, home: Home) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and path != home.path:
        for child in path.glob("[!.]*"):
            yield from _files(child, home)
