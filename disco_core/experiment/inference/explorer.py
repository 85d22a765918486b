"""Runs a model at chosen values of its uncertain inputs, through the dispatcher, and keeps a journal."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from disco_core.errors import InputError, ModelError, WorkerLost
from disco_core.experiment.dispatch.control import announce_search
from disco_core.experiment.optimization.evaluation.evaluator import Evaluator, Failure
from disco_core.experiment.optimization.evaluation.journal import Journal
from disco_core.experiment.optimization.evaluation.trials import FIRST_REPNO
from disco_core.experiment.optimization.launch import Launch
from disco_core.experiment.optimization.listener import SearchListener
from disco_core.model.dependencies.seeding import ConstantSeeds
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.dependencies.threads import limited_threads
from disco_core.replication.inputs import INPUT_TABLE, load_input_table, present_of
from disco_core.replication.result import Result
from disco_core.replication.reuse import staleness
from disco_core.replication.varied import Values
from disco_core.scenario.given import packed_tables
from disco_core.storage import keys
from disco_core.storage.locks import try_lock, unlock
from disco_core.storage.records import checksum
from disco_core.study.analysis.intervals import Floats
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.plan import Plan, Preparation
from disco_core.study.plan.preflight import make_plan, prepare
from disco_core.study.wording.phrases import counted

_DEPENDENCIES, _FINISHED = "dependencies ", "finished"
_CHUNK, _CHUNK_S = 512, 0.5
"""The journal gets an entry after so many replications, or so long."""
_TIME_USED = 0.85
_MOST_PILOT_S, _PILOT_SHARE = 0.5, 0.03
_FAILURES_AT_FIRST = 20
_DEPENDENT = 0.3


class Readings(NamedTuple):
    """By name, a row of numbers for each replication, with NaN where it had none; and the metrics' kinds."""

    figures: dict[str, Floats]
    kinds: dict[str, str]


Reader = Callable[[Sequence[Result]], Readings]


class _Chunk(msgspec.Struct, array_like=True):
    rows: list[int]
    figures: dict[str, bytes]
    kinds: dict[str, str]
    is_random: bool
    warnings: list[str]


