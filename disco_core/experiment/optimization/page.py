"""The report of a search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from disco_core.experiment.optimization.optimum import Constraint, Optimum, shown
from disco_core.study.plan.definition import Experiment
from disco_core.study.report.markup import render
from disco_core.study.report.parts.axes import Axis

_MOST_POINTS = 400


class Course(NamedTuple):
    """The search's own estimates. Each point has its place, and whether it seems feasible."""

    x: Axis
    y: Axis
    points: list[tuple[float, float, bool]]


def page_of(optimum: Optimum, experiment: Experiment) -> str:
    """The report, as one page of HTML."""
    return render(
        "optimum.html",
        optimum=optimum,
        experiment=experiment,
        measure=optimum.measures[""],
        constraints=tightest_first(optimum.constraints),
        course=_course(optimum),
        shown=shown,
    )


def tightest_first(constraints: list[Constraint]) -> list[Constraint]:
    """Those that are missed, then the undecided, then the met; within a metric, by their slack."""
    return sorted(constraints, key=lambda each: (each.met, not each.sure, each.metric, each.slack))


def _course(optimum: Optimum) -> Course | None:
    if len(optimum.course) < 2:
        return None
    course = optimum.course[:: len(optimum.course) // _MOST_POINTS + 1]
    values = np.array([incumbent.objective for incumbent in course])
    low, high = np.quantile(values, [0.1, 0.9])
    usual = values
    if high > low:  # A wild first guess would flatten all the rest.
        usual = values[np.abs(values - (low + high) / 2) <= 4 * (high - low)]
    checked = [mean for mean in (optimum.objective.mean, optimum.baseline.mean) if mean is not None]
    x = Axis([0, course[-1].replications], 64, 940, margin=0.01)
    y = Axis([*usual, *checked], 250, 10)
    lefts = x([incumbent.replications for incumbent in course]).tolist()
    tops = np.clip(y(values), y.end, y.start).tolist()
    seem_feasible = [incumbent.seems_feasible for incumbent in course]
    return Course(x, y, list(zip(lefts, tops, seem_feasible, strict=True)))
