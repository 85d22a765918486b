"""How many replications go in one batch. It follows their measured time, and changes no result."""

from __future__ import annotations

import math

from disco_core.experiment.dispatch.orders import Order
from disco_core.replication.job import Job
from disco_core.replication.store import BLOCK

BATCH_S = 0.4
"""A batch should take about so long. That much is lost if it is killed."""

_LONGEST_S = 0.1
"""A replication of nodes that takes longer gains nothing from a batch, and may want a checkpoint."""
_SHORTEST_S = 0.02
"""A shorter batch would cost more to send and store than it could save at the end of a run."""
_GROWTH = 16


class Sizer:
    """`jobs` batches run at once."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._seconds: dict[str, float] = {}
        self._latest_s = math.inf
        self._largest = 0

    @property
    def usual(self) -> int:
        """The size of a batch of the replications that were measured last."""
        return self._size_for(self._latest_s)

    def learn(self, name: str, count: int, seconds: float) -> None:
        """Takes the time that `count` replications of this name took together."""
        self._seconds[name] = self._latest_s = seconds / count
        self._largest = max(self._largest, count)

    def size(self, order: Order, waiting: int) -> int:
        """For the order's next batch, while `waiting` replications wait in all.

        0 stands for one replication with all that a long one needs: links, checkpoints and progress.
        """
        job = order.job
        if not _can_be_batched(job):
            return 0
        seconds = self._seconds.get(order.name, self._latest_s)
        share = waiting
        if self._jobs > 1:  # Batches shrink as the work runs out, so that all workers finish together.
            share = max(math.ceil(waiting / (2 * self._jobs)), int(_SHORTEST_S / max(seconds, 1e-6)))
        to_end_of_block = BLOCK - order.repnos.start % BLOCK
        size = min(self._size_for(seconds), share, len(order.repnos), to_end_of_block)
        if job.model.is_function:
            if order.is_alone:
                return 1
            return size
        is_in_batches = self._largest > 1 and seconds < _SHORTEST_S
        if order.is_alone or seconds > _LONGEST_S or (waiting < 4 * self._jobs and not is_in_batches):
            return 0
        return size

    def _size_for(self, seconds: float) -> int:
        by_time = int(BATCH_S / max(seconds, 1e-6))
        return max(min(by_time, _GROWTH * self._largest, BLOCK), 1)


def _can_be_batched(job: Job) -> bool:
    needs_lead = job.workers > 1 or job.sampling or job.checkpoint_every_epochs or job.audit
    return not (needs_lead or job.on_demand)
