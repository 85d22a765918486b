"""An experiment's replications in the schedule's order, and the decisions that follow from them.

Pruning and the stopping point depend on that order alone. So they come out the same on every
backend, across a resume, and when the results are read back from the store.
"""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import cast

import numpy as np
from numpy.typing import NDArray

from disco_core.model.dependencies.seeding import ConstantSeeds
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.replication.environment import differences
from disco_core.replication.output.observations import Observations, Observed, columns_of
from disco_core.replication.output.totals import ADDITIVE
from disco_core.replication.result import Result
from disco_core.study.analysis.curve_log import CurveLog
from disco_core.study.analysis.curves import Curve, Points
from disco_core.study.analysis.input_log import InputLog
from disco_core.study.analysis.intervals import Interval, Spread, interval_of
from disco_core.study.analysis.periods import PeriodLog
from disco_core.study.analysis.precision import TRUSTED_FROM, needed, next_look
from disco_core.study.analysis.replications import Outcomes, Replications, Stretch
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import Pooling, network_sample
from disco_core.study.analysis.targets import Delivery
from disco_core.study.home.claims import ORPHANED, Standing
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.plan import Plan

_RECENT = 64


class Rounds:
    """Keeps the outcome of each replication, the parts of its figures, and its curves."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.experiment = plan, plan.experiment
        self.outcomes = {variant: Outcomes(plan, variant) for variant in plan.jobs}
        """By variant, its replications in columns."""
        self._variant_numbers = {variant: number for number, variant in enumerate(plan.jobs)}
        self._variants, self._rows = array("i"), array("i")
        self.replications = Replications(list(self.outcomes.values()), self._variants, self._rows)
        """The record of each replication, in the schedule's order."""
        self.complete = False
        """Whether the schedule ends here: after a whole round, with no further one called for."""
        self.kinds: dict[str, str] = {}
        """The kind of each metric: tally, level, count, ratio, percentile, peak or time."""
        self.pruned: dict[str, str] = {}
        """The variants that were given up, with the reason."""
        self.environment: dict[str, str] = {}
        """The library versions and CPU features of the first finished replication."""
        self.mixed_environments = False
        self.dependencies: list[Dependencies] = []
        """Each distinct set of what a finished replication had imported and read."""
        self.hazards: dict[str, None] = {}
        self.model_warnings: Counter[tuple[str, str]] = Counter()
        """By variant and text, how many replications ended with that warning."""
        self.timetabled: set[str] = set()
        """The variants that have no steady state, by their nodes' word."""
        self.details: dict[str, dict[str, Running]] = {variant: {} for variant in plan.jobs}
        """By variant, what was logged for the report alone."""
        self.curve_log = CurveLog(plan)
        self.period_log = PeriodLog(self.experiment)
        self.input_log = InputLog(plan)
        self.deliveries = [
            Delivery(variant, targets)
            for variant, said in plan.descriptions.items()
            for targets in said.targets
        ]
        self._deliveries: dict[str, list[Delivery]] = defaultdict(list)
        for delivery in self.deliveries:
            self._deliveries[delivery.variant].append(delivery)
        self._unsettled = False
        self._constant_seeds = ConstantSeeds()
        self._forms: dict[str, tuple[int, dict[str, str]]] = {}
        self._failures_in_a_row: Counter[str] = Counter()
        self._observations = {variant: Observations() for variant in plan.jobs}
        self._rows_of_design = 1
        if self.experiment.design:
            self._rows_of_design = self.experiment.design.rows
        self._first_digests: dict[str, str] = {}
        self._random: set[str] = set()
        self._next_look = self.experiment.replications

    def add(self, variant: str, repno: int, outcome: Result | Standing, cached: bool) -> None:
        """Takes the next replication of the schedule."""
        self.add_stretches({variant: Stretch(range(repno, repno + 1), [outcome], [cached])})

    def add_stretches(self, stretches: Mapping[str, Stretch]) -> None:
        """Takes the next replications of the schedule: of these equally long stretches, one each in turn."""
        (count,) = {len(stretch.repnos) for stretch in stretches.values()}
        firsts = [len(self.outcomes[variant]) for variant in stretches]
        for variant, stretch in stretches.items():
            self._add_stretch(variant, stretch)
        self._variants.extend([self._variant_numbers[variant] for variant in stretches] * count)
        self._rows.extend([first + step for step in range(count) for first in firsts])
        self.complete = len(self.replications) % len(self.plan.jobs) == 0 and self._may_stop()

    def add_rounds(self, stretches: Mapping[str, Stretch]) -> int:
        """Takes the next rounds, from a stretch for each variant, and returns how many.

        That is one at least. It takes none beyond a point at which the schedule may end.
        """
        count = min(self.wanted - self.rounds, *(len(each.repnos) for each in stretches.values()))
        if self.rounds >= self.experiment.replications:
            for variant, stretch in stretches.items():
                count = min(count, 1 + self._count_regular(variant, stretch.outcomes[:count]))
        self.add_stretches({variant: stretch.part(0, count) for variant, stretch in stretches.items()})
        return count

    def take_over(self, witnessed: Rounds, repnos: range) -> None:
        """Takes over what only a run knows of the replications with these numbers, such as which it ran."""
        for variant in self.outcomes.keys() & witnessed.outcomes.keys():
            self.outcomes[variant].take_over(witnessed.outcomes[variant], repnos)

    @property
    def finished_count(self) -> int:
        """How many replications have a result."""
        return sum(each.finished for each in self.outcomes.values())

    @property
    def rounds(self) -> int:
        """How many replications each variant has."""
        return len(self.replications) // len(self.plan.jobs)

    @property
    def precise(self) -> bool:
        """Whether every interval is as tight as `precision` asks."""
        is_logged = self.experiment.precision.keys() <= self.kinds.keys()
        return is_logged and all(need <= self.rounds for need in self._needs())

    @property
    def wanted(self) -> int:
        """How many replications each variant should have next, for those who launch them in batches."""
        if self.complete:
            return self.rounds
        return min(max(self._next_look, self.rounds + 1), self.experiment.max_replications)

    def is_random(self, variant: str) -> bool:
        """False if the variant is exact: it is known to draw no random number, and has only one outcome."""
        return variant in self._random or variant not in self._first_digests

    def observed(self, variant: str, metric: str) -> Observed:
        """What each of the variant's finished replications observed of a metric over the whole network."""
        return self._observations[variant].observed(metric, self.kinds.get(metric, ""))

    def interval(self, variant: str, metric: str) -> Interval:
        """A metric's estimate over the whole network, with its 95% interval."""
        observed = self.observed(variant, metric)
        sample = network_sample([metric], [observed], Pooling.of(observed))
        return sample.estimate(is_random=self.is_random(variant))

    @property
    def points(self) -> Points:
        """Where the curves have their points. It is known once a replication has finished."""
        assert self.curve_log.points
        return self.curve_log.points

    def has_curve(self, metric: str) -> bool:
        """Whether any replication has a value of the metric at any point in time."""
        return self.curve_log.has_curve(metric)

    def curve(self, variant: str, metric: str) -> Curve:
        """The metric over time, until the variant's last replication has ended."""
        until = 0.0
        if self.has_curve(metric):
            until = self.curve_log.ends[variant]
        return self.points.curve(self.kinds[metric], self.band(variant, metric), until)

    def band(self, variant: str, metric: str) -> Interval:
        """The metric's estimate and interval at each of `points`."""
        return interval_of(self.spread_over_time(variant, metric), is_random=self.is_random(variant))

    def weights_over_time(self, variant: str, metric: str) -> NDArray[np.float64]:
        """What a tally's or a ratio's estimate rests on at each of `points`, such as its observations."""
        return self.curve_log.weights(variant, metric)

    def spread_over_time(self, variant: str, metric: str) -> Spread:
        """How the replications spread at each of `points`."""
        return self.curve_log.spread(variant, metric, self.kinds[metric])

    def _add_stretch(self, variant: str, stretch: Stretch) -> None:
        stretch = self._screened(variant, stretch)
        start = 0
        for kind, alike in groupby(stretch.outcomes, type):
            part = stretch.part(start, start + len(list(alike)))
            start += len(part.repnos)
            if kind is Result:
                self._add_finished(variant, part)
            else:
                standings = cast(list[Standing], part.outcomes)
                counted = [self._count_unfinished(variant, standing) for standing in standings]
                self.outcomes[variant].add_unfinished(part.repnos, counted)

    def _count_regular(self, variant: str, outcomes: Sequence[Result | Standing]) -> int:
        """How many of the first outcomes are results that are sure to count."""
        finished = self.outcomes[variant].finished
        if finished <= self._rows_of_design:
            return 0
        if self._constant_seeds.refusal(variant, "", []):  # The first two settle that.
            return 0
        _, usual = self._forms[variant]
        for position, outcome in enumerate(outcomes):
            if type(outcome) is not Result or outcome.forms != usual:
                return position
        return len(outcomes)

    def _screened(self, variant: str, stretch: Stretch) -> Stretch:
        """With a failure in place of each result that must not count."""
        regular = self._count_regular(variant, stretch.outcomes)
        outcomes = list(stretch.outcomes)
        for position in range(regular, len(outcomes)):
            outcome = outcomes[position]
            if isinstance(outcome, Result):
                outcomes[position] = self._refusal(variant, stretch.repnos[position], outcome) or outcome
        return stretch._replace(outcomes=outcomes)

    def _refusal(self, variant: str, repno: int, result: Result) -> Standing | None:
        mismatch = self._mismatch(variant, repno, result.forms)
        if mismatch:
            return Standing(ExperimentStatus.FAILED, "model_error", mismatch)
        if repno % self._rows_of_design:  # The rows share their seeds.
            return None
        seeds = result.seeds
        if self.experiment.fixed_seeds:
            seeds = []
        refusal = self._constant_seeds.refusal(variant, result.digest, seeds)
        if refusal:
            return Standing(ExperimentStatus.FAILED, "input_error", refusal)
        return None

    def _mismatch(self, variant: str, repno: int, forms: dict[str, str]) -> str | None:
        """A mean over only those replications that gave a key would mislead."""
        first_repno, usual = self._forms.setdefault(variant, (repno, forms))
        if forms == usual:
            return None
        key = min(forms.items() ^ usual.items())[0]
        first = self.experiment.repid(variant, first_repno)
        return (
            f'The function returned {forms.get(key, "nothing")} for "{key}", but {usual.get(key, "nothing")} '
            f"in {first}. Return the same keys each time, with None or an empty list for no observation."
        )

    def _add_finished(self, variant: str, stretch: Stretch) -> None:
        results = cast(list[Result], stretch.outcomes)
        columns = columns_of([result.metrics for result in results])
        self.outcomes[variant].add_finished(stretch, results, columns)
        self._observations[variant].extend(stretch.repnos, columns)
        self._failures_in_a_row[variant] = 0
        self.input_log.add(variant, stretch.repnos, results)
        self._note_chance(variant, results)
        self._note_circumstances(variant, results)
        self._add_details(variant, results)
        self.kinds |= {name: column.metrics[-1].kind for name, column in columns.items()}
        self.curve_log.add(variant, results, columns)
        self.period_log.add(variant, results)
        for delivery in self._deliveries[variant]:
            for result in results:
                delivery.add(result.metrics, self.is_random(variant))

    def _note_chance(self, variant: str, results: list[Result]) -> None:
        first_digest = self._first_digests.setdefault(variant, results[0].digest)
        varied = self.plan.jobs[variant].varied
        if varied:  # The rows of a design differ, though none need be random.
            if varied.drawn or variant in self.input_log.noisy:
                self._random.add(variant)
        elif any(result.is_random or result.digest != first_digest for result in results):
            self._random.add(variant)

    def _note_circumstances(self, variant: str, results: list[Result]) -> None:
        """The results of one pack share what they agree in, so comparing neighbours costs next to nothing."""
        for environment, _ in groupby([result.environment for result in results]):
            self.environment = self.environment or environment
            if environment != self.environment and differences(environment, self.environment):
                self.mixed_environments = True
        for dependencies, _ in groupby([result.dependencies for result in results]):
            if dependencies not in self.dependencies[-_RECENT:]:
                self.dependencies.append(dependencies)
        self.hazards |= dict.fromkeys(chain.from_iterable([result.hazards for result in results]))
        self.model_warnings.update([(variant, text) for result in results for text in result.warnings])
        if not all([result.has_steady_state for result in results]):
            self.timetabled.add(variant)

    def _add_details(self, variant: str, results: list[Result]) -> None:
        details = self.details[variant]
        for name in dict.fromkeys(chain.from_iterable([result.details for result in results])):
            if name not in details:
                details[name] = Running(1)
            values = [[result.details[name]] for result in results if name in result.details]
            details[name].add(np.array(values))

    def _count_unfinished(self, variant: str, standing: Standing) -> Standing:
        if variant in self.pruned and standing.status != ExperimentStatus.ACTIVE:
            return Standing(ExperimentStatus.CANCELED, "pruned", self.pruned[variant])
        if standing.status != ExperimentStatus.FAILED or standing is ORPHANED:
            self._unsettled = True
            return standing
        self._failures_in_a_row[variant] += 1
        failures = self._failures_in_a_row[variant]
        if failures == self.experiment.prune_after:
            self.pruned[variant] = f'Variant "{variant}" was given up after {failures} failures in a row.'
        return standing

    def _may_stop(self) -> bool:
        """After a whole round. The intervals are looked at only now and then, so that costs little."""
        rounds, most = self.rounds, self.experiment.max_replications
        if rounds < self.experiment.replications:
            return False
        if rounds >= most or self._unsettled or len(self.pruned) == len(self.plan.jobs):
            return True
        if rounds < self._next_look:
            return False
        self._next_look = next_look(self._needs(), rounds, most)
        return self._next_look == rounds

    def _needs(self) -> Iterator[float]:
        """For each figure under `precision`, how many rounds it seems to need."""
        least = 2
        if self.experiment.has_default_replications:
            least = TRUSTED_FROM
        for metric, target in self.experiment.precision.items():
            for variant, observations in self._observations.items():
                is_zero = self.kinds.get(metric) in ADDITIVE and len(observations) > 0
                if (metric in observations or is_zero) and variant not in self.pruned:
                    interval = self.interval(variant, metric)
                    yield needed(interval, target, self.rounds, least, self.experiment.max_replications)
