"""An experiment's clock, and its metrics with their labels and units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from disco_core.model.spec import NO_DURATION
from disco_core.study.plan.definition import Bounds, Experiment
from disco_core.study.plan.plan import Plan
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.inputs import input_label
from disco_core.study.wording.measures import MONITORS, Declared, Measure, describe, merged


def clock_of(experiment: Experiment, length: float | None = None) -> Clock:
    """Writes the experiment's epochs as dates and hours, and its spans with their unit.

    `length` is how long a function ran, which its experiment need not say.
    """
    length = length or experiment.duration
    if length == NO_DURATION:
        length = math.inf
    return Clock.of(experiment.conventions.time_unit, experiment.conventions.start, length)


class Measures:
    """Gives any metric's `Measure`, by what the experiment says of it and else by what the model does."""

    def __init__(
        self,
        experiment: Experiment,
        of_model: Declared,
        row_keys: Mapping[str, Sequence[str]] | None = None,
        length: float | None = None,
    ) -> None:
        self.clock = clock_of(experiment, length)
        self._row_keys = row_keys or {}
        self._declared = merged(MONITORS, of_model, experiment.metrics)
        self._labelled = {name for name, said in experiment.metrics.items() if said.get("label")}
        self._expect = experiment.expect
        self._known: dict[str, Measure] = {}

    @classmethod
    def of(cls, plan: Plan, length: float | None = None) -> Measures:
        """Those of an experiment that has been planned."""
        return cls(plan.experiment, plan.metrics, plan.row_keys, length)

    def input_label(self, name: str) -> str:
        """A param or the path of a cell in words. The experiment's `metrics` may give it a label too."""
        if name in self._labelled:
            return self(name).label
        return input_label(name, self._row_keys, self.clock)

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
