"""One run of a plan: it takes what is cached, orders the rest, and commits all in the schedule's order."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

from msgspec.structs import replace

from disco_core.backends.base import Backend
from disco_core.errors import InputError
from disco_core.experiment.dispatch.control import announce
from disco_core.experiment.dispatch.dispatcher import Dispatcher
from disco_core.experiment.dispatch.orders import CANCELED, PAUSED, Busy, Client, Order
from disco_core.experiment.launching import join_launch, record_run
from disco_core.experiment.listener import Listener
from disco_core.experiment.reasons import Reasons
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result, check_rows
from disco_core.replication.store import BLOCK, series_of, stretches
from disco_core.storage.checkpoints import open_checkpoint_store
from disco_core.storage.records import Damaged
from disco_core.study.analysis.replications import Replications, Stretch
from disco_core.study.home.claims import ORPHANED, Claim, Standing, claimed_count
from disco_core.study.home.home import Home
from disco_core.study.plan.cache import ResultCache
from disco_core.study.plan.launch import new_id
from disco_core.study.plan.plan import Plan
from disco_core.study.report.notebook import Results

_LEAST_WINDOW, _MOST_WINDOW = 64, 16_384
_PATIENCE_S = 0.5

Slot = tuple[str, int]
"""A replication's variant and number."""


class _Settled:
    """The outcomes of one variant that wait for their turn to be committed."""

    def __init__(self) -> None:
        self.outcomes: dict[int, Result | Standing] = {}
        self.computed: set[int] = set()

    def count_ready(self, repnos: range) -> int:
        """How many of the first of these replications have an outcome."""
        return len(list(takewhile(self.outcomes.__contains__, repnos)))

    def stretch(self, repnos: range) -> Stretch:
        outcomes = [self.outcomes[repno] for repno in repnos]
        return Stretch(repnos, outcomes, [repno not in self.computed for repno in repnos])

    def forget(self, repnos: range) -> None:
        self.computed.difference_update(repnos)
        for repno in repnos:
            del self.outcomes[repno]