class Explorer:
    """A row of `shares` has, for each of `inputs`, the share of its draws that lie below the value to run.

    Each call of `run` goes on with random numbers that no earlier call and no experiment has had. What the
    journal has of the same call is not run again.
    """

    def __init__(
        self, plan: Plan, home: Home, evaluator: Evaluator, journal: Journal, listener: SearchListener
    ) -> None:
        [job] = plan.jobs.values()
        assert job.varied
        self.plan, self.home, self.inputs = plan, home, job.varied.drawn
        self.job = replace(job, run="", checkpoint_every_s=None, checkpoint_every_epochs=None)
        self.seed = job.seed
        self.replications = 0
        self.is_random = False
        """Whether the model itself has drawn a random number so far."""
        self.failures: list[str] = []
        self.hazards: dict[str, None] = {}
        self._evaluator, self._journal, self._listener = evaluator, journal, listener
        self._next_number = FIRST_REPNO
        self._budget_s, self._budget = plan.experiment.budget
        self._began, self._cost_s, self._decisions = time.monotonic(), 0.0, 0
        self._seeds = ConstantSeeds()
        self._dependencies: Dependencies | None = None

    @property
    def extent(self) -> str:
        """How many inputs and replications, in words."""
        return f"{counted(len(self.inputs), 'input')} · {counted(self.replications, 'replication')}"

    def values(self, shares: Floats) -> dict[str, Values]:
        """By input, the values that these rows stand for."""
        columns = zip(self.inputs, shares.T, strict=True)
        return {each.name: each.quantiles(column, self._load) for each, column in columns}

    def allowance(self, share: float, most: int) -> int:
        """How many more replications spend that share of the budget. A time gives at most `most` in all."""
        if self._budget is not None:
            return max(int(share * self._budget) - self.replications, 0)
        assert self._budget_s
        self._decisions += 1
        key = f"allowance {self._budget_s} {self._decisions}"
        if key not in self._journal:  # A resume must take the same steps.
            self._cost_s = self._cost_s or self._pilot(self._budget_s)
            left_s = share * _TIME_USED * self._budget_s - self._seconds
            count = min(left_s / self._cost_s, share * most - self.replications)
            self._journal.put(key, (max(int(count), 0), self._seconds, self._cost_s))
        count, seconds, self._cost_s = self._journal.get(key, tuple[int, float, float]) or (0, 0.0, 0.0)
        self._began = time.monotonic() - self._evaluator.paused_s - seconds
        return int(count)

    def require_budget(self, least: int, most: int, purpose: str) -> int:
        """How many replications the budget has room for. Raises InputError if that is less than `least`."""
        count = self.allowance(1.0, most)
        if count >= least:
            return count
        given = f"{count:,} replications"
        if self._budget_s:
            given = f"{self._budget_s:g} s, which is about {given},"
        raise InputError(
            f"{self.plan.experiment.file}: a budget of {given} is too small {purpose}. That takes at least "
            f"{least:,} replications."
        )

    def run(self, shares: Floats, read: Reader, *, sharing: int = 1, may_fail: bool = False) -> Readings:
        """A replication for each row. So many rows in turn are `sharing` their random numbers.

        Raises ModelError if one fails or, if they `may_fail`, if the first all do. Raises Cancelled too.
        """
        table = pa.table(list(shares.T), names=[each.name for each in self.inputs])
        # With the experiment's name in it, no other command has this blob, which is deleted afterwards.
        data = packed_tables(
            {INPUT_TABLE: table, f"of {self.home.folder(self.plan.experiment.name)}": table[:0]}
        )
        digest, first = checksum(data), self._next_number
        self._next_number += -(-len(shares) // sharing)
        wave = f"wave {checksum(shares.tobytes())[:24]} {first} {sharing} "
        chunks = [self._journal.get(key, _Chunk) for key in self._journal.keys(wave)]
        done = {row for chunk in filter(None, chunks) for row in chunk.rows}
        self.replications += len(done)
        if len(done) < len(shares):
            assert self.job.varied
            job = replace(
                self.job, varied=replace(self.job.varied, shares=digest, first=first, sharing=sharing)
            )
            self.home.blobs.put(keys.tables(digest), data)
            began, missing = self._seconds, [row for row in range(len(shares)) if row not in done]
            try:
                self._evaluator.submit("inputs", job, missing)
                chunks += self._collect(wave, read, sharing, may_fail)
            except BaseException:
                self._evaluator.close()
                raise
            finally:
                self.home.blobs.delete(keys.tables(digest))
            self._cost_s = (self._seconds - began) / len(missing)
        return self._joined(list(filter(None, chunks)), len(shares))

    def cautions(self) -> Iterator[str]:
        """The plan's warnings, those of the replications, and one if a table's draws go together."""
        yield from self.plan.warnings
        yield from self.hazards
        tabled = [each for each in self.inputs if each.table]
        for digest in dict.fromkeys(each.table.digest for each in tabled if each.table):
            table = self._load(digest).select(
                [each.name for each in tabled if each.table and each.table.digest == digest]
            )
            ranks = [_ranks(column.to_numpy()) for column in table.columns]
            ranks = [each for each in ranks if np.ptp(each)]
            if (
                len(ranks) > 1
                and len(table) > 20
                and (np.abs(np.triu(np.corrcoef(ranks), 1)) > _DEPENDENT).any()
            ):
                yield (
                    f"The draws of {', '.join(table.column_names):.200} go together, but were taken to be "
                    "independent here. So some runs had values that no row of their table has."
                )

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._evaluator.paused_s - self._began

    def _load(self, digest: str) -> pa.Table:
        return load_input_table(self.home.blobs, digest)

    def _pilot(self, budget_s: float) -> float:
        """The time that a replication takes. The first also start workers and compile, and do not count."""
        rng, number, size = np.random.default_rng(), self._next_number, self._evaluator.dispatcher.jobs
        self.run(rng.random((size, len(self.inputs))), _read_nothing, may_fail=True)
        self._began = time.monotonic() - self._evaluator.paused_s
        while self._seconds < min(_PILOT_SHARE * budget_s, _MOST_PILOT_S):
            size *= 4
            self.run(rng.random((size, len(self.inputs))), _read_nothing, may_fail=True)
        self._next_number, self.replications, self.failures = number, 0, []
        return self._cost_s

    def _collect(self, wave: str, read: Reader, sharing: int, may_fail: bool) -> list[_Chunk]:
        chunks: list[_Chunk] = []
        waiting: dict[int, Result] = {}
        kept_at = time.monotonic()
        try:
            for _, row, outcome in self._evaluator.outcomes():
                self.replications += 1
                if isinstance(outcome, Failure):
                    self._note_failure(outcome, may_fail)
                    continue
                waiting[row] = outcome
                if sharing == 1 and row < 2:
                    self._refuse_constant_seeds(outcome)
                if len(waiting) == _CHUNK or time.monotonic() > kept_at + _CHUNK_S:
                    taken, waiting, kept_at = waiting, {}, time.monotonic()
                    chunks.append(self._keep(wave, taken, read))
                    self._tell_progress()
        finally:
            if waiting:
                chunks.append(self._keep(wave, waiting, read))
        self._tell_progress()
        return chunks

    def _keep(self, wave: str, results: dict[int, Result], read: Reader) -> _Chunk:
        for result in results.values():
            if result.dependencies != self._dependencies:
                self._dependencies = result.dependencies
                key = _DEPENDENCIES + checksum(msgspec.msgpack.encode(result.dependencies))[:16]
                if key not in self._journal:
                    self._journal.put(key, result.dependencies)
        figures, kinds = read(list(results.values()))
        chunk = _Chunk(
            list(results),
            {name: np.asarray(values, "<f8").tobytes() for name, values in figures.items()},
            kinds,
            any(result.is_random for result in results.values()),
            sorted({hazard for result in results.values() for hazard in result.hazards}),
        )
        self._journal.put(f"{wave}{min(results)}", chunk)
        return chunk

    def _joined(self, chunks: list[_Chunk], count: int) -> Readings:
        found = Readings({}, {})
        for chunk in chunks:
            self.is_random |= chunk.is_random
            self.hazards |= dict.fromkeys(chunk.warnings)
            found.kinds.update(chunk.kinds)
            for name, raw in chunk.figures.items():
                values = np.frombuffer(raw, "<f8").reshape(len(chunk.rows), -1)
                if name not in found.figures:
                    found.figures[name] = np.full((count, values.shape[1]), np.nan)
                found.figures[name][chunk.rows] = values
        return found

    def _note_failure(self, failure: Failure, may_fail: bool) -> None:
        if failure.is_passing:
            raise WorkerLost(f"A replication did not finish: {failure.text}")
        self.failures.append(failure.text)
        if not may_fail or len(self.failures) == self.replications >= _FAILURES_AT_FIRST:
            raise ModelError(f"A replication failed: {failure.text}")

    def _refuse_constant_seeds(self, result: Result) -> None:
        if self.plan.experiment.fixed_seeds:
            return
        refusal = self._seeds.refusal("", result.digest, result.seeds)
        if refusal:
            raise InputError(refusal)

    def _tell_progress(self) -> None:
        share = self.replications / (self._budget or 1)
        if self._budget_s:
            share = self._seconds / (_TIME_USED * self._budget_s)
        self._listener.progress(min(share, 1.0), self.replications)


def _ranks(values: Values) -> Floats:
    """Equal values have one rank, so that the order of the rows does not count."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[places])


def _read_nothing(results: Sequence[Result]) -> Readings:
    return Readings({}, {})


@contextmanager
def exploring(experiment: Experiment, launch: Launch, folder: Path, readings: object) -> Iterator[Explorer]:
    """An explorer of the experiment's first variant, whose journal lies in the folder.

    `readings` stands for what is read of each replication. Raises InputError for bad input.
    """
    home, listener = launch.home, launch.listener or SearchListener()
    if not experiment.uncertain or experiment.design:
        raise InputError(
            f"{experiment.file}: {folder.name} needs inputs under uncertain, such as "
            "rate: {min: 1, max: 3}, and no design."
        )
    require_passwords(experiment)
    alone = replace(experiment, variants=experiment.variants[:1], precision={}, expect={}, against=None)
    with ExitStack() as stack:
        control = stack.enter_context(announce_search(home, experiment.name))
        # Once it has a plan, `disco clean` knows the experiment. One that it has already is for `disco run`.
        planning: Callable[..., Preparation] = prepare
        if home.has_experiment(experiment.name):
            planning = make_plan
        plan = planning(replace(alone, max_replications=alone.replications), home, force=launch.force).plan
        [job] = plan.jobs.values()
        if not job.varied:
            raise InputError(f"{experiment.file}: the first variant fixes every input under uncertain.")
        if try_lock(folder / ".lock") is None:
            raise InputError(
                f'Another {folder.name} of "{experiment.name}" is running in {home.path}. Wait for it.'
            )
        stack.callback(unlock, folder / ".lock")
        parts = version("disco-pipeline"), job.fingerprint, readings, experiment.fixed_seeds
        journal = stack.enter_context(closing(Journal(folder / ".journal", checksum(repr(parts).encode()))))
        _review(journal, plan, launch, listener)
        evaluator = stack.enter_context(
            closing(Evaluator(plan.experiment, home, launch.backend, launch.jobs, control))
        )
        stack.enter_context(limited_threads())  # Its answer must not depend on their number.
        try:
            yield Explorer(plan, home, evaluator, journal, listener)
        except InputError:
            journal.clear()  # Or else a second try would not meet what was refused.
            raise
        journal.put(_FINISHED, None)


def _review(journal: Journal, plan: Plan, launch: Launch, listener: SearchListener) -> None:
    """Empties the journal if it is not to be used."""
    used = [journal.get(key, Dependencies) or {} for key in journal.keys(_DEPENDENCIES)]
    present, is_unfinished = present_of(launch.home.blobs, plan.model), _FINISHED not in journal
    reasons = (staleness(each, present, is_of_this_launch=is_unfinished) for each in used)
    reason = next(filter(None, reasons), None)
    if launch.force or reason:
        journal.clear()
    if reason and not launch.force:
        listener.starting_again(f"Starting again, since {reason}.")
    elif used and not launch.force:
        listener.notice("Going on from the replications of an earlier run.")
