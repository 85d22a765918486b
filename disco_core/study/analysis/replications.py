"""The record of one replication's outcome."""

from __future__ import annotations

import math

import msgspec

from disco_core.replication.job import Job
from disco_core.replication.result import Result, Timing
from disco_core.study.home.status import ExperimentStatus


class Replication(msgspec.Struct, frozen=True):
    """One replication's outcome. `metrics` holds the values over the whole network."""

    repid: str
    variant: str
    repno: int
    fingerprint: str
    status: ExperimentStatus
    digest: str | None = None
    events: int = 0
    cached: bool = False
    resumed_from: float | None = None
    metrics: dict[str, float] = {}
    timings: tuple[Timing, ...] = ()
    tables: tuple[str, ...] = ()
    failure: str | None = None
    error: str | None = None
    last_epoch: float | None = None
    ran_dry: bool = False
    replaced: str | None = None
    """The digest that was stored, if a forced run has just got another."""
    key: str | None = None
    """Where the store has its result."""


def finished_replication(
    repid: str, variant: str, job: Job, result: Result, cached: bool, replaced: str | None
) -> Replication:
    """The record of a replication that has a result. `replaced` is the digest that a forced run found."""
    return Replication(
        repid,
        variant,
        job.repno,
        job.fingerprint,
        ExperimentStatus.FINISHED,
        digest=result.digest,
        events=result.events,
        cached=cached,
        resumed_from=None if cached else result.resumed_from,
        metrics={name: m.value for name, m in result.metrics.items() if not math.isnan(m.value)},
        timings=tuple(result.timings),
        tables=tuple(result.tables),
        last_epoch=result.last_epoch,
        ran_dry=result.ran_dry,
        replaced=None if replaced == result.digest else replaced,
        key=result.key,
    )
