"""Metrics over time as the report draws them, and when one is at its worst."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from disco_core.study.analysis.intervals import Flags, Floats
from disco_core.study.report.figures import Figures
from disco_core.study.wording.measures import Measure

_FEW_REPLICATIONS, _FEW_OBSERVATIONS = 0.5, 0.15
"""As shares of what the curve's points usually have."""
_VAGUE = 2
"""A band that is so many times wider than usual, with half the observations, says little."""
_LEAST_SPANS = 3
_SURE = 1.7
"""So many half-widths allow for picking the worst of some thirty periods."""
_NEARLY_AS_BAD = 0.6
_WORTH_A_WORD = 0.03


class Course(NamedTuple):
    """For each point: the span that it covers, its estimate with a 95% band, and how much it counts."""

    start: Floats
    end: Floats
    mean: Floats
    low: Floats
    high: Floats
    weight: Floats

    def over(self, start: float, end: float) -> float | None:
        """The estimate pooled over the points within that time."""
        is_within = (self.start >= start) & (self.end <= end)
        if not self.weight[is_within].sum() > 0:
            return None
        return float(np.average(self.mean[is_within], weights=self.weight[is_within]))


class Worst(NamedTuple):
    """When a metric is at its worst, and how many other times it is nearly as bad."""

    start: float
    end: float
    others: int


class Courses:
    """Gives a variant's `Course` of a metric, and works each out once."""

    def __init__(self, figures: Figures) -> None:
        self._figures, self._results = figures, figures.results
        self.has_trimmed = False
        """Whether any has lost points at its ends, for resting on few observations."""
        self._known: dict[tuple[str, str], Course] = {}

    def __call__(self, variant: str, metric: str) -> Course:
        if (variant, metric) not in self._known:
            self._known[variant, metric] = self._course(variant, metric)
        return self._known[variant, metric]

    def is_drawn(self, variants: list[str], metric: str) -> bool:
        """Whether there is a line to draw. What is logged only at the end of a run has a single point."""
        if metric not in self._results.kinds or not self._results.has_curve(metric):
            return False
        return any(self._has_line(self(variant, metric), metric) for variant in variants)

    def worst_time(self, variant: str, measure: Measure) -> Worst | None:
        """From when until when the metric is at its worst. None unless that is surely and notably so."""
        course = self(variant, measure.name)
        is_measured = (course.start >= self._results.experiment.warmup) & (course.weight > 0)
        start, end, mean, low, high, weight = (column[is_measured] for column in course)
        if len(start) < 4 * _LEAST_SPANS:
            return None
        _, firsts, period = np.unique(self._period_of(start, end), return_index=True, return_inverse=True)
        totals = np.bincount(period, weight)
        usual = np.average(mean, weights=weight)
        shortfalls = measure.sign * (usual - np.bincount(period, weight * mean) / totals)
        # As if a period's points rose and fell together, which is the most that chance can do.
        doubts = np.bincount(period, weight * np.maximum(high - mean, mean - low)) / totals
        # A few replications may agree in one period by chance.
        doubts = np.maximum(doubts, np.median(np.nan_to_num(doubts)))
        is_sure = shortfalls > np.maximum(_SURE * doubts, _WORTH_A_WORD * abs(usual))
        if not is_sure.any():
            return None
        first = last = worst = int(np.argmax(np.where(is_sure, shortfalls, -np.inf)))
        is_bad = shortfalls >= _NEARLY_AS_BAD * shortfalls[worst]
        while first > 0 and is_bad[first - 1]:
            first -= 1
        while last + 1 < len(is_bad) and is_bad[last + 1]:
            last += 1
        stretches = np.cumsum(~is_bad)[is_bad & is_sure]
        return Worst(float(start[firsts[first]]), float(end[period == last][-1]), len(set(stretches)) - 1)

    def _period_of(self, start: Floats, end: Floats) -> Floats:
        """Whole spans make up a period, which is of a round length such as half an hour if they can."""
        span = float(np.median(end - start))
        least = max(_LEAST_SPANS, math.ceil(len(start) / 35))
        counts = [length / span for length in self._figures.clock.round_lengths()]
        fitting = (
            count for count in counts if least <= count <= 4 * least and math.isclose(count, round(count))
        )
        periods: Floats = (start + end) / 2 // (next(fitting, least) * span)
        return periods

    def _has_line(self, course: Course, metric: str) -> bool:
        if self._results.kinds[metric] == "count":
            return bool(course.mean[:-1].any())
        return len(course.mean) > 1

    def _course(self, variant: str, metric: str) -> Course:
        results = self._results
        curve = results.curve(variant, metric)
        course = Course(curve.start, curve.time, curve.mean, curve.low, curve.high, curve.time - curve.start)
        if not len(curve.time):
            return course
        # A function's replications need not end together.
        is_solid = curve.n >= _FEW_REPLICATIONS * np.median(curve.n)
        if results.kinds[metric] in ("tally", "ratio"):
            points = np.searchsorted(results.points.edges[1:], curve.time)
            course = course._replace(weight=results.weights_over_time(variant, metric)[points])
            is_solid &= _has_observations(course.weight, curve.half_width)
        solid = np.flatnonzero(is_solid)
        if not len(solid):
            return course
        first, last = solid[0], solid[-1]
        self.has_trimmed |= bool(last - first + 1 < len(is_solid))
        return Course._make(column[first : last + 1] for column in course)


def _has_observations(observations: Floats, half_widths: Floats) -> Flags:
    usual, widths = np.median(observations), np.nan_to_num(half_widths)
    is_vague = (widths > _VAGUE * np.median(widths)) & (observations < usual / 2)
    has_enough: Flags = (observations >= _FEW_OBSERVATIONS * usual) & ~is_vague
    return has_enough
