"""What the dispatcher asks of a backend."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

from disco_core.backends.quotas import Limiter
from disco_core.replication.batch import Batch
from disco_core.replication.job import Job
from disco_core.replication.pool.limits import usable_cpus
from disco_core.replication.progress import ProgressSink
from disco_core.replication.result import Result

MAX_JOBS = 512


class Backend(ABC):
    """Runs jobs somewhere. Leaving it as a context manager closes it."""

    max_jobs: int | None = None
    """The most replications that it can run at once, if there is such a limit."""

    queues = False
    """Whether an attempt may wait for its turn. Its time limit then counts from its first progress."""

    is_local = True
    """Whether its replications share this machine's memory and cores."""

    starts_processes = False
    """Whether replications run in processes that it starts, so that each can have a new one."""

    takes_batches = False
    """Whether it has `run_batch`."""

    @cached_property
    def limiter(self) -> Limiter:
        """What holds all runs on this backend to the quotas."""
        return Limiter()

    def offers(self) -> list[dict[str, float]] | None:
        """The resources of each of its scheduler's nodes; None if it does not place by resources."""
        return None

    def default_jobs(self, workers: int) -> int:
        """How many replications of `workers` workers to run at once, when the user does not say."""
        return max(1, usable_cpus() // workers)

    @abstractmethod
    def run(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Result:
        """Makes one attempt, from the last checkpoint. Several threads call this at once.

        On return the result and its rows are in the home's stores. Raises Stopped soon after
        `stop` is set, WorkerLost if another attempt may succeed, InputError if no job can, which
        ends the run, and another DiscoError if this one cannot. `repid` is only a label.
        """

    def run_batch(self, repid: str, job: Job, sink: ProgressSink, stop: threading.Event) -> Batch:
        """As `run`, for a job that has a `batch`. Only its recorded rows are stored yet."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Ends whatever the backend has started."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
