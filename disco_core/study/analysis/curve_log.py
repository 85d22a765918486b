"""The curves of an experiment's replications, summed only once somebody reads them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from disco_core.replication.output.observations import Column
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.output.totals import ADDITIVE
from disco_core.replication.result import Result
from disco_core.study.analysis.curves import Points, Traces, own_end
from disco_core.study.analysis.intervals import Floats, Spread
from disco_core.study.analysis.running import Running
from disco_core.study.plan.plan import Plan

_MOST_WAITING, _MOST_WAITING_POINTS = 1024, 5_000_000
"""With more replications or points than these waiting, all are summed, so that memory stays bounded."""
_LEAST_BLOCK, _MOST_BLOCK = 16, 64
"""So many replications are added to a curve at once: the fewer, the more variants there are."""


class _Curves:
    """Of one metric in one variant: those that are summed, and those that wait."""

    def __init__(self, points: Points, block: int) -> None:
        self._points, self._block = points, block
        self._running: Running | None = None
        self.waiting: list[Traces] = []

    def summed(self) -> Running:
        if self._running is None:
            self._running = Running(len(self._points.edges) - 1, self._block)
        for traces in self.waiting:
            self._running.add(*self._points.parts_of(traces))
        self.waiting = []
        return self._running

    def has_values(self) -> bool:
        if self.waiting and not np.isnan(np.frombuffer(self.waiting[0].buckets[0], "<f8")).all():
            return True
        return self.summed().has_values()

    def totals(self) -> Floats:
        """A row of summed numerators, and one of denominators."""
        totals = np.zeros((2, len(self._points.edges) - 1))
        if self._running is not None:
            totals += self._running.totals()
        for traces in self.waiting:
            tops, bottoms = self._points.parts_of(traces)
            is_there = ~np.isnan(tops)
            totals[0] += tops.sum(axis=0, where=is_there)
            if bottoms is None:
                totals[1] += is_there.sum(axis=0)
            else:
                totals[1] += bottoms.sum(axis=0, where=is_there)
        return totals


class CurveLog:
    """By metric and variant, the finished replications' curves. No figure depends on when it is read."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._is_function = plan, plan.model.is_function
        self._block = max(_MOST_BLOCK // len(plan.jobs), _LEAST_BLOCK)
        self._curves: dict[str, dict[str, _Curves]] = defaultdict(dict)
        self._counts: dict[str, int] = defaultdict(int)
        self._waiting = self._waiting_points = 0
        self.points: Points | None = None
        """Where the curves have their points. It is known once a replication has finished."""
        self.ends: dict[str, float] = defaultdict(float)
        """By variant, when its last replication ended."""

    def add(self, variant: str, results: Sequence[Result], columns: Mapping[str, Column]) -> None:
        """Takes finished replications, whose metrics are in these columns."""
        job, timed = self._plan.jobs[variant], self._timed(columns)
        end = job.duration
        if self._is_function and timed:
            end = max(map(own_end, results))
            if not any(self._curves.values()):
                self.points = Points(job, next(filter(own_end, results)))
        if job.sampling and job.sampling.stop_when:
            end = max(metric.value for metric in columns[ENDED_AT].metrics)
        self.points = self.points or Points(job, results[0])
        self.ends[variant] = max(self.ends[variant], end)
        self._counts[variant] += len(results)

        horizons = [result.horizon for result in results]
        for name, (rows, metrics) in timed.items():
            own_horizons = horizons
            if len(rows) < len(results):
                own_horizons = [horizons[row] for row in rows]
            if variant not in self._curves[name]:
                self._curves[name][variant] = _Curves(self.points, self._block)
            self._curves[name][variant].waiting.append(Traces.of(metrics, own_horizons))
        self._waiting += len(results)
        self._waiting_points += len(results) * len(timed) * len(self.points.edges)
        if self._waiting > _MOST_WAITING or self._waiting_points > _MOST_WAITING_POINTS:
            self._sum_all()

    def has_curve(self, metric: str) -> bool:
        """Whether any replication has a value of the metric at any point in time."""
        return any(each.has_values() for each in self._curves[metric].values())

    def spread(self, variant: str, metric: str, kind: str) -> Spread:
        """How the replications spread at each of `points`."""
        running = self._of(variant, metric).summed()
        if self._is_zero_if_absent(kind):
            running = running.padded(self._counts[variant])
        spread = running.spread()
        if kind != "ratio":  # It may well start from 0 for sure.
            return spread._replace(jump=np.zeros(len(running)))
        # Where a share has not varied, it might yet, by as much as it does at other times.
        return spread._replace(jump=spread.jump * min(running.usual_range(), 1))

    @np.errstate(all="ignore")
    def means(self, variant: str, metric: str, kind: str) -> Floats:
        """The means of `spread`, but for rounding, at a fraction of its cost."""
        tops, bottoms = self._of(variant, metric).totals()
        if self._is_zero_if_absent(kind):
            bottoms[:] = self._counts[variant]
        means: Floats = tops / np.where(bottoms != 0, bottoms, np.nan)
        return means

    def weights(self, variant: str, metric: str) -> Floats:
        """The denominator at each of `points`, summed over the replications."""
        weights: Floats = self._of(variant, metric).summed().totals()[1]
        return weights

    def _is_zero_if_absent(self, kind: str) -> bool:
        return kind in ADDITIVE and not self._is_function

    def _of(self, variant: str, metric: str) -> _Curves:
        assert self.points
        return self._curves[metric].get(variant) or _Curves(self.points, self._block)

    def _timed(self, columns: Mapping[str, Column]) -> dict[str, Column]:
        """The metrics that have a course over time. Of a function, only the replications that give one."""
        timed = {name: column for name, column in columns.items() if column.metrics[-1].kind != "percentile"}
        if not self._is_function:
            return timed
        with_curves = {}
        for name, (rows, metrics) in timed.items():
            places = [place for place, metric in enumerate(metrics) if metric.curve_end]
            if places:
                with_curves[name] = Column([rows[at] for at in places], [metrics[at] for at in places])
        return with_curves

    def _sum_all(self) -> None:
        for by_variant in self._curves.values():
            for curves in by_variant.values():
                if curves.waiting:
                    curves.summed()
        self._waiting = self._waiting_points = 0
