"""A finished replication: what it holds, and how it is put together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import pyarrow as pa

from disco_core.kernel.output.metrics import Ledger
from disco_core.model.dependencies.seeding import Seeding
from disco_core.model.dependencies.stamps import Dependencies, merged
from disco_core.replication.checkpoints import Manifest
from disco_core.replication.environment import environment
from disco_core.replication.job import Job
from disco_core.replication.output.courses import with_courses
from disco_core.replication.output.recorded import Part, merge_parts, read_part, schema_of
from disco_core.replication.output.sampling import Sampler
from disco_core.replication.output.totals import Buckets, Metric, Share, add_buckets, merge_metrics
from disco_core.storage.blobs import BlobStore
from disco_core.storage.records import checksum

_MOST_WARNINGS = 20
FOR_REPORT = "report:"


class Timing(msgspec.Struct, gc=False):
    """Where one worker's time went, and how many batches it sent, in the attempt that finished."""

    handlers_s: float = 0.0
    waiting_s: float = 0.0
    transport_s: float = 0.0
    checkpoints_s: float = 0.0
    batches: int = 0


class Output(msgspec.Struct):
    """One worker's share of a result."""

    events: int
    shares: dict[str, list[Share]]
    buckets: dict[str, Buckets]
    parts: list[Part]
    timing: Timing
    last_epoch: float
    ran_dry: bool
    horizon: float
    dependencies: Dependencies = {}
    hazards: list[str] = []
    forms: dict[str, str] = {}
    warnings: list[str] = []
    has_steady_state: bool = True
    is_random: bool = True
    seeds: list[Seeding] = []
    infeasible: list[str] = []
    courses: dict[str, Metric] = {}
    """What a function has measured over its own time."""
    at_moments: dict[str, list[float]] = {}


class Result(msgspec.Struct, frozen=True, gc=False):
    """`events` counts those delivered to handlers; `resumed_from` is the epoch of a checkpoint."""

    fingerprint: str
    digest: str
    events: int
    resumed_from: float | None
    metrics: dict[str, Metric]
    tables: dict[str, list[Part]]
    timings: list[Timing]
    environment: dict[str, str]
    dependencies: Dependencies = {}
    """What the model imported and read, beside what the fingerprint covers."""
    hazards: list[str] = []
    """Warnings that the same inputs may give another answer."""
    details: dict[str, float] = {}
    """The network's values of the metrics that were logged for the report alone. The digest ignores them."""
    last_epoch: float | None = None
    """Of the last call of a handler. None in a result that an earlier release stored."""
    ran_dry: bool = False
    """Whether no wakeup and no event was left at the end."""
    forms: dict[str, str] = {}
    """What a function returned under each key, such as "a number"."""
    warnings: list[str] = []
    """What the nodes' `finalize` returned, sorted."""
    has_steady_state: bool = True
    horizon: float | None = None
    """Where 100 of the buckets' spans would end. None stands for the duration."""
    is_random: bool = True
    """False if the model is known to have drawn no random number."""
    seeds: list[Seeding] = []
    """The seeds that the model's own code gave to generators."""
    infeasible: list[str] = []
    """Those of the nodes' warnings that say that the system cannot cope."""
    at_moments: dict[str, list[float]] = {}
    """By metric, the values of a function's Series at the job's `moments`."""
    key: str = ""
    """Where it is stored, once it is."""
    unsampled: dict[str, Metric] = {}
    """Of a sampled run with limits in each period: the metrics with their buckets in place of the samples."""

    def row_keys(self) -> set[str]:
        """The keys of the blobs that hold its recorded rows."""
        return {part.key for parts in self.tables.values() for part in parts}


def assemble(
    job: Job,
    outputs: Sequence[Output],
    resumed: Manifest | None = None,
    sampler: Sampler | None = None,
    ledger: Ledger | None = None,
    *,
    fingerprint: str = "",
    ran_in: dict[str, str] | None = None,
) -> Result:
    """`ledger` is that of the only worker, if its output came without buckets.

    A batch gives the job's `fingerprint` and the environment that it `ran_in`, which it finds for less.

    Raises ModelError if nodes disagree on what a metric or a column holds.
    """
    horizon = outputs[0].horizon
    if ledger is None:
        ledger = Ledger(job.engine_warmup, job.duration, job.percentiles, horizon)
        ledger.duration = (sampler and sampler.ends_at) or job.duration  # It keeps room for all the buckets.
    for output in outputs:
        add_buckets(ledger, output.buckets)
    metrics = merge_metrics([output.shares for output in outputs], ledger)
    metrics = with_courses(metrics, outputs[0].courses)
    for_report = [name for name in metrics if name.startswith(FOR_REPORT)]
    details = {name.removeprefix(FOR_REPORT): metrics.pop(name).value for name in for_report}
    unsampled = {}
    if sampler and job.horizon:
        unsampled = metrics
    if sampler:
        metrics = sampler.amend(metrics)
    tables = defaultdict(list)
    for part in sorted((part for output in outputs for part in output.parts), key=lambda part: part.table):
        tables[part.table].append(part)
    digest = digest_of(metrics, tables)
    events, timings = sum(output.events for output in outputs), [output.timing for output in outputs]
    resumed_from = None
    if resumed:
        resumed_from = resumed.epoch
    return Result(
        fingerprint or job.fingerprint,
        digest,
        events,
        resumed_from,
        metrics,
        dict(tables),
        timings,
        ran_in or environment(),
        merged(each.dependencies for each in (*outputs, resumed) if each),
        sorted({hazard for output in outputs for hazard in output.hazards}),
        last_epoch=max(output.last_epoch for output in outputs),
        ran_dry=all(output.ran_dry for output in outputs),
        forms=outputs[0].forms,
        warnings=sorted({warning for output in outputs for warning in output.warnings})[:_MOST_WARNINGS],
        has_steady_state=all(output.has_steady_state for output in outputs),
        details=details,
        horizon=horizon,
        unsampled=unsampled,
        at_moments=outputs[0].at_moments,
        is_random=any(output.is_random for output in outputs),
        seeds=sorted({seeding for output in outputs for seeding in output.seeds}),
        infeasible=sorted({each for output in outputs for each in output.infeasible})[:_MOST_WARNINGS],
    )


def digest_of(metrics: Mapping[str, Metric], tables: Mapping[str, list[Part]]) -> str:
    """A hash of the metrics and the recorded rows, each of which is in order of name."""
    figures = [(name, each.kind, each.value, each.keys, each.raw_values) for name, each in metrics.items()]
    rows = []
    for name, parts in tables.items():
        row_hash = sum(part.row_hash for part in parts) % 2**64
        rows.append((name, sorted(schema_of(parts).names), sum(part.rows for part in parts), row_hash))
    return checksum(msgspec.msgpack.encode((figures, rows)))[:32]


def check_rows(store: BlobStore, result: Result) -> None:
    """Raises Damaged unless every file of the result's recorded rows is as it was written."""
    for parts in result.tables.values():
        for part in parts:
            read_part(store, part)


def read_rows(store: BlobStore, result: Result, table: str) -> Iterator[pa.Table]:
    """A recorded table in pieces of one schema, with `node` and `epoch`, in the order of the digest."""
    return merge_parts(store, result.tables[table])