class Coordinator(Client):
    """Runs a plan once. A first run and a resume are the same: what is stored is not done again."""

    _cache: ResultCache

    def __init__(
        self,
        plan: Plan,
        home: Home,
        backend: Backend,
        *,
        jobs: int | None = None,
        force: bool = False,
        is_retry: bool = False,
        listener: Listener | None = None,
    ) -> None:
        self._plan, self._home, self._force, self._is_retry = plan, home, force, is_retry
        self._listener = listener or Listener()
        self._asked_jobs = jobs
        widest = replace(plan.experiment, workers=max(job.workers for job in plan.jobs.values()))
        self.dispatcher = Dispatcher(widest, home, backend, self, jobs)
        """By which another thread can pause, resume or cancel the run."""
        self.launch = ""
        """The id of the launch that the run belongs to, once it has begun."""
        self._run = ""
        self._results = Results(plan, home)
        self._chosen: list[Slot] | None = None
        self._taken = 0
        """How many replications of the schedule have been settled or ordered."""
        self._settled = {name: _Settled() for name in plan.jobs}
        self._committed_at = time.monotonic()
        self._names = list(plan.jobs)
        self._twins: dict[str, list[str]] = {}
        self._claims: dict[Slot, Claim] = {}
        self._afresh: set[Slot] = set()
        self._reasons, self._said = Reasons(plan, home), set[str]()

    def run(self, repids: Iterable[str] | None = None) -> Results:
        """Runs the given replications, or else all that the experiment and its precision ask for.

        Failures are in the results. An exception in this thread, such as Ctrl-C, stops the
        workers before it propagates.
        """
        experiment = self._plan.experiment
        if repids is None:
            self._find_twins()
        else:
            parsed = map(experiment.parse, dict.fromkeys(repids))
            self._chosen = [(variant.name, repno) for variant, repno in parsed]
        if self._asked_jobs and self._asked_jobs > self.dispatcher.jobs:
            self._warn(f"This backend runs at most {self.dispatcher.jobs} at once, not {self._asked_jobs}.")
        with announce(self._home, self._plan) as self.dispatcher.control:
            launch = join_launch(
                self._plan, self._home, self._chosen, force=self._force, is_retry=self._is_retry
            )
            self.launch, self._run = launch.id, f"{launch.id}.{new_id()}"
            self._cache = ResultCache(self._plan, self._home, launch, self._tell_of_damage)
            try:
                self._loop()
            finally:
                # Replications beyond the precision are stopped too, and nobody misses their work.
                self.dispatcher.close(misses_work=not self._results.complete)
                record_run(self._results, launch.id)
        return self._results

    def repid(self, name: str, repno: int) -> str:
        return self._plan.experiment.repid(name, repno)

    def admit(self, batch: Order) -> range | Busy:
        """A batch is claimed by its first replication. Whoever held that before may have stored some."""
        name, repnos = batch.name, batch.repnos
        fingerprint = self._plan.job(name, repnos.start).fingerprint
        claim = Claim.take(self._home, fingerprint, len(repnos))
        if claim is None:
            return Busy(claimed_count(self._home, fingerprint))
        self._cache.refresh(name, repnos.start)
        stored = self._stored(name, repnos)
        settled = {repno: stored[repno] for repno in takewhile(stored.__contains__, repnos)}
        if settled:
            self._settle(name, settled, is_cached=True)
            claim.release(None)
            return repnos[len(settled) : len(settled)]
        self._claims[name, repnos.start] = claim
        self._prepare(batch, claim)
        return repnos

    def ended(self, batch: Order, results: Sequence[Result], standing: Standing | None) -> None:
        name, first = batch.name, batch.repnos.start
        self._settle(name, dict(enumerate(results, first)), is_cached=False)
        claim = self._claims.pop((name, first))
        following = first + len(results)
        if not results:
            claim.release(standing)
        else:
            claim.release(None)
            later = standing and Claim.take(self._home, self._plan.job(name, following).fingerprint)
            if later:
                later.release(standing)
        if standing is not None and standing is not PAUSED:
            self._settle(name, {following: standing}, is_cached=False)

    def dropped(self, order: Order) -> None:
        stored = self._cache.all_current(order.name, order.repnos)
        self._settle(order.name, {repno: stored.get(repno, CANCELED) for repno in order.repnos}, True)

    def progress(self, repid: str, progress: Progress) -> None:
        self._listener.progress(repid, progress)

    def notice(self, repid: str | None, notice: Notice) -> None:
        self._listener.notice(repid, notice)

    def _find_twins(self) -> None:
        """Of variants that are equal, only the first is run."""
        firsts: dict[str, str] = {}
        for name, job in self._plan.jobs.items():
            first = firsts.setdefault(series_of(job), name)
            if first != name:
                self._twins.setdefault(first, []).append(name)

    def _loop(self) -> None:
        while not self._is_done():
            self._take_in(self._room())
            self.dispatcher.step(wait=not self._can_commit())
            while not self._is_done() and self._can_commit():
                self._commit()

    def _is_done(self) -> bool:
        if self._chosen is None:
            return self._results.complete
        return len(self._results.replications) == len(self._chosen)

    def _head(self) -> Slot:
        """The next replication to commit. The whole schedule is round after round."""
        position = len(self._results.replications)
        if self._chosen is not None:
            return self._chosen[position]
        repno, variant = divmod(position, len(self._names))
        return self._names[variant], repno

    def _room(self) -> int:
        """How many more to take in. That bounds how far the work runs ahead, and what waits in memory."""
        dispatcher, variants = self.dispatcher, len(self._names)
        committed = len(self._results.replications)
        least = max(_LEAST_WINDOW, 4 * dispatcher.jobs)
        batch_size = max(dispatcher.batch_size, self._cache.largest_pack)
        size = min(batch_size * max(4 * dispatcher.jobs, variants), _MOST_WINDOW)
        if self._chosen is None:
            sure = max(self._results.wanted, self._plan.experiment.replications) * variants
            size = min(size, sure - committed)
        size = math.ceil(max(size, least) / variants) * variants  # Twins come in with their first.
        room = size - (self._taken - committed)
        if batch_size > 1 and room < size // 2:  # Small refills would make small batches.
            return 0
        return max(room, 0)

    def _next_in_schedule(self, room: int) -> dict[str, list[range]]:
        """By variant, up to so many replications that have not been taken in."""
        if self._chosen is not None:
            repnos = defaultdict(list)
            for name, repno in self._chosen[self._taken : self._taken + room]:
                repnos[name].append(repno)
                self._taken += 1
            return {name: list(stretches(own)) for name, own in repnos.items()}
        variants = len(self._names)
        start = self._taken // variants
        stop = min(start + room // variants, self._plan.experiment.max_replications)
        if stop - start > BLOCK:  # A pack ends with its block, and so should an order.
            stop -= stop % BLOCK
        if stop <= start:
            return {}
        self._taken = stop * variants
        twins = {twin for each in self._twins.values() for twin in each}
        return {name: [range(start, stop)] for name in self._names if name not in twins}

    def _take_in(self, room: int) -> None:
        """Settles the replications that need not run, and orders the others."""
        taken = self._next_in_schedule(room)
        if not taken:
            return
        for variant in self._plan.experiment.variants:
            name, job = variant.name, replace(self._plan.jobs[variant.name], run=self._run)
            for repnos in taken.get(name, ()):
                stored = self._stored(name, repnos)
                self._settle(name, stored, is_cached=True)
                for missing in stretches([repno for repno in repnos if repno not in stored]):
                    self.dispatcher.submit(Order(name, job, missing, variant.max_jobs))
            if name in self._results.pruned:
                self.dispatcher.withdraw(name)

    def _stored(self, name: str, repnos: range) -> dict[int, Result]:
        """By number, the results that are current and whole. When forced, only this run's will do."""
        of_run = None
        if self._force:
            of_run = self._run
        stored = self._cache.all_current(name, repnos, of_run=of_run)
        damaged = [repno for repno, result in stored.items() if result.tables and self._lacks_rows(result)]
        for repno in damaged:
            del stored[repno]
            stored |= self._stored(name, range(repno, repno + 1))
        return stored

    def _lacks_rows(self, result: Result) -> bool:
        try:
            check_rows(self._home.blobs, result)
        except Damaged as error:
            self._cache.pass_over(result.key, error)
            return True
        return False

    def _settle(self, name: str, outcomes: Mapping[int, Result | Standing], is_cached: bool) -> None:
        for each in (name, *self._twins.get(name, ())):
            self._settled[each].outcomes.update(outcomes)
        if not is_cached:
            self._settled[name].computed.update(outcomes)

    def _prepare(self, batch: Order, claim: Claim) -> None:
        """Says why a batch is about to run, and that it has."""
        name, first = batch.name, batch.repnos.start
        if self._force:
            self._start_afresh(batch)
        else:
            self._explain(self._cache.why_missing(name, first) or self._reasons.change(name))
        self._listener._started_all(self.repid(name, repno) for repno in batch.repnos)
        if claim.orphaned:
            self.notice(self.repid(name, first), Notice("worker_lost", f"{ORPHANED.error} Running it again."))

    def _start_afresh(self, batch: Order) -> None:
        """Only once for each replication: after a pause it resumes."""
        name, first = batch.name, batch.repnos.start
        if (name, first) not in self._afresh:
            self._afresh.add((name, first))
            checkpoints = open_checkpoint_store(self._home.blobs, self._home.stores.checkpoints)
            checkpoints.delete(self._plan.job(name, first).fingerprint)
        replaced = self._results.outcomes[name].replaced
        for repno, passed_over in self._cache.all_current(name, batch.repnos).items():
            replaced.setdefault(repno, passed_over.digest)

    def _can_commit(self) -> bool:
        """Only the head of the schedule is committed, so that no decision depends on timing."""
        name, repno = self._head()
        if repno not in self._settled[name].outcomes:
            return False
        # Whole rounds cost far less, so short replications wait a moment for the rest of theirs.
        is_patient = self.dispatcher.batch_size > 1 and time.monotonic() < self._committed_at + _PATIENCE_S
        if is_patient and self._chosen is None and name == self._names[0]:
            return bool(self._ready_rounds(most=1))
        return True

    def _ready_rounds(self, most: int) -> range:
        """The numbers of the whole rounds at the head of the schedule that have all their outcomes."""
        name, start = self._head()
        if name != self._names[0]:
            return range(0)
        repnos = range(start, start + most)
        for settled in self._settled.values():
            repnos = repnos[: settled.count_ready(repnos)]
        if self._chosen is not None:
            position = len(self._results.replications)
            rounds = [(name, repno) for repno in repnos for name in self._names]
            if self._chosen[position : position + len(rounds)] != rounds:
                return range(0)
        return repnos

    def _commit(self) -> None:
        """Commits the rounds that are ready, or else the one replication at the head."""
        results, names = self._results, self._names
        position, pruned_before = len(results.replications), len(results.pruned)
        repnos = self._ready_rounds(most=BLOCK)
        if not repnos:
            name, repno = self._head()
            names, repnos = [name], range(repno, repno + 1)
        ready = {name: self._settled[name].stretch(repnos) for name in names}
        if self._chosen is None and names is self._names:
            repnos = repnos[: results.add_rounds(ready)]
        else:
            results.add_stretches(ready)
        for name in names:
            self._settled[name].forget(repnos)
        self._committed_at = time.monotonic()
        self._announce(results.replications[position:], list(results.pruned)[pruned_before:])

    def _announce(self, committed: Replications, pruned: list[str]) -> None:
        for replication in committed.unfinished():
            if replication.failure == "input_error":
                raise InputError(str(replication.error))
        for name in pruned:
            self.notice(None, Notice("pruned", self._results.pruned[name]))
            self.dispatcher.withdraw(name)
        self._listener._committed_all(committed)

    def _explain(self, change: str | None) -> None:
        if change and change not in self._said:
            self._said.add(change)
            self.notice(None, Notice("stale", f"Computing again, since {change}."))

    def _tell_of_damage(self, error: Damaged) -> None:
        if str(error) not in self._said:
            self._said.add(str(error))
            self._warn(f"{error} Running it again.")

    def _warn(self, message: str) -> None:
        self.notice(None, Notice("warning", message))
