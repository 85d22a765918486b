"""Short replications of one variant, one after another in one process, with no lead and no protocol."""

from __future__ import annotations

import time
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from disco_core.errors import ModelError, StorageError
from disco_core.model.dependencies.named import stamps_of, with_named_inputs
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.isolation.process import process
from disco_core.model.isolation.visit import Visit, enter
from disco_core.replication.beacon import Beacon
from disco_core.replication.calls import Calls
from disco_core.replication.environment import environment
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.packs import PackWriter
from disco_core.replication.result import Result, Timing, assemble
from disco_core.replication.sharing import refuse_sharing, use_of_chance
from disco_core.replication.simulation import ParamsByClass, Simulation, params_by_class
from disco_core.replication.variation import Variation
from disco_core.storage.blobs import BlobStore

LONGEST_BATCH_S = 1.0
"""No replication of a batch begins later, and none of nodes goes on for longer."""

_SLICE_S = 0.1


class Batch(msgspec.Struct, tag=True):
    """The results of a batch's first `count` replications, as a pack that is yet to be stored."""

    pack: bytes = b""
    count: int = 0
    seconds: float = 0.0
    dependencies: Dependencies = {}
    row_keys: list[str] = []
    """The blobs of their recorded rows, which are in the worker's store."""
    failure: str | None = None
    """How the function failed in the next replication."""
    is_troubled: bool = False
    """Whether the next one failed or took long, and needs an attempt of its own."""


class _Troubled(Exception):
    pass


def run_batch(
    job: Job, inputs: Inputs, blobs: BlobStore, beacon: Beacon, is_stopping: Callable[[], bool]
) -> Batch:
    """Runs up to `job.batch` replications, from `job.repno` on. Each gives what it would give alone."""
    began, batch, writer = time.perf_counter(), Batch(), PackWriter()
    named_inputs = stamps_of(job.inputs or ())
    runner = _Runner(job, inputs, blobs, beacon, is_stopping)
    try:
        for repno in range(job.repno, job.repno + job.batch):
            is_late = time.perf_counter() - began > LONGEST_BATCH_S
            if is_stopping() or is_late or not runner.start(repno):
                break
            writer.add(runner.replicate(repno))
    except _Troubled:
        batch.is_troubled = True
    except ModelError as error:
        batch.failure = str(error)
    finally:
        runner.close()
    results = writer.results
    if results:
        batch.dependencies = inputs.model.dependencies()
        if job.inputs is not None:
            batch.dependencies = with_named_inputs(batch.dependencies, named_inputs)
        batch.pack = writer.to_bytes(dependencies=batch.dependencies, hazards=inputs.hazards)
        batch.row_keys = [key for result in results if result.tables for key in result.row_keys()]
    batch.count, batch.seconds = len(results), time.perf_counter() - began
    return batch


class _Runner:
    _visit: Visit

    def __init__(
        self, job: Job, inputs: Inputs, blobs: BlobStore, beacon: Beacon, is_stopping: Callable[[], bool]
    ) -> None:
        self._job, self._inputs, self._blobs, self._beacon = job, inputs, blobs, beacon
        self._is_stopping = is_stopping
        self._calls = Calls(job, inputs) if job.model.is_function else None
        self._fingerprint_of, self._environment = job.fingerprinter(), environment()
        self._simulation: Simulation | None = None
        self._params: ParamsByClass = {}
        self._may_rewind = job.batch > 1 and not self._calls and not job.varied
        self._kept: Simulation | None = None
        """The last replication's, if the next can start from where that did."""
        self._variation = None
        if job.varied:
            self._variation = Variation(job, inputs, blobs, range(job.repno, job.repno + job.batch))

    def start(self, repno: int) -> bool:
        """Returns False if the last replication has left the process unfit for another."""
        key = self._job.seed, self._job.number_of(repno)
        if not hasattr(self, "_visit"):
            self._visit = enter(self._inputs.isolation, key, self._busy_node)
            return True
        return self._visit.renew(key) and process.lost is None

    def replicate(self, repno: int) -> Result:
        """Raises ModelError if a function fails, and _Troubled if nodes fail or take long."""
        if self._variation is None:
            return self._replicate(repno)
        self._vary(self._variation, repno)
        try:
            return self._replicate(repno)
        except ModelError as error:
            raise ModelError(self._variation.explain(repno, str(error))) from None

    def _vary(self, variation: Variation, repno: int) -> None:
        self._inputs, self._params = variation.inputs_of(repno), {}
        if not variation.has_cells:
            return
        if self._calls:
            self._calls = Calls(self._job, self._inputs)
        elif self._inputs.model.spec.scenario_reader and not self.start(repno):
            # Starting again puts back whatever the reader has changed.
            raise _Troubled

    def _replicate(self, repno: int) -> Result:
        if self._calls:
            called = self._calls.call(repno, self._visit, self._inputs.params)
            if isinstance(called, Result):
                return called
            return self._simulate(repno, called)
        return self._simulate(repno)

    def close(self) -> None:
        if self._kept:
            self._kept.close()
        if hasattr(self, "_visit"):
            self._visit.leave()

    def _simulate(self, repno: int, called: object = None) -> Result:
        job, began = replace(self._job, repno=repno), time.perf_counter()
        simulation = self._kept or Simulation(job, self._inputs, 0, self._blobs, self._beacon)
        self._simulation = simulation
        try:
            self._set_up(simulation, job)
            if called is not None:
                vars(simulation.nodes[0])["called"] = called
            self._advance(simulation, began)
            output = simulation.finish(Timing(), with_buckets=False)
            if not self._calls:
                refuse_sharing(self._visit, 1, simulation.may_be_swept)
            output.forms = getattr(simulation.nodes[0], "_forms", {})
            output.is_random, output.seeds = use_of_chance(simulation, self._visit, is_resumed=False)
            output.timing.handlers_s = time.perf_counter() - began + getattr(called, "seconds", 0.0)
            fingerprint, ledger = self._fingerprint_of(repno), simulation.ledger
            return assemble(job, [output], ledger=ledger, fingerprint=fingerprint, ran_in=self._environment)
        except (StorageError, _Troubled):
            raise
        except (Exception, SystemExit) as error:
            text = simulation.explain(error, simulation.current_node)
            if self._calls:
                raise ModelError(text) from None
            raise _Troubled from None
        finally:
            if not self._kept:
                simulation.close()
            self._simulation = None

    def _set_up(self, simulation: Simulation, job: Job) -> None:
        if self._kept:
            simulation.rewind(job)
            return
        self._params = self._params or params_by_class(job, self._inputs)
        simulation.initialize(self._params)
        visit = self._visit
        if self._may_rewind and simulation.mark_start() and not (visit.has_drawn() or visit.sharing()):
            self._kept = simulation
        self._may_rewind = False

    def _advance(self, simulation: Simulation, began: float) -> None:
        scheduler, duration = simulation.scheduler, self._job.duration
        while scheduler.run(duration, budget_s=_SLICE_S) and scheduler.next_due < duration:
            if self._is_stopping() or time.perf_counter() - began > LONGEST_BATCH_S:
                raise _Troubled
            if simulation.ledger.rows.is_full:
                simulation.write_rows(durable=False)

    def _busy_node(self) -> tuple[str, float] | None:
        if self._simulation:
            return self._simulation.busy_node()
        if not self._calls:
            return None
        return self._calls.place
