"""The one way to run a plan. The command line, Python and Dagster all enter here."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from disco_core.backends.base import Backend
from disco_core.experiment.coordinator import Coordinator
from disco_core.experiment.launching import end_launch_if_done
from disco_core.experiment.listener import Listener
from disco_core.study.analysis.loading import read_back
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.plan import Plan
from disco_core.study.report.notebook import Results
from disco_core.study.report.publish import publish


def run_plan(
    plan: Plan,
    home: Home,
    backend: Backend,
    repids: Sequence[str] | None = None,
    *,
    jobs: int | None = None,
    force: bool = False,
    is_retry: bool = False,
    listener: Listener | None = None,
    on_start: Callable[[Coordinator], None] | None = None,
) -> Results:
    """Runs those repids, or all that the plan asks for. Publishes and returns the experiment's whole results.

    `on_start` is handed the coordinator, by which another thread can pause or cancel the run. A retry
    belongs to the last launch, even if that is over.
    """
    experiment = plan.experiment
    require_passwords(experiment)
    if listener:
        listener.planned(plan)
    coordinator = Coordinator(
        plan, home, backend, jobs=jobs, force=force, is_retry=is_retry, listener=listener
    )
    if on_start:
        on_start(coordinator)
    results = coordinator.run(repids)
    if repids is not None and (experiment.precision or list(repids) != experiment.repids()):
        # Past the least number, stale results would decide that no more are needed.
        ran, results = results, read_back(Results, experiment.name, home, with_stale=not experiment.precision)
        results.take_over(ran, range(experiment.max_replications))
    results.hold()
    end_launch_if_done(results, coordinator.launch)
    publish(results)
    return results
