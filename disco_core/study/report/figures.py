"""An experiment's figures as the report looks them up. Each is worked out once, and only if it is needed."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from disco_core.kernel.output.percentiles import percentile_name
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.simpy.monitors.observer import is_monitored
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.summary import Comparison, Estimate
from disco_core.study.plan.labels import Measures
from disco_core.study.report.names import Names
from disco_core.study.wording.measures import Measure

MAX_MAIN = 6


class Figures:
    """`estimates` has, by metric and then by variant, those that have a mean."""

    def __init__(self, results: Analysis) -> None:
        self.results = results
        length = None
        if results.plan.model.is_function and any(map(results.has_curve, results.kinds)):
            length = float(results.points.edges[-1])
        self.measure = Measures.of(results.plan, length)
        self.clock = self.measure.clock
        self.name = Names(results.plan, self.measure)
        self.variants = list(results.plan.jobs)
        self.baseline = self.variants[0]
        self.estimates: dict[str, dict[str, Estimate]] = {}
        for each in results.estimates:
            if each.mean is not None:
                self.estimates.setdefault(each.metric, {})[each.variant] = each
        self.measured = list(dict.fromkeys(each.variant for each in results.estimates))
        """The variants that have results."""
        self.has_intervals = results.rounds > 1 and not results.exact

    @cached_property
    def main(self) -> list[Measure]:
        """The metrics that the experiment or the model names, or else those that the variants change most."""
        asked = self._asked()
        named = [name for name in self.declared if self.measure(name).is_main]
        others = sorted(self.estimates.keys() - {*self.declared})
        if any(name in self.results.plan.metrics for name in named):
            others = [name for name in others if name in asked]
        else:
            others.sort(key=self._changes(others).__getitem__, reverse=True)
            others.sort(key=is_monitored)  # What a function returns goes first.
            others.sort(key=lambda name: name not in asked)
        named = [name for name in named if name in asked or not self._is_always_zero(name)] or named
        # Where there are too many, what the experiment asks about keeps its place.
        kept = sorted([*named, *others], key=lambda name: name not in asked)[:MAX_MAIN]
        return [self.measure(name) for name in [*named, *others] if name in kept]

    @cached_property
    def declared(self) -> list[str]:
        """The measured metrics that the experiment names, and then those that the model does."""
        names = dict.fromkeys([*self.results.experiment.metrics, *self.results.plan.metrics])
        return [name for name in names if name in self.estimates]

    def mean(self, variant: str, metric: str) -> float | None:
        """None if the variant has no value of the metric."""
        estimate = self.estimates.get(metric, {}).get(variant)
        if estimate is None:
            return None
        return estimate.mean

    def like_for_like(self, variant: str, metric: str) -> float | None:
        """The mean to set beside the baseline's. If replications were lost, it goes by those that pair up."""
        usual = self.mean(self.baseline, metric)
        if self.is_whole(variant) or usual is None:
            return self.mean(variant, metric)
        gap = self.gap(self.baseline, variant, metric)
        if gap is None or gap.difference is None:
            return self.mean(variant, metric)
        return usual + gap.difference

    def is_whole(self, variant: str) -> bool:
        """Whether all its replications finished, and all the baseline's."""
        return not any(self.results.outcomes[name].standings for name in (variant, self.baseline))

    def text(self, variant: str, metric: str) -> str:
        """The estimate with its half-width."""
        estimate = self.estimates.get(metric, {}).get(variant)
        if estimate is None:
            return "–"
        return self.measure(metric).text(estimate.mean, estimate.half_width)

    def compare(self, reference: str, metrics: Iterable[str]) -> None:
        """Works out the `gap`s of these metrics at once, which is much quicker than one by one."""
        others = [variant for variant in self.variants[:2] if variant != reference]
        self.results.compare_all(reference, others, list(metrics))

    def gap(self, reference: str, variant: str, metric: str) -> Comparison | None:
        """The variant minus the reference. None if no replications of the two pair up."""
        if variant == reference:
            return None
        return next(iter(self.results.compare(reference, variant, [metric])), None)

    def is_nil(self, gap: Comparison) -> bool:
        """Whether a difference is no more than rounding."""
        noise = 1e-9 * abs(self.mean(gap.variant, gap.metric) or 0)
        return abs(gap.difference or 0) <= noise and (gap.half_width or 0) <= noise

    def outcome(self, variant: str, metric: str) -> str:
        """Against the baseline: better, worse, higher, lower, same or unclear; empty with no comparison.

        What moves against a metric that flatters it is neither better nor worse.
        """
        outcome = self._own_outcome(variant, metric)
        opposite = {"better": "worse", "worse": "better"}.get(outcome)
        flatterers = self.flatterers(self.measure(metric))
        if any(self._own_outcome(variant, each.name) == opposite for each in flatterers):
            return self._side(variant, metric)
        return outcome

    def flatterers(self, measure: Measure) -> list[Measure]:
        """The measured metrics that make this one look better as they get worse."""
        return [self.measure(name) for name in measure.flattered_by if name in self.estimates]

    def _own_outcome(self, variant: str, metric: str) -> str:
        gap, measure = self.gap(self.baseline, variant, metric), self.measure(metric)
        if gap is None or gap.difference is None:
            return ""
        if self.is_nil(gap):
            return "same"
        if not gap.significant:
            return "unclear"
        if not measure.better:
            return self._side(variant, metric)
        if gap.difference * measure.sign > 0:
            return "better"
        return "worse"

    def _side(self, variant: str, metric: str) -> str:
        gap = self.gap(self.baseline, variant, metric)
        assert gap and gap.difference
        if gap.difference > 0:
            return "higher"
        return "lower"

    def _changes(self, metrics: list[str]) -> dict[str, float]:
        """For each, the greatest sure difference from the baseline, as a share of the metric's size."""
        changes = dict.fromkeys(metrics, 0.0)
        for gap in self.results.compare_all(self.baseline, self.variants[1:], metrics):
            if gap.significant and gap.difference and not self.is_nil(gap):
                size = max(abs(self.mean(name, gap.metric) or 0) for name in (gap.baseline, gap.variant))
                changes[gap.metric] = max(changes[gap.metric], abs(gap.difference) / (size or 1))
        return changes

    def _is_always_zero(self, metric: str) -> bool:
        return not any(each.mean for each in self.estimates[metric].values())

    def _asked(self) -> set[str]:
        experiment = self.results.experiment
        asked = {*experiment.precision, *experiment.expect, *experiment.metrics}
        for tally, ranks in experiment.percentiles.items():
            asked.update(percentile_name(tally, rank) for rank in ranks)
        if experiment.sampling:
            endings = ("", ".peak", ".peak_at")
            asked.update(name + ending for name in experiment.sampling.peaks for ending in endings)
            asked.add(ENDED_AT)
        return asked
