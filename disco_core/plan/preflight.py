"""The preflight: an experiment's inputs are checked and stored, and make its plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from disco_core.errors import InputError
from disco_core.home.home import Home
from disco_core.model.loading import Model
from disco_core.plan.definition import Experiment
from disco_core.plan.isolated_model import open_model
from disco_core.plan.plan import Plan
from disco_core.plan.sources import prepare_scenario
from disco_core.replication.inputs import publish_partitioning
from disco_core.replication.job import Job
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.locks import locked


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


def prepare(experiment: Experiment, home: Home) -> Preparation:
    """Makes the experiment's plan, and records it as the one that status and results go by."""
    with locked(home.lock, shared=True):
        preparation = make_plan(experiment, home)
        home.files.put(keys.current_plan(experiment.name), preparation.plan.to_bytes(), durable=True)
    return preparation


def make_plan(experiment: Experiment, home: Home) -> Preparation:
    """Checks all that can be checked without simulating, and stores what workers will need."""
    facts: dict[str, SourceFacts] = {}

    def read(model: Model, source: str) -> Scenario:
        prepared = prepare_scenario(home, model, source, experiment.conventions)
        key, placed = publish_partitioning(home.blobs, model, prepared.scenario, experiment.workers)
        facts[source] = SourceFacts(
            id=prepared.id,
            digest=prepared.digest,
            cached=prepared.cached,
            vertices=len(prepared.scenario.tables["vertices"]),
            edges=len(prepared.scenario.tables["edges"]),
            partitioning=key,
            nodes=len(placed.placement),
            workers=placed.num_partitions,
            imbalance=placed.imbalance,
            cut_links=placed.cut_links,
        )
        return prepared.scenario

    home.create()
    with locked(home.lock, shared=True):
        model, warnings = preflight(experiment, home, read)
        jobs, sources = {}, {}
        for variant in experiment.variants:
            source = sources[variant.name] = facts[variant.scenario]
            jobs[variant.name] = Job(
                model=model.ref,
                scenario=source.digest,
                partitioning=source.partitioning,
                workers=source.workers,
                params=model.params(variant.params),
                seed=experiment.seed,
                repno=0,
                duration=experiment.duration,
                warmup=experiment.warmup,
                checkpoint_every_s=experiment.checkpoint_every_s,
                checkpoint_every_epochs=experiment.checkpoint_every_epochs,
                percentiles=model.spec.percentiles(experiment.percentiles),
            )
        spec = model.spec.model_dump(mode="json", include={"metrics", "report"})
        plan = Plan(experiment, jobs, tuple(warnings), spec["metrics"], report=tuple(spec["report"]))
        # Every plan is kept until a clean-up, which learns from them what this home has stored.
        home.files.put(keys.plan(experiment.name, plan.digest), plan.to_bytes(), durable=True)
    return Preparation(plan, sources)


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
