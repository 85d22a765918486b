"""Ranking and selection with common random numbers.

In each stage the candidates are screened against the leader by paired t tests, as in the procedures of Kim
and Nelson, and only those still in doubt get more replications.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from disco_core.experiment.optimization.evaluation.budget import MOST_CHECKS
from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.sample import Sample, margins_of, moments
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.analysis.intervals import CONSTANT_AFTER

SAFE = 0.85
"""The chance of passing the check from which a candidate counts as feasible."""
_BOLD = 0.2  # That chance suffices if the next safe candidate is far worse, as with one more clerk of seven.
_LIKELY = 0.7  # But it must have this chance of being truly feasible.
_FAR_WORSE = 0.1  # As a share of the objective.
INDIFFERENCE = 0.0005
"""A share of the objective that is not worth telling apart."""

_ERROR = 0.02  # Of wrongly dropping a given candidate in a stage, times the number of candidates.
_FIRST_STAGE = 10
_CONVINCING = 20  # Fewer replications can all miss what is rare.
_MOST = 5000
_GROWTH = 1.5
_LONG_SHOT = 0.1
_WORTH_IT = 0.01  # The share of the objective for which a point that was never run is preferred.
COARSE = 300  # With more values than this, a single step is too small to try.


class Selection(NamedTuple):
    """The `rivals` are those that the best could not be told from. `field` has all that took part."""

    best: Point
    sample: Sample
    rivals: list[Point]
    field: Mapping[Point, Sample]


def select(
    trials: Trials, points: Sequence[Point], until: float = 1.0, trusted: bool = False, is_fine: bool = False
) -> Selection:
    """The best of the points, of which the first go first if the budget is short, and win a tie.

    Points that are `trusted` count as feasible unless they are surely not. If the space `is_fine`, there are
    others between them, so no risk need be taken for a far better one.
    """
    samples = _first_stage(trials, list(dict.fromkeys(points)), trials.budget.left(until))
    while True:
        checks = trials.budget.checks
        if until == 1:  # What the last selection does not spend goes to the check.
            checks = max(checks, min(trials.budget.affordable_checks(), MOST_CHECKS))
        most_known = max(samples.values(), key=lambda sample: sample.n)
        known = {point: sample.beside(most_known) for point, sample in samples.items()}
        field = _Field(known, checks, trusted)
        if not is_fine:
            field.take_risk()
        best, rivals = field.leader, field.rivals()
        trials.lead(best, known[best].objective, not known[best].violation())
        # What a small budget spends on a long shot is missed in the check.
        long_shot = min(_LONG_SHOT, _FIRST_STAGE / 2 / max(trials.budget.left(until), 1))
        doubted = [
            point for point in rivals if field.chances[point] >= long_shot * field.chances.get(best, 0)
        ]
        if doubted or field.is_in_doubt():
            doubted.insert(0, best)
        least = min((samples[point].n for point in doubted), default=_MOST)
        n = min(math.ceil(least * _GROWTH) + 1, _MOST)
        room = trials.budget.left(until) - 2 * max(field.checks_to_keep() - trials.budget.checks, 0)
        while n > least and sum(max(n - samples[point].n, 0) for point in doubted) > room:
            n -= 1
        if n <= least:
            return Selection(best, known[best], list(dict.fromkeys([*rivals, *field.equals()])), known)
        behind = [point for point in doubted if samples[point].n < n]
        samples |= zip(behind, trials.samples(behind, n), strict=True)


def _first_stage(trials: Trials, points: list[Point], room: int) -> dict[Point, Sample]:
    """A few replications of each, as far as there is room; or all that it has had already."""
    n = min(max(room // (2 * len(points)), min(room // len(points), 3), 1), _FIRST_STAGE)
    counts: dict[Point, int] = {}
    lacking = []
    for point in points:
        count = trials.count(point)
        if count < n and (n - count <= room or not counts):
            room -= n - count
            count = n
            lacking.append(point)
        if count:
            counts[point] = count
    trials.samples(lacking, n)  # In one batch, which keeps all workers busy.
    return {point: trials.samples([point], count)[0] for point, count in counts.items()}


def descend(trials: Trials, space: Space, points: Sequence[Point], until: float) -> Selection:
    """The best of the points, and then of its neighbours, for as long as one of them is better."""

    def part(share: float) -> float:
        return trials.budget.searched + share * (until - trials.budget.searched)

    if not any(_moves(space, points[0])):
        return _closed_in(trials, space, select(trials, points, until, is_fine=True))
    selection = select(trials, points, part(0.2))
    centres = set()
    while selection.best not in centres and trials.budget.left(until) >= _FIRST_STAGE:
        centre = selection.best
        centres.add(centre)
        most = max(trials.budget.left(until) // _FIRST_STAGE, 2)
        neighbours = [moved(centre, move) for move in itertools.islice(_moves(space, centre), most)]
        selection = select(trials, [centre, *neighbours], part(0.5))
    return select(trials, [selection.best, *selection.rivals], until)


def _closed_in(trials: Trials, space: Space, selection: Selection) -> Selection:
    """A point between one that is too bold and one that is too safe, if that is clearly better than the best.

    Waits and shortages are convex, so a straight line between two settings errs on the safe side.
    """
    best, objective = None, selection.sample.objective
    objective -= _WORTH_IT * abs(objective)
    sound = {point: sample for point, sample in selection.field.items() if not sample.failure}
    for (bold, near), (safe, far) in itertools.permutations(sound.items(), 2):
        differing = [at for at in space.free if bold[at] != safe[at]]
        if _evidence(near) < _FIRST_STAGE or not all(space.decisions[at].is_ordered for at in differing):
            continue
        margins = margins_of(near, trials.budget.checks)
        lack, room = near.excess + margins, -(far.excess + margins_of(far, trials.budget.checks))
        if np.any(room < 0) or np.all(lack <= 0):
            continue
        share = float(np.max(lack[lack > 0] / (lack + room)[lack > 0]))
        between = near.objective + share * (far.objective - near.objective)
        if between < objective:
            indices = {at: round(bold[at] + share * (safe[at] - bold[at])) for at in differing}
            best, objective = selection._replace(best=moved(bold, indices), sample=near, rivals=[]), between
    return best or selection


def _moves(space: Space, point: Point) -> Iterator[dict[int, int]]:
    """A step in one decision; then a step in each of two, first those that trade one for the other."""
    steps = []
    for at in space.free:
        decision = space.decisions[at]
        if not decision.is_ordered:
            yield from ({at: index} for index in range(decision.count) if index != point[at])
        elif decision.count <= COARSE:
            steps += [(at, step) for step in (-1, 1) if 0 <= point[at] + step < decision.count]
    yield from ({at: point[at] + step} for at, step in steps)
    for product in (-1, 1):
        for (one, step), (other, second) in itertools.combinations(steps, 2):
            if one != other and step * second == product:
                yield {one: point[one] + step, other: point[other] + second}


def _evidence(sample: Sample) -> float:
    """As how many replications its least known side is known."""
    counts = sample.side_counts[sample.side_counts > 0]
    if not counts.size:
        return sample.n
    return float(counts.min())


class _Field:
    """The candidates as they stand after a stage."""

    def __init__(self, samples: Mapping[Point, Sample], checks: int, trusted: bool) -> None:
        self._samples, self._checks, self._error = samples, checks, _ERROR / len(samples)
        self._possible = [point for point, sample in samples.items() if self._may_be_feasible(sample)]
        self.chances = {point: float(np.prod(samples[point].chances(checks))) for point in self._possible}
        """Of passing the check, for those that may be feasible."""
        # A lucky handful of replications must not oust a candidate that has proved itself.
        enough = min(max(_evidence(samples[point]) for point in self._possible or samples), _FIRST_STAGE)
        self._proved = [point for point in self._possible if _evidence(samples[point]) >= enough]
        self._safe = self._possible
        if not trusted:
            self._safe = [point for point in self._proved if self.chances[point] >= SAFE]

        def nearness(point: Point) -> tuple[float, float, float]:
            sample = samples[point]
            return sample.violation(), -round(self.chances.get(point, 0), 2), sample.objective

        if self._safe:
            self.leader = self._safe[0]
            for point in sorted(self._safe, key=lambda point: -samples[point].n):
                if self._gap(point)[0] < 0:
                    self.leader = point
        else:
            self.leader = min(samples, key=nearness)

    def take_risk(self) -> None:
        """Lets a candidate lead that is less sure to pass the check, the better it is."""
        safest = self._samples[self.leader].objective
        for point in sorted(self._proved, key=lambda point: self._samples[point].objective):
            gain = -self._gap(point)[0]
            if gain <= 0 or np.prod(self._samples[point].chances()) < _LIKELY:
                continue
            boldness = min(gain / (_FAR_WORSE * abs(safest) or gain), 1)
            if self.chances[point] >= SAFE - boldness * (SAFE - _BOLD):
                self.leader = point
                self._safe = list(dict.fromkeys([*self._safe, point]))
                return

    def checks_to_keep(self) -> int:
        """The fresh replications that the leader needs, once it is known well enough to say."""
        sample = self._samples[self.leader]
        if sample.n >= _CONVINCING and sample.has_unvaried_limit and self._checks >= CONSTANT_AFTER:
            return max(CONSTANT_AFTER, min(2 * sample.checks_needed(self._checks), self._checks))
        if self.leader not in self._possible or sample.n < max(_FIRST_STAGE, self._checks / 4):
            return 0
        return min(2 * sample.checks_needed(self._checks), self._checks)

    def rivals(self) -> list[Point]:
        """Those that may be feasible and better than the leader."""
        others = [point for point in self._possible if point != self.leader]
        if not self._safe:
            return others
        slight = INDIFFERENCE * abs(self._samples[self.leader].objective)
        return [point for point in others if self._least_gap(point) < -slight]

    def equals(self) -> list[Point]:
        """Those that are feasible, and not surely worse than the leader."""
        return [point for point in self._safe if point != self.leader and self._least_gap(point) <= 0]

    def is_in_doubt(self) -> bool:
        """Whether more replications of the leader could show that it is not feasible after all."""
        sample = self._samples[self.leader]
        if self.leader not in self._possible or sample.n >= 2 * self._checks:
            return False
        return sample.n < _CONVINCING or bool(np.any(sample.chances() < 1 - self._error))

    def _may_be_feasible(self, sample: Sample) -> bool:
        return not sample.failure and bool(
            np.all(sample.chances() > self._error / max(len(sample.excess), 1))
        )

    def _gap(self, point: Point) -> tuple[float, float, float]:
        """The mean, the deviation and the count of its differences from the leader."""
        own, leading = self._samples[point], self._samples[self.leader]
        n = min(own.n, leading.n)
        counts, means, deviations = moments(own.table[:n, :1] - leading.table[:n, :1])
        return float(means[0]), float(deviations[0]), float(counts[0])

    def _least_gap(self, point: Point) -> float:
        mean, deviation, count = self._gap(point)
        if count < 2:
            return -math.inf
        return mean - float(stdtrit(count - 1, 1 - self._error)) * deviation / math.sqrt(count)
