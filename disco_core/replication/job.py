"""What a worker is asked to run, and where it keeps things."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import msgspec

from disco_core.kernel.output.spans import horizon_of
from disco_core.model.interface import ModelRef
from disco_core.model.spec import NO_DURATION
from disco_core.replication.output.sampling import Sampling
from disco_core.replication.varied import Varied
from disco_core.storage.records import checksum

RESULTS_VERSION = 1
"""Raised only when the engine gives other results for the same inputs."""

Monitor = Literal["nothing", "metrics", "visits"]


class Replay(msgspec.Struct, frozen=True):
    """The window of which a job is to record a scene, and the metric to shade by, if any."""

    start: float
    until: float
    level: str


class Job(msgspec.Struct, frozen=True):
    """One replication. `scenario` and `partitioning` name blobs, and `workers` counts the partitions.

    For `disco verify`, `audit` records every call of a handler, and the run stops once past `stop_at`.
    """

    model: ModelRef
    scenario: str
    partitioning: str
    workers: int
    params: dict[str, Any]
    seed: int
    repno: int
    duration: float
    warmup: float
    checkpoint_every_s: float | None = None
    checkpoint_every_epochs: float | None = None
    audit: bool = False
    stop_at: float | None = None
    percentiles: dict[str, tuple[float, ...]] = {}
    on_demand: bool = False
    """Its processes are new, and end with it."""
    resources: dict[str, float] = {}
    """What to ask of a scheduler, in that scheduler's spelling."""
    is_limited: bool = False
    """It holds a share of a quota. So it says when it has started, and only its owner starts it again."""
    sampling: Sampling | None = None
    inputs: tuple[str, ...] | None = None
    """By the user's word, all the files and folders that the model reads in ways that cannot be followed."""
    carried: str = ""
    """The digest of what the caller had changed in the modules that a folder's model uses, if anything."""
    monitor: Monitor = "metrics"
    """What is measured of the SimPy resources in a function."""
    is_simpy_original: bool = False
    """Whether `import simpy` must give SimPy itself. That changes no result."""
    run: str = ""
    """The run that asks for it, as `<launch>.<run>`. It names the result's place, and changes no result."""
    batch: int = 0
    """If not 0, so many replications from `repno` on are run as a batch. That changes no result."""
    horizon: float = 0
    """If not 0, where 100 time buckets are to end, so that whole ones make up the periods of a limit."""
    replay: Replay | None = None
    """It then records tables that its fingerprint does not cover, so it needs a store of its own."""
    varied: Varied | None = None
    """The params and cells that differ from one replication to the next."""
    moments: dict[str, tuple[float, ...]] = {}
    """By metric, the times at which to keep the exact values of a Series that a function returns."""

    def number_of(self, repno: int) -> int:
        """What a replication's random numbers are keyed by. The rows of a design share theirs."""
        if self.varied is None:
            return repno
        return self.varied.number_of(repno)

    def varied_keys(self) -> list[str]:
        """Of the blobs that its `varied` inputs need."""
        if self.varied is None:
            return []
        return self.varied.blob_keys()

    @property
    def bucket_horizon(self) -> float:
        """Where 100 time buckets end."""
        return self.horizon or horizon_of(self.duration)

    @property
    def engine_warmup(self) -> float:
        """A function may have a warm-up and no duration. Only its monitors then heed that."""
        if self.duration == NO_DURATION:
            return 0.0
        return self.warmup

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides the result, and of nothing else."""
        return self.fingerprinter()(self.repno)

    def fingerprinter(self) -> Callable[[int], str]:
        """Gives the fingerprint of this job with any number, at a fraction of the cost."""
        inputs = self.model.digest, self.scenario, sorted(self.params.items())
        encoded = msgspec.Raw(msgspec.msgpack.encode(inputs))
        times = float(self.duration), float(self.warmup), self.audit
        return partial(_fingerprint, encoded, str(self.seed), times, self._asked())

    def _asked(self) -> list[Any]:
        """What is not asked for is left out, so that the keys of stored results stay as they are."""
        asked: list[Any] = []
        if self.percentiles:
            asked.append(("percentiles", sorted(self.percentiles.items())))
        if self.on_demand:
            asked.append(("on_demand", []))
        if self.sampling:
            stop_when = sorted(self.sampling.stop_when.items())
            asked.append(("sampling", self.sampling.every, self.sampling.peaks, stop_when))
        if self.inputs is not None:
            asked.append(("inputs", self.inputs))
        if self.carried:
            asked.append(("carried", self.carried))
        if self.horizon:
            asked.append(("horizon", self.horizon))
        if self.model.is_function and self.monitor != "metrics":
            asked.append(("monitor", self.monitor))
        if self.varied:
            asked.append(("varied", checksum(msgspec.msgpack.encode(self.varied))))
        if self.moments:
            asked.append(("moments", sorted(self.moments.items())))
        return asked


def _fingerprint(inputs: msgspec.Raw, seed: str, times: tuple[Any, ...], asked: list[Any], repno: int) -> str:
    parts = RESULTS_VERSION, inputs, (seed, repno, *times), *asked
    return checksum(msgspec.msgpack.encode(parts))[:40]


class Stores(msgspec.Struct, frozen=True):
    """The blob store's folder or URL, and a database's URL if checkpoints go there instead."""

    blobs: str
    checkpoints: str | None = None

    def __repr__(self) -> str:
        return "Stores(…)"  # A URL may hold a password.
