"""Checks end to end that a warm worker is still as good as a new one.

After a batch, a worker runs the first replication that it ever ran of that model once more. Another digest
means that something was not put back, or that the model reads the clock. New processes then tell which.
"""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from disco_core.errors import DiscoError
from disco_core.model.dependencies.stamps import Dependencies, Present
from disco_core.model.isolation.process import process
from disco_core.replication.batch import Batch, run_batch
from disco_core.replication.beacon import new_beacon
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.packs import decode_pack
from disco_core.replication.progress import Notice, ProgressSink
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import Result
from disco_core.replication.simpy_runs import serving

_FIRST_ALLOWANCE_S = 0.05
_SHARE = 0.02
"""Of a worker's time, checks take this much beyond their first allowance."""
_LONGEST_S = 0.1

_ISOLATED = "The model leaves state that cannot be put back, so each replication now gets a new process."
_UNCHECKED = (
    "{count:,} replications ran in a used process since the last check, and may have seen that state. "
    "To compute them again in new processes, say on-demand: true."
)


class Doubt(msgspec.Struct, frozen=True):
    """A job of one replication has given one digest at first, and another in the used process."""

    job: Job
    first: str
    again: str
    unchecked: int
    """How many results have left the process since a check last passed."""


@dataclass
class _Reference:
    job: Job
    digest: str
    dependencies: Dependencies
    cost_s: float
    allowance_s: float = _FIRST_ALLOWANCE_S
    unchecked: int = 0
    is_doubted: bool = False


class Rechecker:
    """A worker's side of it."""

    def __init__(self) -> None:
        self._references: dict[tuple[str, str], _Reference] = {}

    def note(self, job: Job, result: Result) -> None:
        """Takes a replication that this process has run. The first of each model is the one to repeat."""
        if job.workers == 1 and not (job.sampling or job.audit):
            seconds = result.timings[0].handlers_s
            reference = _Reference(replace(job, batch=1), result.digest, result.dependencies, seconds)
            self._references.setdefault(_model_of(job), reference)

    def doubt_after(self, job: Job, inputs: Inputs, batch: Batch, resources: Resources) -> Doubt | None:
        """Checks, if there is time for it and nobody could notice a second call."""
        is_exempt = inputs.isolation.origin.is_ready_made or inputs.model.tracker.has_effects
        if is_exempt or process.lost or not batch.count:
            return None
        count = batch.count
        if _model_of(job) not in self._references:
            self.note(job, _first_result(batch))
            count -= 1
        reference = self._references[_model_of(job)]
        reference.allowance_s += _SHARE * batch.seconds
        if (job.scenario, job.params) == (reference.job.scenario, reference.job.params):
            reference.cost_s = min(reference.cost_s, batch.seconds / batch.count)  # The first had to warm up.
        if reference.is_doubted or reference.cost_s > min(reference.allowance_s, _LONGEST_S):
            reference.unchecked += count
            return None
        return self._check(reference, resources)

    def _check(self, reference: _Reference, resources: Resources) -> Doubt | None:
        began = time.perf_counter()
        again = _repeated(reference.job, resources)
        reference.cost_s = time.perf_counter() - began
        reference.allowance_s -= reference.cost_s
        if again == reference.digest:
            reference.unchecked = 0
            return None
        if again is None or Present().difference(reference.dependencies):
            del self._references[_model_of(reference.job)]
            return None
        reference.is_doubted = True
        return Doubt(reference.job, reference.digest, again, reference.unchecked)


@contextmanager
def quiet() -> Iterator[None]:
    """Drops what is printed within the block."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield


def _repeated(job: Job, resources: Resources) -> str | None:
    """Its digest, or else its failure. None if it could not be run, as when its inputs were cleaned away."""
    try:
        with serving(job, None), quiet():
            batch = run_batch(job, resources.inputs(job), resources.blobs, new_beacon(), lambda: False)
    except DiscoError:
        return None
    for key in batch.row_keys:
        resources.blobs.delete(key)
    return _outcome_of(batch)


class Verdicts:
    """The owner's side of it: the models that need a process for each replication."""

    def __init__(self) -> None:
        self._leaks_by_model: dict[tuple[str, str], bool] = {}

    def leaks(self, job: Job) -> bool:
        """Whether the job's model is known to."""
        return self._leaks_by_model.get(_model_of(job), False)

    def settle(self, doubt: Doubt, run_in_new_process: Callable[[Job], Batch], sink: ProgressSink) -> None:
        """A model leaks if new processes agree with each other, and not with the used one."""
        model = _model_of(doubt.job)
        if model not in self._leaks_by_model:
            clean = _outcome_of(run_in_new_process(doubt.job))
            if clean == doubt.again:
                return
            is_steady = clean == doubt.first or clean == _outcome_of(run_in_new_process(doubt.job))
            if is_steady and model not in self._leaks_by_model:
                sink.event(Notice("warning", _ISOLATED))
            self._leaks_by_model[model] = is_steady
        if self._leaks_by_model[model] and doubt.unchecked:
            sink.event(Notice("warning", _UNCHECKED.format(count=doubt.unchecked)))


def _outcome_of(batch: Batch) -> str:
    """The digest of its first replication, or else what went wrong with that."""
    if batch.count:
        return _first_result(batch).digest
    return batch.failure or "no result"


def _first_result(batch: Batch) -> Result:
    return decode_pack(batch.pack, [""] * batch.count)[0]


def _model_of(job: Job) -> tuple[str, str]:
    return job.model.digest, job.carried
