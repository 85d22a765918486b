"""Runs one replication in ways that must agree, and finds the first call at which they do not."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, zip_longest
from typing import Any

from msgspec.structs import replace

from disco_core.errors import Stopped
from disco_core.model.bundles.shipping import code_keys
from disco_core.model.interface import Model
from disco_core.replication.audit import CALLS_TABLE
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.progress import ProgressSink
from disco_core.replication.result import Result, read_rows
from disco_core.replication.simpy_runs import uses_simpy
from disco_core.scenario.scenario import Scenario
from disco_core.storage.blobs import BlobStore, open_store

# The name of each way, its workers, and whether it stops halfway and resumes.
_WAYS = (("one worker again", 1, False), ("two workers", 2, False), ("a resume halfway", 1, True))

Row = dict[str, Any]


def verify(
    job: Job, model: Model, scenario: Scenario, sink: ProgressSink, source: BlobStore
) -> Iterator[tuple[str, str | None]]:
    """For each way to run, its name and how it first differs from one worker, if it does.

    `source` is the store for which the job was planned.
    """

    def run(job: Job, folder: str, workers: int, halfway: float | None) -> tuple[BlobStore, Result]:
        store = open_store(folder)
        publish_scenario(store, scenario)
        for code in (*_code_of(job, source), *job.varied_keys()):
            store.put(code, source.get(code))
        key, partitioning = publish_partitioning(store, model, scenario, workers)
        audited = replace(job, partitioning=key, workers=partitioning.num_partitions, audit=True)
        audited = replace(audited, checkpoint_every_s=None, checkpoint_every_epochs=None)
        # Each attempt gets new processes, so that no global survives from the one before.
        if halfway:
            with suppress(Stopped), WorkerPool(Stores(folder)) as pool:
                pool.run(
                    replace(audited, checkpoint_every_epochs=halfway, stop_at=halfway),
                    sink,
                    threading.Event(),
                )
        with WorkerPool(Stores(folder)) as pool:
            return store, pool.run(audited, sink, threading.Event())

    with tempfile.TemporaryDirectory() as folder:
        reference = run(job, f"{folder}/reference", 1, None)
        stops = job.sampling and job.sampling.stop_when
        halfway = (reference[1].metrics[ENDED_AT].value if stops else job.duration) / 2
        for name, workers, resumes in _WAYS:
            difference = _difference(
                reference, run(job, f"{folder}/{name}", workers, halfway if resumes else None)
            )
            yield name, difference and f"first differs in {difference}"
        if uses_simpy(model) and not job.is_simpy_original:
            original = run(replace(job, is_simpy_original=True), f"{folder}/original", 1, None)
            difference = _difference(reference, original)
            yield "SimPy itself", difference and f"first differs in {difference}"


def _code_of(job: Job, source: BlobStore) -> Iterator[str]:
    if job.model.is_code:
        yield from code_keys(source.get, job.model.digest)
    if job.carried:
        yield from code_keys(source.get, job.carried)


def _difference(one: tuple[BlobStore, Result], other: tuple[BlobStore, Result]) -> str | None:
    if one[1].digest == other[1].digest:
        return None
    for ours, theirs in zip_longest(_calls_by_epoch(*one), _calls_by_epoch(*other)):
        ours, theirs = ours or {}, theirs or {}
        pairs = [(ours.get(key), theirs.get(key)) for key in sorted({*ours, *theirs})]
        differing = [pair for pair in pairs if pair[0] != pair[1]]
        if differing:
            # The culprit acted differently on the same events; its receivers only follow.
            first, second = min(differing, key=_suspicion)
            call = first or second or {}
            return (
                f'node "{call["node"]}", simproc "{call["simproc"]}", epoch {call["epoch"]!r}\n'
                f"    one worker: {first['actions'] if first else 'no call'}\n"
                f"    this run:   {second['actions'] if second else 'no call'}"
            )
    return _difference_outside_calls(one[1], other[1])


def _suspicion(pair: tuple[Row | None, Row | None]) -> tuple[float, bool]:
    """Lowest for the earliest call, and among those for one that was given the same events."""
    epoch = min(call["epoch"] for call in pair if call)
    return epoch, pair[0] is None or pair[1] is None or pair[0]["given"] != pair[1]["given"]


def _calls_by_epoch(store: BlobStore, result: Result) -> Iterator[dict[tuple[float, str, str], Row]]:
    rows = (row for piece in read_rows(store, result, CALLS_TABLE) for row in piece.to_pylist())
    for epoch, calls in groupby(rows, lambda row: row["epoch"]):
        yield {(epoch, call["node"], call["simproc"]): call for call in calls}


def _difference_outside_calls(one: Result, other: Result) -> str:
    values = [
        {
            (name, key): repr(value)
            for name, metric in result.metrics.items()
            for key, value in zip(metric.keys, metric.values.tolist(), strict=True)
        }
        for result in (one, other)
    ]
    differing = sorted(values[0].items() ^ values[1].items())
    what = 'metric "{}" of "{}"'.format(*differing[0][0]) if differing else "a recorded table"
    return f"what initialize or finalize logs: {what}"
