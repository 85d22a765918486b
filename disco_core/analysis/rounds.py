"""An experiment's replications in the schedule's order, and the decisions that follow from them.

Pruning and the stopping point depend on that order alone. So they come out the same on every
backend, across a resume, and when the results are read back from the store.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from disco_core.analysis.by_key import ADDITIVE
from disco_core.analysis.curves import Curve, Points
from disco_core.analysis.replications import Replication, finished_replication
from disco_core.analysis.statistics import Moments, Pool, plain
from disco_core.analysis.targets import Delivery
from disco_core.home.claims import ORPHANED, Standing
from disco_core.home.status import ExperimentStatus
from disco_core.plan.plan import Plan
from disco_core.provenance.stamps import Dependencies
from disco_core.replication.environment import differences
from disco_core.replication.job import Job
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.result import Result

_RECENT = 64


class Rounds:
    """Keeps a small record of each replication, and running moments in place of its series."""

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
        self.details: dict[str, dict[str, Moments]] = {variant: defaultdict(Moments) for variant in plan.jobs}
        """By variant, the running moments of what was logged for the report alone."""
        self.deliveries = [
            Delivery(variant, targets)
            for variant, said in plan.descriptions.items()
            for targets in said.targets
        ]
        self._points: Points | None = None
        self._ends: dict[str, float] = defaultdict(float)
        self._unsettled = False
        self._forms: dict[str, tuple[str, dict[str, str]]] = {}
        self._finished: Counter[str] = Counter()
        self._failures_in_a_row: Counter[str] = Counter()
        self._moments: dict[str, dict[str, Moments]] = {}
        self._pools: dict[tuple[str, str], Pool] = defaultdict(Pool)

    def add(
        self, variant: str, job: Job, outcome: Result | Standing, cached: bool, replaced: str | None = None
    ) -> Replication:
        """Takes the next replication of the schedule, and returns its record."""
        identity = self.experiment.repid(variant, job.repno), variant, job.repno, job.fingerprint
        if isinstance(outcome, Result) and (mismatch := self._mismatch(variant, identity[0], outcome.forms)):
            outcome = Standing(ExperimentStatus.FAILED, "model_error", mismatch)
        if isinstance(outcome, Standing):
            standing = self._count_unfinished(variant, outcome)
            replication = Replication(
                *identity, standing.status, failure=standing.failure, error=standing.error
            )
        else:
            self._count_finished(variant, outcome)
            replication = finished_replication(identity[0], variant, job, outcome, cached, replaced)
        self.replications.append(replication)
        self.complete = (
            len(self.replications) % len(self.plan.jobs) == 0
            and self.rounds >= self.experiment.replications
            and (
                self.rounds >= self.experiment.max_replications
                or self._unsettled
                or not any(self._excesses())
            )
        )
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
        return self.experiment.precision.keys() <= self.kinds.keys() and not any(self._excesses())

    @property
    def wanted(self) -> int:
        """How many replications each variant should have next, for those who launch them in batches."""
        if self.complete:
            return self.rounds
        # A half-width falls with the root of the count. An early guess is rough, so it at most doubles.
        factor = min(max(self._excesses(), default=1.0), math.sqrt(2)) ** 2
        return min(max(round(self.rounds * factor), self.rounds + 1), self.experiment.max_replications)

    def moments(self, variant: str, metric: str) -> Moments:
        """The running moments of the metric's value over the network, followed by its time buckets."""
        by_variant = self._moments[metric]
        moments = by_variant.get(variant) or Moments(len(next(iter(by_variant.values())).n))
        return moments.padded(self._finished[variant]) if self.kinds[metric] in ADDITIVE else moments

    @property
    def points(self) -> Points:
        """Where the curves have their points. It is known once a replication has finished."""
        assert self._points
        return self._points

    def has_curve(self, metric: str) -> bool:
        """Whether any replication has a value of the metric at any point in time."""
        return any(moments.n[1:].any() for moments in self._moments[metric].values())

    def curve(self, variant: str, metric: str) -> Curve:
        """The metric over time, until the variant's last replication has ended."""
        until = self._ends[variant] if self.has_curve(metric) else 0.0
        return self.points.curve(self.kinds[metric], self.moments(variant, metric), until)

    def pooled(self, variant: str, metric: str) -> tuple[float | None, float | None]:
        """A ratio or a tally over all of a variant's replications together, and the 95% half-width."""
        ratio, half_width = self._pools.get((variant, metric), Pool()).estimate(self._finished[variant])
        return plain(ratio[0]), plain(half_width[0])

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

    def _count_finished(self, variant: str, result: Result) -> None:
        self._finished[variant] += 1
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
            self.details[variant][name].add([value])
        for delivery in self.deliveries:
            if delivery.variant == variant:
                delivery.add(result.metrics)
        job = self.plan.jobs[variant]
        points = self._points = self._points or Points(job, result)
        end = result.metrics[ENDED_AT].value if job.sampling and job.sampling.stop_when else job.duration
        self._ends[variant] = max(self._ends[variant], end)
        for name, metric in result.metrics.items():
            self.kinds[name] = metric.kind
            by_variant = self._moments.setdefault(name, {})
            if variant not in by_variant:
                by_variant[variant] = Moments(len(points.edges))
            by_variant[variant].add(np.append(metric.value, points.of(result, metric)))
            if metric.kind not in ADDITIVE:
                self._pools[variant, name].add(None if (parts := metric.parts) is None else parts[:, :1])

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

    def _excesses(self) -> Iterator[float]:
        """For each interval that is too wide, how many times too wide; infinite if it has no width yet."""
        for metric, target in self.experiment.precision.items():
            for variant in self._moments.get(metric, {}).keys() - self.pruned.keys():
                moments = self.moments(variant, metric)
                half_width, allowed = moments.half_width()[0], target.around(moments.mean[0])
                if not half_width <= allowed:
                    yield half_width / allowed if half_width > 0 and allowed > 0 else math.inf
