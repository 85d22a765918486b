"""One run of a plan: it takes what is cached, orders the rest, and commits all in the schedule's order."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from disco_core.backends.base import Backend
from disco_core.errors import InputError
from disco_core.experiment.dispatch.control import announce
from disco_core.experiment.dispatch.dispatcher import Dispatcher
from disco_core.experiment.dispatch.orders import CANCELED, PAUSED, Client, Order, stretches
from disco_core.experiment.launching import join_launch, record_run
from disco_core.experiment.listener import Listener
from disco_core.experiment.reasons import Reasons
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result, check_rows
from disco_core.replication.store import series_of
from disco_core.storage.checkpoints import open_checkpoint_store
from disco_core.storage.records import Damaged
from disco_core.study.analysis.results import Results
from disco_core.study.home.claims import ORPHANED, Claim, Standing
from disco_core.study.home.home import Home
from disco_core.study.plan.cache import ResultCache
from disco_core.study.plan.launch import new_id
from disco_core.study.plan.plan import Plan

_LEAST_WINDOW, _MOST_WINDOW = 64, 16_384

Slot = tuple[str, int]
"""A replication's variant and number."""


class _Outcome(NamedTuple):
    found: Result | Standing
    is_cached: bool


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
        self._window: deque[Slot] = deque()
        self._outcomes: dict[Slot, _Outcome] = {}
        self._twins: dict[str, list[str]] = {}
        self._claims: dict[Slot, Claim] = {}
        self._replaced: dict[Slot, str | None] = {}
        self._reasons, self._said = Reasons(plan, home), set[str]()

    def run(self, repids: Iterable[str] | None = None) -> Results:
        """Runs the given replications, or else all that the experiment and its precision ask for.

        Failures are in the results. An exception in this thread, such as Ctrl-C, stops the
        workers before it propagates.
        """
        experiment = self._plan.experiment
        chosen = None if repids is None else [experiment.parse(repid) for repid in dict.fromkeys(repids)]
        if self._asked_jobs and self._asked_jobs > self.dispatcher.jobs:
            self._warn(f"This backend runs at most {self.dispatcher.jobs} at once, not {self._asked_jobs}.")
        with announce(self._home, self._plan) as self.dispatcher.control:
            launch = join_launch(self._plan, self._home, chosen, force=self._force, is_retry=self._is_retry)
            self.launch, self._run = launch.id, f"{launch.id}.{new_id()}"
            self._cache = ResultCache(self._plan, self._home, launch, self._tell_of_damage)
            try:
                if chosen is None:
                    self._loop(self._whole_schedule(), is_whole=True)
                else:
                    self._loop(((variant.name, repno) for variant, repno in chosen), is_whole=False)
            finally:
                # Replications beyond the precision are stopped too, and nobody misses their work.
                self.dispatcher.close(misses_work=not self._results.complete)
                record_run(self._results, launch.id)
        return self._results

    def repid(self, name: str, repno: int) -> str:
        return self._plan.experiment.repid(name, repno)

    def admit(self, batch: Order) -> range | None:
        """A batch is claimed by its first replication. Whoever held that before may have stored some."""
        name, repnos = batch.name, batch.repnos
        claim = Claim.take(self._home, self._plan.job(name, repnos.start).fingerprint)
        if claim is None:
            return None
        self._cache.refresh(name, repnos.start)
        settled = 0
        while settled < len(repnos) and self._take_stored(name, repnos[settled]):
            settled += 1
        if settled:
            claim.release(None)
            return repnos[settled:settled]
        self._claims[name, repnos.start] = claim
        self._prepare(batch, claim)
        return repnos

    def ended(self, batch: Order, results: Sequence[Result], standing: Standing | None) -> None:
        name, first = batch.name, batch.repnos.start
        for repno, result in enumerate(results, first):
            self._settle(name, repno, result, is_cached=False)
        claim = self._claims.pop((name, first))
        claim.release(None if results else standing)
        if standing is None:
            return
        following = first + len(results)
        if results:
            later = Claim.take(self._home, self._plan.job(name, following).fingerprint)
            if later:
                later.release(standing)
        if standing is not PAUSED:
            self._settle(name, following, standing, is_cached=False)

    def dropped(self, order: Order) -> None:
        for repno in order.repnos:
            self._settle(order.name, repno, self._cache.current(order.name, repno) or CANCELED, True)

    def progress(self, repid: str, progress: Progress) -> None:
        self._listener.progress(repid, progress)

    def notice(self, repid: str | None, notice: Notice) -> None:
        self._listener.notice(repid, notice)

    def _whole_schedule(self) -> Iterator[Slot]:
        """Round after round. Of variants that are equal, only the first is run."""
        firsts: dict[str, str] = {}
        for name, job in self._plan.jobs.items():
            first = firsts.setdefault(series_of(job), name)
            if first != name:
                self._twins.setdefault(first, []).append(name)
        repnos = range(self._plan.experiment.max_replications)
        return ((name, repno) for repno in repnos for name in self._plan.jobs)

    def _loop(self, schedule: Iterator[Slot], is_whole: bool) -> None:
        while not (is_whole and self._results.complete):
            self._take_in(islice(schedule, self._room(is_whole)))
            if not self._window:
                return
            self.dispatcher.step(wait=self._window[0] not in self._outcomes)
            self._commit(is_whole)

    def _room(self, is_whole: bool) -> int:
        """The window bounds how far the work runs ahead, and how many results wait in memory."""
        dispatcher, variants = self.dispatcher, len(self._plan.jobs)
        least = max(_LEAST_WINDOW, 4 * dispatcher.jobs)
        size = min(dispatcher.batch_size * max(4 * dispatcher.jobs, variants), _MOST_WINDOW)
        if is_whole:
            sure = max(self._results.wanted, self._plan.experiment.replications) * variants
            size = min(size, sure - len(self._results.replications))
        size = math.ceil(max(size, least) / variants) * variants  # Twins come in with their first.
        room = size - len(self._window)
        if dispatcher.batch_size > 1 and room < size // 2:  # Small refills would make small batches.
            return 0
        if is_whole:
            return max(room - room % variants, 0)
        return max(room, 0)

    def _take_in(self, slots: Iterable[Slot]) -> None:
        """Settles the replications that need not run, and orders the others."""
        twins = {twin for each in self._twins.values() for twin in each}
        missing: dict[str, list[int]] = defaultdict(list)
        for slot in slots:
            self._window.append(slot)
            if slot[0] not in twins and not self._take_stored(*slot):
                missing[slot[0]].append(slot[1])
        for variant in self._plan.experiment.variants if missing else ():
            job = replace(self._plan.jobs[variant.name], run=self._run)
            for repnos in stretches(missing[variant.name]):
                self.dispatcher.submit(Order(variant.name, job, repnos, variant.max_jobs))
        for name in missing.keys() & self._results.pruned.keys():
            self.dispatcher.withdraw(name)

    def _take_stored(self, name: str, repno: int) -> bool:
        """Returns whether a result is stored, current and whole. When forced, only this run's will do."""
        of_run = self._run if self._force else None
        while True:
            result = self._cache.current(name, repno, of_run=of_run)
            if result is None:
                return False
            try:
                check_rows(self._home.blobs, result)
            except Damaged as error:
                self._cache.pass_over(result.key, error)
                continue
            self._settle(name, repno, result, is_cached=True)
            return True

    def _settle(self, name: str, repno: int, found: Result | Standing, is_cached: bool) -> None:
        self._outcomes[name, repno] = _Outcome(found, is_cached)
        for twin in self._twins.get(name, ()):
            self._outcomes[twin, repno] = _Outcome(found, is_cached=True)

    def _prepare(self, batch: Order, claim: Claim) -> None:
        """Says why a batch is about to run, and that it has."""
        name, first = batch.name, batch.repnos.start
        if self._force:
            self._start_afresh(batch)
        else:
            self._explain(self._cache.why_missing(name, first) or self._reasons.change(name))
        for repno in batch.repnos:
            self._listener.started(self.repid(name, repno))
        if claim.orphaned:
            self.notice(self.repid(name, first), Notice("worker_lost", f"{ORPHANED.error} Running it again."))

    def _start_afresh(self, batch: Order) -> None:
        """Only once for each replication: after a pause it resumes."""
        name, first = batch.name, batch.repnos.start
        if (name, first) not in self._replaced:
            checkpoints = open_checkpoint_store(self._home.blobs, self._home.stores.checkpoints)
            checkpoints.delete(self._plan.job(name, first).fingerprint)
        for repno in batch.repnos:
            if (name, repno) not in self._replaced:
                passed_over = self._cache.current(name, repno)
                self._replaced[name, repno] = passed_over.digest if passed_over else None

    def _commit(self, is_whole: bool) -> None:
        """Takes outcomes from the head of the window only, so that no decision depends on timing."""
        results = self._results
        while self._window and self._window[0] in self._outcomes and not (is_whole and results.complete):
            name, repno = slot = self._window.popleft()
            found, is_cached = self._outcomes.pop(slot)
            was_pruned = name in results.pruned
            replaced = self._replaced.pop(slot, None)
            replication = results.add(name, self._plan.job(name, repno), found, is_cached, replaced)
            if replication.failure == "input_error":
                raise InputError(str(replication.error))
            if name in results.pruned and not was_pruned:
                self.notice(None, Notice("pruned", results.pruned[name]))
                self.dispatcher.withdraw(name)
            self._listener.committed(replication)

    def _explain(self, change: str | None) -> None:
        if change and change not in self._said:
            self._said.add(change)
            self.notice(None, Notice("stale", f"Computing again, since {change}."))

    def _tell_of_damage(self, error: Damaged) -> None:
        self._warn(f"{error} Running it again.")

    def _warn(self, message: str) -> None:
        self.notice(None, Notice("warning", message))
