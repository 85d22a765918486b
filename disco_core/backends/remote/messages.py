"""What a task is asked to run, and the news that it sends back."""

from __future__ import annotations

from msgspec import Struct

from disco_core.replication.job import Job
from disco_core.replication.pool.process import Done
from disco_core.replication.progress import Notice, Progress

VERSION = 2
TASK_PREFIX = "disco-replications-"


class Order(Struct):
    """One attempt. `blobs` are the checkpoints and rows that it resumes from, if no store is shared."""

    job: Job
    blobs: dict[str, bytes]


class Request(Struct):
    """An order, with what a worker must know of the client that gave it."""

    session: str
    memory_limit: int | None
    order: Order
    passwords: dict[str, str] = {}
    """Those that the order needs, by the name of their variable."""


class Demand(Struct):
    """What a task takes of one node. If it `is_limited`, a scheduler must not begin it a second time."""

    processes: int
    resources: dict[str, float]
    is_limited: bool


class Blob(Struct, tag=True):
    """A change for the client to make to its own store. No data means: delete it."""

    key: str
    data: bytes | None


class Ended(Struct, tag=True):
    """The last report of an attempt: its result or its failure."""

    done: Done


Report = Progress | Notice | Blob | Ended


class News(Struct):
    """`execution` differs when the scheduler runs a task again, its worker having died."""

    task: str
    execution: str
    reports: list[Report]
    is_last: bool
