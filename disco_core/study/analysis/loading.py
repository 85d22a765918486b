"""The results of an experiment, read back from its home."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from disco_core.replication.job import Job
from disco_core.replication.result import Result
from disco_core.storage.records import Damaged
from disco_core.study.analysis.results import Results
from disco_core.study.home.claims import Standing, standing_of
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.cache import ResultCache
from disco_core.study.plan.launch import load_launch
from disco_core.study.plan.plan import load_plan


def load_results(name: str, home: Home | str | Path | None = None) -> Results:
    """The results of an experiment as they stand now, by the plan that it was last started with.

    It runs nothing. `home` defaults to DISCO_HOME, or else `.disco`. Raises InputError if no experiment
    of that name was run there.
    """
    return _load(name, Home.of(home), with_stale=True)


def current_results(name: str, home: Home) -> Results:
    """As `load_results`, but a stale replication counts as not run. For those who decide what to run."""
    return _load(name, home, with_stale=False)


def _load(name: str, home: Home, with_stale: bool) -> Results:
    plan, launch = load_plan(home, name), load_launch(home, name)
    results, damage = Results(plan, home), list[Damaged]()
    results.is_read_back = True
    cache = ResultCache(plan, home, launch, damage.append)

    def candidates(variant: str, job: Job) -> Iterator[Result | Standing | None]:
        """The experiment's own results come before those of others, which only a run would take."""
        yield from cache.of_launch(variant, job.repno)
        if not launch.id:
            yield cache.earlier(variant, job.repno)
        standing = standing_of(home, job.fingerprint)
        if job.fingerprint not in launch.failed:
            yield cache.current(variant, job.repno)
        if standing.status == ExperimentStatus.CREATED:
            yield cache.earlier(variant, job.repno)
        yield standing

    def outcome_of(variant: str, job: Job) -> Result | Standing:
        damage.clear()
        for outcome in filter(None, candidates(variant, job)):
            if isinstance(outcome, Standing) or with_stale or not cache.staleness(outcome):
                break
        if damage:
            results.damaged[plan.experiment.repid(variant, job.repno)] = str(damage[0])
        return outcome

    while not results.complete:
        jobs = {variant: plan.job(variant, results.rounds) for variant in plan.jobs}
        outcomes = [outcome_of(variant, job) for variant, job in jobs.items()]
        if results.rounds >= plan.experiment.replications and _awaits_a_run(results, outcomes):
            break
        for (variant, job), outcome in zip(jobs.items(), outcomes, strict=True):
            results.add(variant, job, outcome, cached=True)
            if isinstance(outcome, Result):
                results.staleness = results.staleness or cache.staleness(outcome)
    return results


def _awaits_a_run(results: Results, outcomes: list[Result | Standing]) -> bool:
    """Whether nobody has asked for this round yet. Some of it may be cached all the same."""
    statuses = {
        outcome.status
        for variant, outcome in zip(results.plan.jobs, outcomes, strict=True)
        if isinstance(outcome, Standing) and variant not in results.pruned
    }
    return statuses == {ExperimentStatus.CREATED}
