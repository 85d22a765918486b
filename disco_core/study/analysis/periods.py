"""A metric period by period, for the limits that have `every`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from disco_core.kernel.output.spans import horizon_of, span_edges
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.estimator import Ratios
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.definition import Experiment

NO_COURSE = "it has no course over time, as the model gives it only at the end of a run."


class Periods:
    """Those of one length, from epoch 0 on, that begin after the warm-up.

    What is left at the end is a period if it is over half as long. Otherwise it joins the one before: a day
    that runs on a little after closing time sees too little then to be judged by.
    `names` says when each is, as "60 to 120".
    """

    def __init__(self, experiment: Experiment, length: float) -> None:
        duration = experiment.duration
        if experiment.sampling:
            edges = experiment.sampling.grid(experiment.warmup, duration).edges()
        else:
            edges = span_edges(duration, experiment.horizon or horizon_of(duration))
        self._lengths = np.diff(edges)
        period = (edges[:-1] + edges[1:]) / 2 // length
        left_over = edges[-1] - period[-1] * length
        if left_over <= length / 2 * (1 + 1e-9):
            period = np.minimum(period, period[-1] - 1)
        self._is_judged = period * length >= experiment.warmup * (1 - 1e-9)
        numbers, self._period = np.unique(period[self._is_judged], return_inverse=True)
        bounds = np.append(numbers * length, edges[-1])
        self.names = [f"{begin:,.7g} to {end:,.7g}" for begin, end in pairwise(bounds.tolist())]
        self.wholes = np.round(np.diff(bounds) / length, 9)
        """How many whole periods each lasts. A count is divided by that."""

    def parts(self, metric: Metric) -> Floats:
        """A row of numerators and one of denominators, with a column for each period."""
        tops, bottoms = self._by_point(metric)
        parts = np.array([self._summed(tops), self._summed(bottoms)])
        if metric.kind == "count":
            parts[1] = self.wholes
        elif metric.kind != "ratio":
            parts[0] = _rounded(parts[0])
        return parts

    def has_course(self, metric: Metric) -> bool:
        """False if all of the metric came at the end of the run, as it does when `finalize` logs it."""
        tops, bottoms = self._by_point(metric)
        if metric.kind == "level":
            return bool(metric.raw_buckets)
        observed = tops if metric.kind == "count" else bottoms
        is_blank = metric.value == 0 or np.isnan(metric.value)
        return bool(observed[:-1].any() or (is_blank and not observed.any() and metric.raw_buckets))

    def keyed(self, metric: Metric) -> Metric:
        """The metric with the periods for its keys."""
        parts = self.parts(metric)
        with np.errstate(all="ignore"):
            values = parts[0] / np.where(parts[1] != 0, parts[1], np.nan)
        raw_parts = np.column_stack([metric.network_parts, parts]).tobytes()
        return Metric(
            metric.kind,
            metric.value,
            self.names,
            values.tobytes(),
            metric.raw_buckets,
            metric.sketch,
            raw_parts,
        )

    def _by_point(self, metric: Metric) -> tuple[Floats, Floats]:
        """A replication that has stopped early observes nothing more."""
        values = np.nan_to_num(metric.buckets)
        weights = np.ones(len(values))
        if metric.raw_bucket_weights:
            weights = np.frombuffer(metric.raw_bucket_weights, "<f8")
        elif metric.kind == "level":
            weights = self._lengths[: len(values)]
        tops = values * weights
        if metric.raw_bucket_totals:
            tops = np.frombuffer(metric.raw_bucket_totals, "<f8")
        lacking = np.zeros(len(self._lengths) - len(values))
        return np.append(tops, lacking), np.append(weights, lacking)

    def _summed(self, by_point: Floats) -> Floats:
        return np.bincount(self._period, by_point[self._is_judged], len(self.names)).astype(float)


def _rounded(totals: Floats) -> Floats:
    """The points of levels and tallies are stored to about 10 digits, which must not cross a bound."""
    return np.array([float(f"{total:.9g}") for total in totals.tolist()])


class PeriodLog:
    """What each variant's replications observed, period by period, of the metrics that `expect` limits so."""

    def __init__(self, experiment: Experiment) -> None:
        lengths = {name: bounds.every for name, bounds in experiment.expect.items()}
        self.periods = {name: Periods(experiment, length) for name, length in lengths.items() if length}
        self._parts = defaultdict[tuple[str, str], list[Floats | None]](list)
        self._with_course: set[tuple[str, str]] = set()

    def add(self, variant: str, results: Sequence[Result]) -> None:
        """Takes finished replications."""
        for name, periods in self.periods.items():
            for result in results:
                metric = result.metrics.get(name)
                if metric is None:
                    self._parts[variant, name].append(None)
                    continue
                self._parts[variant, name].append(periods.parts(metric))
                if (variant, name) not in self._with_course and periods.has_course(metric):
                    self._with_course.add((variant, name))

    def sample(self, variant: str, name: str, kind: str) -> Ratios | None:
        """With a column for each period. None if the metric has no course over time."""
        if (variant, name) not in self._with_course:
            return None
        absent = np.zeros((2, len(self.periods[name].names)))
        if kind in ADDITIVE:
            absent[1] = self.periods[name].wholes
        parts = np.array([absent if each is None else each for each in self._parts[variant, name]])
        return Ratios(parts[:, 0], parts[:, 1])
