"""One partition of one attempt at a replication. The same Worker serves local processes and the cluster."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from msgspec.structs import replace

from disco_core.errors import ModelError, Stopped, StorageError, WorkerLost
from disco_core.model.dependencies.named import stamps_of, with_named_inputs
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.isolation.visit import Visit, enter
from disco_core.replication.audit import record_calls
from disco_core.replication.beacon import Beacon, describe, new_beacon
from disco_core.replication.checkpoints import Checkpoints, Manifest
from disco_core.replication.environment import environment
from disco_core.replication.failures import explain
from disco_core.replication.job import Job
from disco_core.replication.progress import ProgressSink
from disco_core.replication.protocol import messages as m
from disco_core.replication.protocol.exchange import Exchange
from disco_core.replication.protocol.lead import Lead
from disco_core.replication.protocol.stepper import Stepper
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import Output, Result, Timing
from disco_core.replication.sharing import (
    Overlapped,
    is_disturbed,
    refuse_sharing,
    require_savable,
    use_of_chance,
)
from disco_core.replication.showing import record_scene
from disco_core.replication.simulation import Simulation, Timeframe
from disco_core.replication.transport.router import Router
from disco_core.replication.variation import inputs_of
from disco_core.storage.records import Damaged

_WAIT_S = 0.05  # How soon a sleeping worker notices a request to stop.
_LINGER_S = 2.0

T = TypeVar("T")


class Worker:
    """`step` never waits and takes time only from `clock`, so a test can drive it over any network."""

    _simulation: Simulation
    _stepper: Stepper
    is_crowded = False
    """Whether it shares a machine with more of its peers than there are cores."""

    def __init__(
        self,
        job: Job,
        partition: int,
        router: Router,
        resources: Resources,
        sink: ProgressSink,
        beacon: Beacon | None = None,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._job, self._partition, self._router, self._resources = job, partition, router, resources
        self._beacon, self._clock = beacon or new_beacon(), clock
        planned = resources.inputs(job)
        self._inputs = inputs_of(job, planned, resources.blobs)
        self._checkpoints = Checkpoints(resources.checkpoints, job.fingerprint)
        self._named_inputs = stamps_of(job.inputs or ())
        self._peers = planned.peers_of(partition)
        self._exchange = Exchange(router, self._peers)
        if not self._inputs.model.is_savable:
            job = replace(job, checkpoint_every_s=None, checkpoint_every_epochs=None)
        self._lead = Lead(job, resources, sink, self._post, clock) if partition == 0 else None
        self._inbox = self._exchange.inbox
        self._round = 0
        self._is_underway = False
        self._save: m.Save | None = None
        self._silent: set[int] = set()
        self._timing = Timing()
        self._visit: Visit | None = None
        self._is_resumed = self._is_disturbed = False
        self.end: m.End | None = None

    def request_stop(self) -> None:
        """Asks the whole replication to save a checkpoint and stop. Any thread may call this."""
        self._inbox.append((self._partition, 0, m.StopWanted()))

    def status(self) -> str:
        """This worker's epoch, and who keeps it there. Any thread may call this."""
        return describe(self._beacon, self._inputs.partitioning.topology)

    def run(self) -> Result | None:
        """Works until the replication ends, and returns its `outcome`."""
        try:
            while self.end is None:
                if not self.step():
                    began = self._clock()
                    self._router.wait(_WAIT_S)
                    self._timing.waiting_s += self._clock() - began
            deadline = self._clock() + _LINGER_S
            with suppress(WorkerLost):
                while not self._router.flushed() and self._clock() < deadline:
                    self._router.wait(_WAIT_S / 10)
                    self._router.receive()
        except MemoryError as error:
            if not hasattr(self, "_simulation"):
                raise
            raise ModelError(self._simulation.explain(error)) from None
        finally:
            self.close()
        return self.outcome()

    def outcome(self) -> Result | None:
        """The result, on partition 0. Raises ModelError or Stopped if the replication ended so."""
        assert self.end is not None
        if self._is_disturbed:
            raise Overlapped(self.end.text)
        if self.end.outcome == "failed":
            raise ModelError(self.end.text)
        if self.end.outcome == "stopped":
            raise Stopped("The replication was stopped.")
        if not self._lead:
            return None
        return self._lead.result

    def close(self) -> None:
        if self._lead:
            self._lead.close()
        if hasattr(self, "_simulation"):
            self._simulation.close()
        self._leave()

    def _leave(self) -> None:
        if self._visit:
            if self.end and self.end.outcome == "failed":
                self._is_disturbed = is_disturbed(self._visit)
            self._visit.leave()
            self._visit = None

    def step(self, max_calls: int = -1) -> bool:
        """Takes in what has come, makes some calls and sends the news. False means: wait for a batch.

        A step lasts about 20 ms, unless `max_calls` bounds it instead.
        """
        began = self._clock()
        self._exchange.receive()
        self._timing.transport_s += self._clock() - began
        while self._inbox and self.end is None:
            self._handle(*self._inbox.popleft())
        if self._save and self._save.expected[self._partition] == self._exchange.received:
            self._store_snapshot(self._save)
        has_more = self._is_underway and self.end is None and self._advance(max_calls)
        if self._lead:
            self._lead.step()
        began = self._clock()
        if self._is_underway:
            self._stepper.send_news()
        else:
            self._exchange.send_messages()
        self._timing.transport_s += self._clock() - began
        return has_more or bool(self._inbox) or self.end is not None

    def _advance(self, max_calls: int) -> bool:
        stepper = self._stepper
        if not stepper.is_running:
            return False
        outcome = stepper.step(max_calls, self._timing)
        if isinstance(outcome, m.Failed):
            self._reply(outcome)
        elif not stepper.is_running:
            stepper.send_news()  # The reply counts the events that were sent.
            self._reply_reached()
        elif stepper.is_creeping():
            self._reply(m.Creeping())
        return bool(outcome)

    def _handle(self, sender: int, round: int, message: m.Message) -> None:
        if isinstance(message, m.Command):
            self._round = round
            self._obey(message)
        elif isinstance(message, m.End):
            self.end = message
            for peer in self._peers:
                self._post(peer, round, message)
        elif isinstance(message, m.Probe):
            next_due = self._simulation.scheduler.next_due
            self._reply(m.Position(next_due, self._exchange.sent, self._exchange.received))
        elif isinstance(message, m.Floor):
            self._stepper.raise_floor(message.epoch)
        elif isinstance(message, m.Silence):
            self._note_silence(sender)
        elif self._lead:
            self._lead.receive(sender, round, message)
        else:
            self._reply(message)

    def _obey(self, command: m.Command) -> None:
        match command:
            case m.Start(checkpoint, timeframe):
                self._reply(m.Started(environment(), self._start(checkpoint, timeframe)))
            case m.Run(until, rank):
                self._is_underway = True
                self._stepper.run_until(until, rank)
            case m.Hold():
                self._stepper.hold()
                self._reply_reached()
            case m.Check():
                self._guarded(lambda: self._simulation.attributes(0))
                self._reply(m.Saved({}))
            case m.Save():
                self._save = command
            case m.Sample(next_sample):
                terms = self._simulation.sample(next_sample)
                self._reply(m.Sampled(terms, self._simulation.has_looked_ahead))
            case m.Rewind():
                self._is_underway = False
                for partition in (*self._peers, self._partition):
                    self._post(partition, self._round, m.Silence())
            case m.Finish(duration):
                self._simulation.ledger.duration = duration
                self._timing.batches = self._exchange.batches_sent
                balance = sum(self._exchange.sent.values()) - sum(self._exchange.received.values())
                self._reply(m.Finished(self._finish(), balance))

    def _note_silence(self, partition: int) -> None:
        self._silent.add(partition)
        if len(self._silent) > len(self._peers):
            self._silent.clear()
            self._exchange.rewind()
            self._simulation.close()
            self._leave()
            self._reply(m.Rewound())

    def _start(self, checkpoint: Manifest | None, timeframe: Timeframe) -> str | None:
        """Returns what is wrong with the checkpoint, if anything."""
        blobs = self._resources.blobs
        simulation = Simulation(self._job, self._inputs, self._partition, blobs, self._beacon, timeframe)
        self._simulation = simulation
        epoch = checkpoint.epoch if checkpoint else 0.0
        self._is_resumed = checkpoint is not None
        self._leave()
        key = self._job.seed, self._job.number_of(self._job.repno)
        self._visit = enter(self._inputs.isolation, key, simulation.busy_node)
        if checkpoint is None:
            self._guarded(simulation.initialize)
        else:
            try:
                simulation.restore(self._checkpoints.snapshots(checkpoint))
            except Exception as error:
                if isinstance(error, StorageError) and not isinstance(error, Damaged):
                    raise
                if isinstance(error, Damaged):
                    return str(error)
                return explain(error)
        if self._job.audit:
            record_calls(simulation)
        if self._job.replay:
            record_scene(simulation, self._inputs.model, self._job.replay)
        placement = self._inputs.partitioning.placement
        self._stepper = Stepper(simulation, self._exchange, placement, self._partition, epoch, self._clock)
        if self.is_crowded:
            self._stepper.take_turns()
        return None

    def _finish(self) -> Output | None:
        output = self._guarded(lambda: self._simulation.finish(self._timing))
        if output is None:
            return None
        assert self._visit
        self._refuse_sharing(self._visit)
        output.dependencies = self._dependencies()
        output.forms = getattr(self._simulation.nodes.get(0), "_forms", {})
        output.hazards = self._inputs.hazards
        output.is_random, output.seeds = use_of_chance(self._simulation, self._visit, self._is_resumed)
        return output

    def _dependencies(self) -> Dependencies:
        if self._job.inputs is None:
            return self._inputs.model.dependencies()
        return with_named_inputs(self._inputs.model.dependencies(), self._named_inputs)

    def _refuse_sharing(self, visit: Visit) -> None:
        """Raises InputError if the answer could depend on which nodes are in this process."""
        if not self._job.model.is_function:
            refuse_sharing(visit, self._job.workers, self._simulation.may_be_swept)

    def _store_snapshot(self, save: m.Save) -> None:
        began, self._save = self._clock(), None
        assert self._visit
        self._refuse_sharing(self._visit)
        try:
            require_savable(self._visit)
            snapshot = self._simulation.snapshot(save.epoch)
        except ModelError as error:
            self._reply(m.Saved({}, str(error)))
        else:
            dependencies = self._dependencies()
            blobs = self._checkpoints.save(save.name, self._partition, snapshot)
            self._reply(m.Saved(blobs, dependencies=dependencies))
        self._timing.checkpoints_s += self._clock() - began

    def _guarded(self, hooks: Callable[[], T]) -> T | None:
        """Runs a hook of every node. They go in order of name, which so decides the earliest failure."""
        began = self._clock()
        try:
            return hooks()
        except StorageError:
            raise
        except (Exception, SystemExit) as error:
            node = self._simulation.current_node
            self._reply(m.Failed(0, node, self._simulation.explain(error, node)))
            return None
        finally:
            self._timing.handlers_s += self._clock() - began

    def _reply_reached(self) -> None:
        epoch, events = self._stepper.done_until, self._simulation.events
        next_due = self._simulation.scheduler.next_due
        self._reply(m.Reached(epoch, events, self._timing.handlers_s, self._exchange.sent, next_due))

    def _reply(self, message: m.Message) -> None:
        self._post(0, self._round, message)

    def _post(self, partition: int, round: int, message: m.Message) -> None:
        if partition == self._partition:
            self._inbox.append((partition, round, message))
        else:
            self._exchange.post(partition, round, message)
