"""Moving all numbers together, as a planner would: "cut every level by 3%".

That is a search along a line, which takes few replications however many numbers there are.
"""

from __future__ import annotations

import numpy as np

from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.sample import Sample, margins_of
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.analysis.statistics import Floats

_FIRST_PLACES = (0.0, -0.5, 0.5, -1.0, 1.0)
_HALVINGS = 6
_LOOKS = 45  # About so many places are looked at in all.
_LOOKING = 0.3  # The share of the budget for that, where a limit has to be found as well.
_MOST_A_LOOK = 20
_MOST_FACTOR = 100
_MEASUREMENTS = (0.15, 0.5, 1.0)  # Each takes this share of what is left.


def numbers_of(space: Space) -> list[int]:
    """The free decisions that are no choices."""
    return [at for at in space.free if space.decisions[at].is_ordered]


def move_together(trials: Trials, space: Space, until: float) -> Point:
    """The best point that scales all numbers alike, or moves each the same share of the way to its bound."""
    budget, has_limits = trials.budget, bool(trials.criteria.rows)
    trials.listener.notice(f"Moving all {len(numbers_of(space)):,} numbers together.")
    room = budget.left(until)
    if has_limits:
        room = int(_LOOKING * room)
    n = min(max(room // _LOOKS, 1), _MOST_A_LOOK)
    lines = [_Line(trials, space, n, until, is_scaling) for is_scaling in (True, False)]
    for line in lines:
        line.look(list(_FIRST_PLACES))
    for line in lines:
        line.narrow(_HALVINGS // 2)
    lines = [line for line in lines if line.samples]
    if not lines:
        return space.start
    line = min(lines, key=lambda line: line.merit(line.best))
    line.narrow(_HALVINGS // 2)
    if has_limits:
        _keep_margins(trials, line, until)
    point, sample = line.point(line.best), line.samples[line.best]
    trials.lead(point, sample.objective, not sample.violation(line.shifts))
    return point


def _keep_margins(trials: Trials, line: _Line, until: float) -> None:
    """A few shared replications show well how places differ, but not where a limit lies. Many at one do."""
    for share in _MEASUREMENTS:
        place = line.best
        n = min(int(share * trials.budget.left(until)), 3 * trials.budget.checks)
        n = max(n, trials.count(line.point(place)))
        if n < 2:
            continue
        [sample] = trials.samples([line.point(place)], n)
        if sample.failure:
            line.samples[place] = sample
        elif share < 1:  # The last is the evidence with which the point meets other finalists.
            line.shifts = (
                sample.excess + margins_of(sample, trials.budget.checks) - line.samples[place].excess
            )
            line.narrow(_HALVINGS - 1)


class _Line:
    """Places run from -1, with all numbers low, through the start at 0 to 1, with all high.

    Each is looked at with the same `n` replications. `shifts` are added to the excesses that those show.
    """

    def __init__(self, trials: Trials, space: Space, n: int, until: float, is_scaling: bool) -> None:
        self._trials, self._space, self._n, self._until = trials, space, n, until
        self._is_scaling, self._axes = is_scaling, numbers_of(space)
        self._decisions = [space.decisions[at] for at in self._axes]
        start = [space.decisions[at].value(space.start[at]) for at in self._axes]
        self._start: Floats = np.array(start, float)
        self._low: Floats = np.array([each.value(0) for each in self._decisions], float)
        self._high: Floats = np.array([each.value(each.count - 1) for each in self._decisions], float)
        self.samples: dict[float, Sample] = {}
        self.shifts: Floats = np.zeros(len(trials.criteria.side_bounds))

    @property
    def best(self) -> float:
        return min(self.samples, key=lambda place: (*self.merit(place), abs(place)))

    def merit(self, place: float) -> tuple[float, float]:
        """Less is better."""
        sample = self.samples[place]
        return sample.violation(self.shifts), sample.objective

    def point(self, place: float) -> Point:
        values = self._values(place).tolist()
        indices = [each.index(value) for each, value in zip(self._decisions, values, strict=True)]
        return moved(self._space.start, dict(zip(self._axes, indices, strict=True)))

    def look(self, places: list[float]) -> None:
        """At as many of them as the budget has room for."""
        places = places[: self._trials.budget.left(self._until) // self._n]
        samples = self._trials.samples(list(map(self.point, places)), self._n)
        self.samples.update(zip(places, samples, strict=True))

    def narrow(self, halvings: int) -> None:
        """Looks halfway between the best place and its neighbours, so many times."""
        for _ in range(halvings):
            if not self.samples:
                return
            best, places = self.best, sorted(self.samples)
            # Whole numbers make steps, and the next one lies beyond the ends of this.
            same = [at for at, place in enumerate(places) if self.merit(place) == self.merit(best)]
            gaps = [(same[0] - 1, same[0]), (same[-1], same[-1] + 1)]
            self.look([(places[a] + places[b]) / 2 for a, b in gaps if a >= 0 and b < len(places)])

    def _values(self, place: float) -> Floats:
        if self._is_scaling and place <= 0:
            return self._start * (1 + place)
        if self._is_scaling:
            is_positive = self._start > 0
            to_the_top = np.max(self._high[is_positive] / self._start[is_positive], initial=1)
            return np.asarray(self._start * min(to_the_top, _MOST_FACTOR) ** place)
        if place <= 0:
            return self._start + place * (self._start - self._low)
        return self._start + place * (self._high - self._start)
