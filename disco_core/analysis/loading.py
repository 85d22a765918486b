"""The results of an experiment, read back from its home."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.analysis.results import Results
from disco_core.analysis.stored import stored_result
from disco_core.home.claims import Standing, standing_of
from disco_core.home.home import Home
from disco_core.home.status import ExperimentStatus
from disco_core.plan.plan import load_plan
from disco_core.replication.inputs import present_of
from disco_core.replication.job import Job
from disco_core.replication.result import Result

if TYPE_CHECKING:
    pass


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
    plan = load_plan(home, name)
    results, present = Results(plan, home), present_of(home.blobs, plan.model)

    def outcome_of(job: Job) -> Result | Standing:
        result = stored_result(home, job.fingerprint)
        if result and (with_stale or not present.difference(result.dependencies)):
            return result
        return standing_of(home, job.fingerprint)

    while not results.complete:
        jobs = {variant: plan.job(variant, results.rounds) for variant in plan.jobs}
        outcomes = list(map(outcome_of, jobs.values()))
        if results.rounds >= plan.experiment.replications and _awaits_a_run(results, outcomes):
            break
        for (variant, job), outcome in zip(jobs.items(), outcomes, strict=True):
            results.add(variant, job, outcome, cached=True)
    return results


def _awaits_a_run(results: Results, outcomes: list[Result | Standing]) -> bool:
    """Whether nobody has asked for this round yet. Some of it may be cached all the same."""
    statuses = {
        outcome.status
        for variant, outcome in zip(results.plan.jobs, outcomes, strict=True)
        if isinstance(outcome, Standing) and variant not in results.pruned
    }
    return statuses == {ExperimentStatus.CREATED}
