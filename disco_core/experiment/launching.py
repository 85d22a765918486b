"""How a run joins a launch, adds to it and ends it."""

from __future__ import annotations

from collections.abc import Sequence

from disco_core.replication.store import blob_of, series_of
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Results
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.cache import ResultCache, goes_on
from disco_core.study.plan.definition import Variant
from disco_core.study.plan.launch import Launch, editing_launch
from disco_core.study.plan.plan import Plan


def join_launch(
    plan: Plan, home: Home, chosen: Sequence[tuple[Variant, int]] | None, *, force: bool, is_retry: bool
) -> Launch:
    """The launch that a run of the chosen replications, or of all, belongs to. It may be a new one."""
    with editing_launch(home, plan.experiment.name) as launch:
        if chosen is None:
            belongs = not force and goes_on(launch, plan, home)
        else:
            retries_failures = all(
                plan.job(variant.name, repno).fingerprint in launch.failed for variant, repno in chosen
            )
            belongs = goes_on(launch, plan, home) or ((is_retry or retries_failures) and launch.is_of(plan))
        if not belongs:
            launch.begin(plan)
        launch.is_over = launch.is_detached = False
    return launch


def record_run(ran: Results, launch_id: str) -> None:
    """Makes the results of a run the experiment's own, unless another launch has begun meanwhile."""
    series = {variant: series_of(job) for variant, job in ran.plan.jobs.items()}
    with editing_launch(ran.home, ran.experiment.name) as launch:
        if launch.id != launch_id:
            return
        failed_before = set(launch.failed)
        for each in ran.replications:
            used = launch.used.setdefault(series[each.variant], {})
            earlier = launch.earlier.setdefault(series[each.variant], {})
            if each.key:
                used[each.repno] = blob_of(each.key)
                earlier.pop(each.repno, None)
                launch.failed.pop(each.fingerprint, None)
            elif each.status == ExperimentStatus.FAILED:
                if each.repno in used:
                    earlier[each.repno] = used.pop(each.repno)
                # A lost worker or a full disk may pass, so the launch waits for one more try.
                is_final = each.failure == "model_error" or each.fingerprint in failed_before
                launch.failed[each.fingerprint] = is_final


def end_launch_if_done(results: Results, launch_id: str) -> None:
    """Ends the launch if each replication of the whole experiment has finished or failed for good."""
    plan, home = results.plan, results.home
    series = {variant: series_of(job) for variant, job in plan.jobs.items()}
    with editing_launch(home, plan.experiment.name) as launch:
        cache = ResultCache(plan, home, launch)

        def is_settled(each: Replication) -> bool:
            if not each.key:
                return each.failure == "pruned" or launch.failed.get(each.fingerprint, False)
            is_used = each.repno in launch.used.get(series[each.variant], ())
            return is_used or cache.current(each.variant, each.repno) is not None

        if launch.id == launch_id and results.complete:
            launch.is_over = all(map(is_settled, results.replications))
