"""How a run joins a launch, adds to it and ends it."""

from __future__ import annotations

from collections.abc import Sequence

from disco_core.replication.store import series_of
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.cache import ResultCache, goes_on
from disco_core.study.plan.launch import Launch, editing_launch
from disco_core.study.plan.plan import Plan


def join_launch(
    plan: Plan, home: Home, chosen: Sequence[tuple[str, int]] | None, *, force: bool, is_retry: bool
) -> Launch:
    """The launch that a run of the chosen replications, or of all, belongs to. It may be a new one."""
    with editing_launch(home, plan.experiment.name) as launch:
        if chosen is None:
            belongs = not force and goes_on(launch, plan, home)
        else:
            retries_failures = all(
                plan.job(variant, repno).fingerprint in launch.failed for variant, repno in chosen
            )
            belongs = goes_on(launch, plan, home) or ((is_retry or retries_failures) and launch.is_of(plan))
        if not belongs:
            launch.begin(plan)
        launch.is_over = launch.is_detached = False
    return launch


def record_run(ran: Analysis, launch_id: str) -> None:
    """Makes the results of a run the experiment's own, unless another launch has begun meanwhile."""
    with editing_launch(ran.home, ran.experiment.name) as launch:
        if launch.id != launch_id:
            return
        failed_before = set(launch.failed)
        for variant, outcomes in ran.outcomes.items():
            series = series_of(ran.plan.jobs[variant])
            used, earlier = launch.used[series], launch.earlier[series]
            for repnos, blob in outcomes.stored_stretches():
                used.assign(repnos, blob)
                earlier.assign(repnos, "")
                if failed_before:
                    for repno in repnos:
                        launch.failed.pop(outcomes.fingerprint_of(repno), None)
            for row, standing in outcomes.standings.items():
                if standing.status != ExperimentStatus.FAILED:
                    continue
                repno = outcomes.repnos[row]
                if used[repno]:
                    earlier[repno], used[repno] = used[repno], ""
                # A lost worker or a full disk may pass, so the launch waits for one more try.
                fingerprint = outcomes.fingerprint_of(repno)
                launch.failed[fingerprint] = standing.failure == "model_error" or fingerprint in failed_before


def end_launch_if_done(results: Analysis, launch_id: str) -> None:
    """Ends the launch if each replication of the whole experiment has finished or failed for good."""
    with editing_launch(results.home, results.experiment.name) as launch:
        if launch.id == launch_id and results.complete:
            cache = ResultCache(results.plan, results.home, launch)
            launch.is_over = all(_is_settled(results, variant, launch, cache) for variant in results.outcomes)


def _is_settled(results: Analysis, variant: str, launch: Launch, cache: ResultCache) -> bool:
    outcomes = results.outcomes[variant]
    for row, standing in outcomes.standings.items():
        has_failed_for_good = launch.failed.get(outcomes.fingerprint_of(outcomes.repnos[row]))
        if not (has_failed_for_good or standing.failure == "pruned"):
            return False
    used = launch.used[series_of(results.plan.jobs[variant])]
    for repnos, _ in outcomes.stored_stretches():
        if sum(len(own) for own, _ in used.stretches(repnos)) == len(repnos):
            continue
        if not all(used[repno] or cache.current(variant, repno) for repno in repnos):
            return False
    return True
