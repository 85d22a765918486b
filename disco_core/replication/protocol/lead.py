"""Leads a replication from partition 0: resumes it, paces it, checkpoints it and commits its result.

The workers run freely within a *segment* of simulated time. Its end is an epoch that all have in
common, where progress is known, a sample or a checkpoint can be taken, or the run can stop.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from disco_core.errors import ModelError
from disco_core.model.dependencies.stamps import merged, without_signals
from disco_core.replication.checkpoints import Checkpoints, Manifest
from disco_core.replication.environment import differences, environment
from disco_core.replication.inputs import present_of
from disco_core.replication.job import Job
from disco_core.replication.output.sampling import Sampler
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.replication.protocol import messages as m
from disco_core.replication.protocol.floor import FloorFinder
from disco_core.replication.protocol.pace import Pace
from disco_core.replication.protocol.warm import Resources
from disco_core.replication.result import Result, assemble
from disco_core.replication.reuse import staleness
from disco_core.replication.simulation import Timeframe
from disco_core.replication.store import commit_result, launch_of
from disco_core.storage.records import Damaged

_PROGRESS_EVERY_S = 0.1

T = TypeVar("T")
Waiting = Generator[None, None, T]
"""A step of the lead's script. It yields while it waits for replies."""


class Lead:
    def __init__(
        self,
        job: Job,
        resources: Resources,
        sink: ProgressSink,
        post: Callable[[int, int, m.Message], None],
        clock: Callable[[], float],
    ) -> None:
        self._job, self._resources, self._sink, self._post, self._clock = job, resources, sink, post, clock
        self._checkpoints = Checkpoints(resources.checkpoints, job.fingerprint, launch_of(job.run))
        self._floor_finder: FloorFinder | None = None
        self._sampler: Sampler | None = None
        self._timeframe = Timeframe(job.duration, job.bucket_horizon)
        self._round = 0
        self._replies: dict[int, Any] = {}
        self._failure: m.Failed | None = None
        self._is_stopping = False
        self._attempt = self._saves = 0
        self._last_checkpoint: tuple[str | None, float] = None, 0.0
        self._refusal: str | None = None
        self._resumed: Manifest | None = None
        self._script = self._lead()
        self.result: Result | None = None

    def receive(self, partition: int, round: int, message: m.ForLead) -> None:
        if isinstance(message, m.Failed):
            self._failure = min(message, self._failure or message)
        elif isinstance(message, m.StopWanted):
            self._is_stopping = True
        elif isinstance(message, m.Creeping | m.Position):
            if self._floor_finder:
                self._floor_finder.receive(partition, message)
        elif round == self._round:
            self._replies[partition] = message

    def step(self) -> None:
        next(self._script, None)

    def close(self) -> None:
        """Lets go of its worker, so that both are freed at once with all that they hold. `result` stays."""
        self._script.close()
        self._post = lambda *message: None
        self._floor_finder = None

    @property
    def _ends_at(self) -> float:
        return (self._sampler and self._sampler.ends_at) or self._job.duration

    @property
    def _next_sample(self) -> float:
        if self._sampler is None:
            return math.inf
        return self._sampler.next_epoch

    def _lead(self) -> Waiting[None]:
        try:
            self._resumed = yield from self._start()
            if self._job.is_limited:
                self._notify("started", "The model has begun.")
            epoch = self._resumed.epoch if self._resumed else 0.0
            has_ended = yield from self._advance(epoch)
            if not has_ended:
                return self._tell_all(m.End("stopped"))
            replies = yield from self._ask(m.Finish(self._ends_at))
            outputs = [reply.output for reply in replies]
            outputs[0].ran_dry &= sum(reply.balance for reply in replies) == 0
            result = assemble(self._job, outputs, self._resumed, self._sampler)
        except ModelError as error:
            return self._tell_all(m.End("failed", str(error)))
        self.result = commit_result(self._resources.blobs, self._resources.checkpoints, self._job, result)
        self._sink.update(Progress(self._job.duration, result.events))
        self._tell_all(m.End("finished"))

    def _start(self) -> Waiting[Manifest | None]:
        """Starts from the latest checkpoint that is whole, unless that is stale, and returns it."""
        names = self._checkpoints.names()
        # The clock orders attempts that start from the same checkpoints; a wrong clock does no harm.
        self._attempt = max(
            [time.time_ns(), *(int(name[:20]) + 1 for name in names if name[:20].isdecimal())]
        )
        for name in names:
            try:
                manifest = self._checkpoints.manifest(name)
                present = present_of(self._resources.blobs, self._job.model)
                is_ours = manifest.launch == launch_of(self._job.run)
                change = staleness(without_signals(manifest.dependencies), present, is_of_this_launch=is_ours)
                if change:
                    self._notify("stale", f"Starting from the beginning, since {change}.")
                    break
                yield from self._start_from(manifest)
            except Damaged as error:
                self._notify("warning", f"Checkpoint {name} is damaged, and is passed over. {error}")
                continue
            self._last_checkpoint = name, manifest.epoch
            self._notify(
                "resume", f"Resumed from the checkpoint at epoch {manifest.epoch:g}.", manifest.epoch
            )
            return manifest
        yield from self._start_from(None)
        return None

    def _start_from(self, manifest: Manifest | None) -> Waiting[None]:
        job = self._job
        if job.sampling:
            saved = manifest.samples if manifest else b""
            self._sampler = Sampler(job.sampling, job.warmup, job.duration, saved)
        yield from self._make_nodes(manifest)

    def _make_nodes(self, manifest: Manifest | None) -> Waiting[None]:
        horizon = self._job.bucket_horizon
        if manifest:
            horizon = manifest.horizon or self._job.duration
        self._timeframe = Timeframe(self._ends_at, horizon, self._next_sample)
        replies = yield from self._ask(m.Start(manifest, self._timeframe))
        self._floor_finder = FloorFinder(self._job.workers, self._tell_all)
        damage = next((reply.damage for reply in replies if reply.damage), None)
        if damage:
            raise Damaged(damage)
        others = [reply.environment for reply in replies]
        if manifest:
            others.append(manifest.environment)
        mixed = max(differences(environment(), other) for other in others)
        if mixed:
            self._notify("warning", f"This run mixes {mixed}, so its last digits may differ from another's.")

    def _advance(self, epoch: float) -> Waiting[bool]:
        """Runs to the end, and returns False if it was stopped before."""
        job, every_s, every_epochs = (
            self._job,
            self._job.checkpoint_every_s,
            self._job.checkpoint_every_epochs,
        )
        has_checkpoints = bool(every_s or every_epochs)
        if has_checkpoints and epoch == 0:
            yield from self._run(math.ulp(0), math.inf)
            yield from self._ask(m.Check())
        sampler, pace = self._sampler, Pace(self._ends_at, every_s, every_epochs, job.workers)
        saved_at = reported_at = self._clock()
        while True:
            began, mark = epoch, pace.next_mark(epoch)
            until = min(pace.segment_end(epoch), self._next_sample)
            replies = yield from self._run(until, self._clock() + pace.patience_s)
            epoch, now = replies[0].epoch, self._clock()
            if sampler and epoch == sampler.next_epoch and (yield from self._sample(sampler)):
                yield from self._rewind(sampler)
                return (yield from self._advance(0.0))
            if epoch >= self._ends_at:
                return True
            pace.learn(epoch - began, replies)
            if now - reported_at >= _PROGRESS_EVERY_S:
                self._sink.update(Progress(epoch, sum(reply.events for reply in replies)))
                reported_at = now
            is_stopping = self._is_stopping or epoch >= (job.stop_at or math.inf)
            if has_checkpoints and (is_stopping or epoch >= mark or now - saved_at >= (every_s or math.inf)):
                yield from self._checkpoint(epoch, replies)
                saved_at = self._clock()
            if is_stopping:
                return False

    def _sample(self, sampler: Sampler) -> Waiting[bool]:
        """Returns whether the run has met its end, but only a new one can give that duration's result."""
        replies = yield from self._ask(m.Sample(sampler.epoch_after_next))
        sampler.add(reply.terms for reply in replies)
        return self._ends_at < self._timeframe.duration and any(reply.has_looked_ahead for reply in replies)

    def _rewind(self, sampler: Sampler) -> Waiting[None]:
        self._floor_finder = None  # A floor of the old run would be false in the new one.
        yield from self._ask(m.Rewind())
        sampler.rewind()
        self._last_checkpoint = self._last_checkpoint[0], 0.0
        yield from self._make_nodes(None)

    def _run(self, until: float, deadline: float) -> Waiting[list[m.Reached]]:
        """Brings all workers to one epoch: `until`, or an earlier one on a stop or at the deadline."""
        self._command(m.Run(until))
        while not self._is_answered() and not self._failure:
            if deadline < math.inf and (self._is_stopping or self._clock() > deadline):
                self._command(m.Hold())
                while not self._is_answered():
                    yield
                self._command(m.Run(max(reply.epoch for reply in self._replies.values())))
                deadline = math.inf
            yield
        # Another worker may yet fail earlier, so all run up to the earliest failure known.
        while self._failure:
            failure = self._failure
            self._command(m.Run(failure.epoch, failure.rank))
            while not self._is_answered() and self._failure is failure:
                yield
            if self._failure is failure:
                raise ModelError(failure.text)
        return self._ordered_replies()

    def _checkpoint(self, epoch: float, reached: list[m.Reached]) -> Waiting[None]:
        previous, previous_epoch = self._last_checkpoint
        if epoch == previous_epoch:
            return
        self._saves += 1
        name = f"{self._attempt:020d}-{self._saves:09d}"
        expected = [
            {sender: reply.sent[partition] for sender, reply in enumerate(reached) if partition in reply.sent}
            for partition in range(len(reached))
        ]
        replies = yield from self._ask(m.Save(name, epoch, expected))
        # Whether a checkpoint falls due depends on the clock, so a refused one must not fail the run.
        refusal = next((reply.refusal for reply in replies if reply.refusal), None)
        if refusal:
            if refusal != self._refusal:
                self._notify("warning", f"No checkpoint at epoch {epoch:g}. {refusal}", epoch)
            self._refusal = refusal
            return
        blobs = {blob: checksum for reply in replies for blob, checksum in reply.blobs.items()}
        dependencies = merged(each.dependencies for each in (*replies, self._resumed) if each)
        samples = self._sampler.to_bytes() if self._sampler else b""
        self._checkpoints.commit(name, epoch, blobs, dependencies, previous, self._timeframe.horizon, samples)
        self._last_checkpoint = name, epoch
        self._notify("checkpoint", f"Saved a checkpoint at epoch {epoch:g}.", epoch)

    def _ask(self, command: m.Command) -> Waiting[list[Any]]:
        """Every worker's reply. Raises ModelError with the earliest failure."""
        self._command(command)
        while not self._is_answered():
            yield
        if self._failure:
            raise ModelError(self._failure.text)
        return self._ordered_replies()

    def _command(self, command: m.Command) -> None:
        self._round += 1
        self._replies = {}
        self._tell_all(command)

    def _is_answered(self) -> bool:
        return len(self._replies) == self._job.workers

    def _ordered_replies(self) -> list[Any]:
        return [self._replies[partition] for partition in range(self._job.workers)]

    def _tell_all(self, message: m.Message) -> None:
        for partition in range(self._job.workers):
            self._post(partition, self._round, message)

    def _notify(self, kind: str, message: str, epoch: float | None = None) -> None:
        self._sink.event(Notice(kind, message, epoch))
