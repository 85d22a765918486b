"""What the dispatcher is asked to run, and what it tells the one who asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from disco_core.replication.job import Job
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result
from disco_core.study.home.claims import Standing
from disco_core.study.home.status import ExperimentStatus

CANCELED = Standing(ExperimentStatus.CANCELED)
PAUSED = Standing(ExperimentStatus.PAUSED)


@dataclass(frozen=True)
class Order:
    """Consecutive replications of one job. `name` is that of its variant, or of its candidate."""

    name: str
    job: Job
    repnos: range
    max_jobs: int | None = None
    """The most batches of this name that may run at once."""
    is_alone: bool = False
    """Whether each replication must have an attempt of its own."""


class Busy(NamedTuple):
    """Someone else is running the first `size` replications of an order."""

    size: int


class Client(ABC):
    """Whoever gives orders. The dispatcher calls it in the thread that calls `Dispatcher.step`."""

    keeps_results = True
    """Whether results go into the store."""

    interleaves = True
    """Whether the lowest numbers go first, whatever their order. If not, orders go in turn."""

    @abstractmethod
    def repid(self, name: str, repno: int) -> str:
        """What to call a replication, in a backend's logs and in messages."""

    def admit(self, batch: Order) -> range | Busy:
        """The part of a batch that is to run now. The client has settled all before it; the rest waits."""
        return batch.repnos

    @abstractmethod
    def ended(self, batch: Order, results: Sequence[Result], standing: Standing | None) -> None:
        """Called once for each batch that was admitted. `results` are those of its first replications.

        `standing` is that of the next one, unless it runs again. One that is PAUSED runs again too.
        """

    @abstractmethod
    def dropped(self, order: Order) -> None:
        """These replications will not run, since they were withdrawn or all was cancelled."""

    def progress(self, repid: str, progress: Progress) -> None:  # noqa: B027
        """Called at most ten times a second for each batch."""

    def notice(self, repid: str | None, notice: Notice) -> None:  # noqa: B027
        """Something has happened to a replication or, with no repid, to the run."""
