"""Keeps Dagster's view of local runs true. Its own launcher neither notices a run that was killed
outright, nor limits or cancels one that a command started. File locks do: they die with their process.
"""

import fcntl
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import dagster as dg

from disco_core.experiment.locks import is_locked, locked

POOL = "simulation"
_POLL_S = 0.5
_STARTUP_S = 60


@contextmanager
def alive(instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    """Shows the run as alive for the block, and interrupts it if it is cancelled where no launcher can."""
    path, done = _lock(instance, run.run_id), threading.Event()
    with ExitStack() as stack:
        stack.enter_context(locked(path))
        stack.callback(path.unlink, missing_ok=True)
        stack.callback(done.set)
        fail_dead_runs(instance)
        if run.remote_job_origin is None:
            threading.Thread(target=_await_cancel, args=(instance, run.run_id, done), daemon=True).start()
        yield


def fail_dead_runs(instance: dg.DagsterInstance) -> None:
    """Ends the runs whose process is gone, which would otherwise hold their place in the pool for ever."""
    if instance.run_launcher.supports_check_run_worker_health:
        return
    started = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING])
    for record in instance.get_run_records(started):
        run, path = record.dagster_run, _lock(instance, record.dagster_run.run_id)
        never_began = is_pooled(run) and time.time() - record.update_timestamp.timestamp() > _STARTUP_S
        if not is_locked(path) and (path.exists() or never_began):
            instance.report_run_failed(run, "The run's process died. Running it again resumes it.")
            path.unlink(missing_ok=True)


def is_pooled(run: dg.DagsterRun) -> bool:
    """Whether the run simulates, as opposed to only registering, reading or summarizing."""
    return bool(run.run_op_concurrency and POOL in (run.run_op_concurrency.all_pools or ()))


@contextmanager
def pool_slot(instance: dg.DagsterInstance, folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Waits until the pool has room, as the queue does for the runs that pass through it.

    Dagster's `op` granularity would bind commands too, but its wait spins a core and cannot be cancelled.
    """
    limits = {pool.name: pool.limit for pool in instance.event_log_storage.get_pool_limits()}
    limit = limits.get(POOL) or instance.get_concurrency_config().pool_config.default_pool_limit
    folder.mkdir(parents=True, exist_ok=True)
    for attempt in count():
        for number in range(limit) if limit else count():
            with (folder / str(number)).open("ab") as slot:
                try:
                    fcntl.flock(slot, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    continue
                yield
                return
        if attempt == 0:
            on_wait()
        time.sleep(_POLL_S)


def _await_cancel(instance: dg.DagsterInstance, run_id: str, done: threading.Event) -> None:
    cancelled = dg.RunsFilter(
        [run_id], statuses=[dg.DagsterRunStatus.CANCELING, dg.DagsterRunStatus.CANCELED]
    )
    while not done.wait(_POLL_S):
        if instance.get_runs_count(cancelled):
            return signal.raise_signal(signal.SIGINT)


def _lock(instance: dg.DagsterInstance, run_id: str) -> Path:
    return Path(instance.root_directory, "alive", run_id)
