"""The results of an experiment, read back from its home."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeVar

from disco_core.replication.result import Result
from disco_core.storage.records import Damaged
from disco_core.study.analysis.replications import Stretch
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.claims import NOT_RUN, Standing, claimed, standing_of
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.cache import ResultCache
from disco_core.study.plan.launch import load_launch
from disco_core.study.plan.plan import load_plan

_UNRUN_AT_ONCE = 32
_Kind = TypeVar("_Kind", bound=Analysis)


def current_results(name: str, home: Home) -> Analysis:
    """For those who decide what to run: the stored results, in which a stale one counts as not run."""
    return read_back(Analysis, name, home, with_stale=False)


def read_back(kind: type[_Kind], name: str, home: Home, *, with_stale: bool = True) -> _Kind:
    """The stored replications of an experiment, by its last plan, in a new object of that kind.

    Raises InputError if no experiment of that name was run in the home.
    """
    results = kind(load_plan(home, name), home)
    results.is_read_back = True
    _load(results, with_stale)
    return results


def _load(results: Analysis, with_stale: bool) -> None:
    reader = _Reader(results, with_stale)
    while not results.complete:
        repnos = reader.next_repnos()
        stretches = {variant: reader.stretch(variant, repnos) for variant in results.plan.jobs}
        while repnos and not results.complete:
            is_past_least = results.rounds >= results.experiment.replications
            if is_past_least and _awaits_a_run(results, [each.outcomes[0] for each in stretches.values()]):
                return
            count = results.add_rounds(stretches)
            for variant, stretch in stretches.items():
                reader.note_faults(variant, stretch.part(0, count))
                stretches[variant] = stretch.part(count, len(repnos))
            repnos = repnos[count:]


class _Reader:
    """Finds each replication's outcome: the experiment's own result, or else where it stands."""

    def __init__(self, results: Analysis, with_stale: bool) -> None:
        self._results, self._with_stale = results, with_stale
        self._launch = load_launch(results.home, results.experiment.name)
        self._damage: list[Damaged] = []
        self._damaged: dict[tuple[str, int], str] = {}
        self._claimed = claimed(results.home)
        self._cache = ResultCache(results.plan, results.home, self._launch, self._damage.append)

    def next_repnos(self) -> range:
        """The next rounds, as far as the first variant's pack goes, so that few results are in memory."""
        variants, start = self._results.plan.jobs, self._results.rounds
        stop = self._cache.pack_of_launch(next(iter(variants)), start).stop
        if not stop and self._launch.id:
            ahead = range(start, start + _UNRUN_AT_ONCE)
            if not any(self._cache.has_any(variant, ahead) for variant in variants):
                stop = ahead.stop
        return range(start, max(min(stop, self._results.wanted), start + 1))

    def stretch(self, variant: str, repnos: range) -> Stretch:
        """The outcomes of these replications."""
        self._damage.clear()
        found = self._cache.all_of_launch(variant, repnos)
        if self._damage:
            found = {}
        if not self._with_stale:
            found = {repno: result for repno, result in found.items() if not self._cache.staleness(result)}
        outcomes = [found.get(repno) or self._outcome_of(variant, repno) for repno in repnos]
        return Stretch(repnos, outcomes, [True] * len(repnos))

    def note_faults(self, variant: str, taken: Stretch) -> None:
        """Tells the results which of these replications are stale or damaged."""
        results = self._results
        if not results.staleness:
            found = [outcome for outcome in taken.outcomes if type(outcome) is Result]
            results.staleness = next(filter(None, map(self._cache.staleness, found)), None)
        if self._damaged:
            for repno in taken.repnos:
                if (variant, repno) in self._damaged:
                    results.damaged[results.experiment.repid(variant, repno)] = self._damaged[variant, repno]

    def _outcome_of(self, variant: str, repno: int) -> Result | Standing:
        self._damage.clear()
        for outcome in filter(None, self._candidates(variant, repno)):
            if isinstance(outcome, Standing) or self._with_stale or not self._cache.staleness(outcome):
                break
        if self._damage:
            self._damaged[variant, repno] = str(self._damage[0])
        return outcome

    def _candidates(self, variant: str, repno: int) -> Iterator[Result | Standing | None]:
        """The experiment's own results come before those of others, which only a run would take."""
        cache, launch = self._cache, self._launch
        yield from cache.of_launch(variant, repno)
        if not launch.id:
            yield cache.earlier(variant, repno)
        fingerprint = self._results.outcomes[variant].fingerprint_of(repno)
        standing = NOT_RUN
        if fingerprint in self._claimed:
            standing = standing_of(self._results.home, fingerprint)
        if fingerprint not in launch.failed:
            yield cache.current(variant, repno)
        if standing.status == ExperimentStatus.CREATED:
            yield cache.earlier(variant, repno)
        yield standing


def _awaits_a_run(results: Analysis, outcomes: list[Result | Standing]) -> bool:
    """Whether nobody has asked for this round yet. Some of it may be cached all the same."""
    statuses = {
        outcome.status
        for variant, outcome in zip(results.plan.jobs, outcomes, strict=True)
        if isinstance(outcome, Standing) and variant not in results.pruned
    }
    return statuses == {ExperimentStatus.CREATED}
