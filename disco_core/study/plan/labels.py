"""An experiment's clock, and its metrics with their labels and units."""

from __future__ import annotations

import math
from dataclasses import replace

from disco_core.model.spec import NO_DURATION
from disco_core.study.plan.definition import Bounds, Experiment
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.measures import MONITORS, Declared, Measure, describe, merged


def clock_of(experiment: Experiment) -> Clock:
    """Writes the experiment's epochs as dates and hours, and its spans with their unit."""
    length = experiment.duration
    if length == NO_DURATION:
        length = math.inf
    return Clock.of(experiment.conventions.time_unit, experiment.conventions.start, length)


class Measures:
    """Gives the `Measure` of any metric, by what the experiment says of it and else by what the model does.

    `of_model` is a plan's `metrics`.
    """

    def __init__(self, experiment: Experiment, of_model: Declared) -> None:
        self.clock = clock_of(experiment)
        self._declared = merged(MONITORS, of_model, experiment.metrics)
        self._expect = experiment.expect
        self._known: dict[str, Measure] = {}

    def __call__(self, metric: str) -> Measure:
        if metric not in self._known:
            measure = describe(metric, self._declared, self.clock)
            better = measure.better or _better_by(self._expect.get(metric, Bounds()))
            self._known[metric] = replace(measure, better=better)
        return self._known[metric]


def _better_by(bounds: Bounds) -> str | None:
    """Which way is better, as far as a bound on one side tells."""
    has_min = bounds.min is not None or bool(bounds.min_change)
    has_max = bounds.max is not None or bool(bounds.max_change)
    if has_min and not has_max:
        return "higher"
    if has_max and not has_min:
        return "lower"
    return None
