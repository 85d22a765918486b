"""Running an experiment from a script, a notebook or an event loop."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

from msgspec.structs import replace

from disco_core.backends.base import Backend
from disco_core.errors import InputError
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.coordinator import Coordinator
from disco_core.experiment.listener import Listener
from disco_core.experiment.running import run_plan
from disco_core.study.analysis.caveats import misspelt_metrics
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.from_python import with_callers_changes
from disco_core.study.plan.preflight import prepare
from disco_core.study.report.notebook import Results

if TYPE_CHECKING:
    from distributed import Client


class Options(TypedDict, total=False):
    """The options of `disco run`, and a listener. `workers` and `replications` override a file's."""

    home: Home | str | Path | None
    backend: str | Executor | Backend | Client | None
    jobs: int | None
    workers: int | None
    replications: int | None
    force: bool
    first_run: bool
    listener: Listener | None


def run_experiment(experiment: str | Path | Experiment, **options: Unpack[Options]) -> Results:
    """Runs what is missing of the experiment in a file, writes its report, and returns all its results.

    The options are those of `disco run`: `home`, `backend`, `jobs`, `workers`, `replications`, `force`
    and `first_run`; and a `listener`. A backend is a name, an `Executor` or a Dask `Client`. Running
    again resumes.

    Raises InputError for bad input, and TypeError for an unknown option. A replication that fails raises
    nothing: see `Results.status`.
    """
    return _run(experiment, options, lambda coordinator: None)


async def run_experiment_async(experiment: str | Path | Experiment, **options: Unpack[Options]) -> Results:
    """As `run_experiment`, in a thread. Cancelling it stops the workers at a checkpoint."""
    import asyncio

    coordinators: list[Coordinator] = []
    task = asyncio.ensure_future(asyncio.to_thread(_run, experiment, options, coordinators.append))
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        while not task.done():  # The preflight may still be going on, with no coordinator to cancel yet.
            for coordinator in coordinators:
                coordinator.dispatcher.cancel()
            await asyncio.wait([task], timeout=0.05)
        raise


def _run(
    experiment: str | Path | Experiment, options: Options, on_start: Callable[[Coordinator], None]
) -> Results:
    unknown = options.keys() - Options.__optional_keys__
    if unknown:
        raise TypeError(f"unknown options: {', '.join(sorted(unknown))}")
    home, backend = Home.of(options.get("home")), options.get("backend") or "process"
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(
            experiment, workers=options.get("workers"), replications=options.get("replications")
        )
        experiment = with_callers_changes(experiment, home)
    if options.get("first_run"):
        experiment = replace(experiment, is_first_run=True)
    with ExitStack() as stack:
        if not isinstance(backend, Backend):
            backend = stack.enter_context(open_backend(backend, home))
        results = run_plan(
            prepare(experiment, home, force=options.get("force", False)).plan,
            home,
            backend,
            jobs=options.get("jobs"),
            force=options.get("force", False),
            listener=options.get("listener"),
            on_start=on_start,
        )
    misspelt = misspelt_metrics(results)
    if misspelt:
        raise InputError(*misspelt)
    return results
