"""Keeps Dagster's view of local runs true. Its own launcher neither notices a run that was killed
outright, nor limits or cancels one that a command started. File locks do: they die with their process.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from pathlib import Path

import dagster as dg

from disco_core.storage.locks import is_locked, locked, try_lock, unlock

POOL = "simulation"
_POLL_S = 0.5
_STARTUP_S = 180  # What Dagster's run monitoring allows.
_UNDER_WAY = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]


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
    if not _launches_locally(instance):
        return
    for run in instance.get_runs(dg.RunsFilter(statuses=_UNDER_WAY)):
        path = _lock(instance, run.run_id)
        if not is_locked(path) and (path.exists() or (is_pooled(run) and _is_silent(instance, run))):
            instance.report_run_failed(run, "The run's process died. Running it again resumes it.")
            path.unlink(missing_ok=True)


def _launches_locally(instance: dg.DagsterInstance) -> bool:
    try:
        return not instance.run_launcher.supports_check_run_worker_health
    except Exception:  # A cluster's launcher does not even load in a pod that has no right to launch.
        return False


def _is_silent(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """A live run has no lock just after it starts and just before it ends, but logs at both times."""
    last = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
    return all(time.time() - record.timestamp > _STARTUP_S for record in last)


def is_pooled(run: dg.DagsterRun) -> bool:
    """Whether the run simulates, as opposed to only registering, reading or summarizing."""
    return bool(run.run_op_concurrency and POOL in (run.run_op_concurrency.all_pools or ()))


@contextmanager
def pool_slot(instance: dg.DagsterInstance, folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Waits until the pool has room, as the queue does for the runs that pass through it.

    Dagster's `op` granularity would bind commands too, but its wait spins a core and cannot be cancelled.
    """
    for attempt in count():
        limit = _pool_limit(instance)
        for number in islice(count(), limit):
            slot = folder / str(number)
            if try_lock(slot) is not None:
                try:
                    yield
                finally:
                    unlock(slot)
                return
        if attempt == 0:
            on_wait()
        time.sleep(_POLL_S)


def _pool_limit(instance: dg.DagsterInstance) -> int | None:
    for pool in instance.event_log_storage.get_pool_limits():
        # A stored copy of the default is stale until the daemon's queue next meets the pool.
        if pool.name == POOL and not pool.from_default:
            return pool.limit
    return instance.get_concurrency_config().pool_config.default_pool_limit


def _await_cancel(instance: dg.DagsterInstance, run_id: str, done: threading.Event) -> None:
    cancelled = dg.RunsFilter(
        [run_id], statuses=[dg.DagsterRunStatus.CANCELING, dg.DagsterRunStatus.CANCELED]
    )
    while not done.wait(_POLL_S):
        if instance.get_runs_count(cancelled):
            return signal.raise_signal(signal.SIGINT)


def _lock(instance: dg.DagsterInstance, run_id: str) -> Path:
    return Path(instance.root_directory, "alive", run_id)
