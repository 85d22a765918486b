"""An experiment's replications in the schedule's order, and the decisions that follow from them.

Pruning and the stopping point depend on that order alone. So they come out the same on every
backend, across a resume, and when the results are read back from the store.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from disco_core.model.dependencies.seeding import ConstantSeeds
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.replication.environment import differences
from disco_core.replication.job import Job
from disco_core.replication.output.observations import Observations, Observed
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.output.totals import ADDITIVE
from disco_core.replication.result import Result
from disco_core.study.analysis.curves import Curve, Points
from disco_core.study.analysis.intervals import Interval, Spread, interval_of
from disco_core.study.analysis.precision import TRUSTED_FROM, needed, next_look
from disco_core.study.analysis.replications import Replication, finished_replication
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import network_samples
from disco_core.study.analysis.targets import Delivery
from disco_core.study.home.claims import ORPHANED, Standing
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.plan import Plan

_RECENT = 64
_WAITING = 64
"""So many replications, over all variants, are added to a curve at once."""


class Rounds:
    """Keeps a small record of each replication, the parts of its figures, and running sums of its curves."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.experiment = plan, plan.experiment
        self.replications: list[Replication] = []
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
        self.deliveries = [
            Delivery(variant, targets)
            for variant, said in plan.descriptions.items()
            for targets in said.targets
        ]
        self._points: Points | None = None
        self._ends: dict[str, float] = defaultdict(float)
        self._unsettled = False
        self._constant_seeds = ConstantSeeds()
        self._forms: dict[str, tuple[str, dict[str, str]]] = {}
        self._failures_in_a_row: Counter[str] = Counter()
        self._observations = {variant: Observations() for variant in plan.jobs}
        self._curves: dict[str, dict[str, Running]] = defaultdict(dict)
        self._block = max(_WAITING // len(plan.jobs), 1)
        self._first_digests: dict[str, str] = {}
        self._random: set[str] = set()
        self._next_look = self.experiment.replications

    def add(
        self, variant: str, job: Job, outcome: Result | Standing, cached: bool, replaced: str | None = None
    ) -> Replication:
        """Takes the next replication of the schedule, and returns its record."""
        identity = self.experiment.repid(variant, job.repno), variant, job.repno, job.fingerprint
        if isinstance(outcome, Result) and (mismatch := self._mismatch(variant, identity[0], outcome.forms)):
            outcome = Standing(ExperimentStatus.FAILED, "model_error", mismatch)
        if isinstance(outcome, Result) and not self.experiment.fixed_seeds:
            refusal = self._constant_seeds.refusal(variant, outcome.digest, outcome.seeds)
            if refusal:
                outcome = Standing(ExperimentStatus.FAILED, "input_error", refusal)
        if isinstance(outcome, Standing):
            standing = self._count_unfinished(variant, outcome)
            replication = Replication(
                *identity, standing.status, failure=standing.failure, error=standing.error
            )
        else:
            self._count_finished(variant, job.repno, outcome)
            replication = finished_replication(identity[0], variant, job, outcome, cached, replaced)
        self.replications.append(replication)
        self.complete = len(self.replications) % len(self.plan.jobs) == 0 and self._may_stop()
        return replication

    def recall(self, witnessed: Iterable[Replication]) -> None:
        """Takes over what only a run knows of its replications, such as which were cached."""
        known = {(each.repid, each.fingerprint): each for each in witnessed}
        self.replications = [known.get((each.repid, each.fingerprint), each) for each in self.replications]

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
        pooled = [metric] if observed.is_whole else []
        [(_, sample)] = network_samples({metric: observed}, pooled)
        return sample.estimate(is_random=self.is_random(variant))

    @property
    def points(self) -> Points:
        """Where the curves have their points. It is known once a replication has finished."""
        assert self._points
        return self._points

    def has_curve(self, metric: str) -> bool:
        """Whether any replication has a value of the metric at any point in time."""
        return any(each.spread().n.any() for each in self._curves[metric].values())

    def curve(self, variant: str, metric: str) -> Curve:
        """The metric over time, until the variant's last replication has ended."""
        until = self._ends[variant] if self.has_curve(metric) else 0.0
        return self.points.curve(self.kinds[metric], self.band(variant, metric), until)

    def band(self, variant: str, metric: str) -> Interval:
        """The metric's estimate and interval at each of `points`."""
        return interval_of(self.spread_over_time(variant, metric), is_random=self.is_random(variant))

    def spread_over_time(self, variant: str, metric: str) -> Spread:
        """How the replications spread at each of `points`."""
        kind = self.kinds[metric]
        running = self._curves[metric].get(variant, Running(len(self.points.edges) - 1))
        if kind in ADDITIVE:
            running = running.padded(len(self._observations[variant]))
        spread = running.spread()
        if kind != "ratio":  # It may well start from 0 for sure.
            return spread._replace(jump=np.zeros(len(running)))
        # Where a share has not varied, it might yet, by as much as it does at other times.
        return spread._replace(jump=spread.jump * min(running.usual_range(), 1))

    def _mismatch(self, variant: str, repid: str, forms: dict[str, str]) -> str | None:
        """A mean over only those replications that gave a key would mislead."""
        first, usual = self._forms.setdefault(variant, (repid, forms))
        if forms == usual:
            return None
        key = min(forms.items() ^ usual.items())[0]
        return (
            f'The function returned {forms.get(key, "nothing")} for "{key}", but {usual.get(key, "nothing")} '
            f"in {first}. Return the same keys each time, with None or an empty list for no observation."
        )

    def _count_finished(self, variant: str, repno: int, result: Result) -> None:
        self._observations[variant].add(repno, result.metrics)
        if self._first_digests.setdefault(variant, result.digest) != result.digest or result.is_random:
            self._random.add(variant)
        self._failures_in_a_row[variant] = 0
        self.environment = self.environment or result.environment
        self.mixed_environments |= bool(differences(result.environment, self.environment))
        self.hazards |= dict.fromkeys(result.hazards)
        if result.dependencies not in self.dependencies[-_RECENT:]:
            self.dependencies.append(result.dependencies)
        self.model_warnings.update((variant, warning) for warning in result.warnings)
        if not result.has_steady_state:
            self.timetabled.add(variant)
        for name, value in result.details.items():
            if name not in self.details[variant]:
                self.details[variant][name] = Running(1, self._block)
            self.details[variant][name].add(np.array([value]))
        for delivery in self.deliveries:
            if delivery.variant == variant:
                delivery.add(result.metrics, self.is_random(variant))
        job = self.plan.jobs[variant]
        points = self._points = self._points or Points(job, result)
        end = result.metrics[ENDED_AT].value if job.sampling and job.sampling.stop_when else job.duration
        self._ends[variant] = max(self._ends[variant], end)
        for name, metric in result.metrics.items():
            self.kinds[name] = metric.kind
            if self.plan.model.is_function or metric.kind == "percentile":
                continue  # These have no course over time.
            curves = self._curves[name]
            if variant not in curves:
                curves[variant] = Running(len(points.edges) - 1, self._block)
            curves[variant].add(*points.parts_of(result, metric))

    def _count_unfinished(self, variant: str, standing: Standing) -> Standing:
        if variant in self.pruned and standing.status != ExperimentStatus.ACTIVE:
            return Standing(ExperimentStatus.CANCELED, "pruned", self.pruned[variant])
        if standing.status != ExperimentStatus.FAILED or standing is ORPHANED:
            self._unsettled = True
            return standing
        self._failures_in_a_row[variant] += 1
        if (failures := self._failures_in_a_row[variant]) == self.experiment.prune_after:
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
