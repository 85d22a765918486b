"""A model's own steps, for more decisions than any search from outside could cope with."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from disco_core.errors import DiscoError, ModelError
from disco_core.experiment.optimization.evaluation.budget import MOST_CHECKS
from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.problem import Bounds
from disco_core.experiment.optimization.sample import Sample, margins, student_arms
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.plan.goal import Range

Name = tuple[str, str | None]

_OWN_ERROR = 1.5  # The steps know their means and deviations less than exactly too.
_SKEW = 1.2  # About so much longer is the arm on the side of a long tail.
_MOST_OF_ROOM = 0.7  # A margin takes no more than this share of the way from a share's bound to 0 or 1.
_POOLED = 12
_LOOKS = 300  # A proposal gets this fraction of the budget, to show how it does.


class Search:
    """What a model's `propose-steps` is given. A setting is a dict of values by path.

    `objective` has a weight for each term, so that less is better. `ranges` has (min, max, step) for each
    path that the steps may set, and `start` its value.
    """

    def __init__(self, trials: Trials, space: Space, until: float) -> None:
        self._trials, self._space = trials, space
        self._from, self._until = trials.budget.searched, until
        self._recent: deque[Sample] = deque(maxlen=_POOLED)
        problem = trials.problem
        self._places = {space.decisions[at].name: at for at in space.free}
        whole = space.setting(space.start)
        params, cells = problem.settings(whole)
        ranges = [space.decisions[at].values for at in space.free]
        self._inputs = repr((whole, list(self._places), ranges, problem.goal, problem.bounds, self._until))
        self.scenario, self.params = problem.source.scenario(cells), problem.model.params(params)
        self.duration, self.warmup = problem.experiment.duration, problem.experiment.warmup
        self.seed, self.jobs = problem.experiment.seed, trials.jobs
        self.objective = {name: trials.criteria.sign * weight for name, weight in problem.goal.terms.items()}
        self.start = {path: whole[path] for path in self._places}
        spans = {path: space.decisions[at].values for path, at in self._places.items()}
        self.ranges = {path: (s.min, s.max, s.step) for path, s in spans.items() if isinstance(s, Range)}

    def checks(self, leaving: float = 0) -> int:
        """How many replications will check the result, if the steps leave that share of their budget."""
        spare = self.left * leaving / max(1 - self.spent, 1e-9)
        return min(self._trials.budget.checks + int(spare / 2), max(MOST_CHECKS, self._trials.budget.checks))

    @property
    def spent(self) -> float:
        """The share of their budget that the steps have used."""
        return (self._trials.budget.searched - self._from) / max(self._until - self._from, 1e-9)

    @property
    def left(self) -> int:
        """About how many more replications they can afford."""
        return self._trials.budget.left(self._until)

    def bounds(
        self, deviations: Mapping[Name, float] | None = None, leaving: float = 0
    ) -> dict[Name, Bounds]:
        """The min and the max to aim at, by metric and key. They leave a margin, so that the check passes.

        It follows from the `deviations` of one replication; by default, from those that were simulated.
        """
        criteria = self._trials.criteria
        spreads = np.zeros(len(criteria.side_bounds))
        if deviations is not None:
            spreads = np.array([deviations[row.name, row.key] for row in criteria.rows])
            spreads = spreads[criteria.side_columns - 1]
        elif self._recent:
            weights = [sample.n - 1 for sample in self._recent]
            spreads = np.sqrt(np.average([each.side_deviations**2 for each in self._recent], 0, weights))
        checks = self.checks(leaving)
        errors = _OWN_ERROR * spreads / math.sqrt(checks)
        inward = margins(np.zeros(len(spreads)), errors, _SKEW * student_arms(spreads, checks))
        aims = [[row.min, row.max] for row in criteria.rows]
        sides = zip(criteria.side_columns, criteria.side_signs, criteria.side_bounds, inward, strict=True)
        for column, sign, bound, margin in sides:
            room = _room_inside(bound, sign)
            aims[column - 1][int(sign > 0)] = float(bound - sign * min(margin, _MOST_OF_ROOM * room))
        return {
            (row.name, row.key): (low, high) for row, (low, high) in zip(criteria.rows, aims, strict=True)
        }

    def simulate(self, settings: Sequence[Mapping[str, Any]], n: int) -> list[dict[Any, float] | None]:
        """For each setting the mean "objective", and those by (metric, key) as in `bounds`; None if it fails.

        The settings of one call share their `n` replications.
        """
        samples = self._trials.samples(list(map(self._point, settings)), n, self._trials.new_stream())
        names = ["objective", *((row.name, row.key) for row in self._trials.criteria.rows)]
        self._recent += [sample for sample in samples[:1] if sample.n > 1 and not sample.failure]
        means: list[dict[Any, float] | None] = []
        for sample in samples:
            if sample.failure:
                means.append(None)
            else:
                means.append(dict(zip(names, sample.means.tolist(), strict=True)))
        return means

    def work(self, function: Callable[[], Any], replications: int) -> Any:
        """Calls a function that simulates by its own means, and charges that many replications for it.

        It must return plain data, which a resumed search is given in place of the call.
        """
        return self._trials.remembered(function, replications, self._inputs)

    def _point(self, setting: Mapping[str, Any]) -> Point:
        places = {self._places[path]: value for path, value in setting.items()}
        return moved(self._space.start, {at: self._space.decisions[at].index(v) for at, v in places.items()})

    def _follow(self, steps: Iterator[Mapping[str, Any]]) -> Point | None:
        point = None
        n = min(max(self.left // _LOOKS, 2), 50)
        if self._trials.problem.goal.budget_s:
            n = max(n, 2 * self.jobs)  # These also show how many replications the time that is left will buy.
        for setting in steps:
            point = self._point(setting)
            # Apart, since a large scenario takes as long to make as several replications.
            self.work(partial(self._trials.prepare, point), 0)
            if self._trials.budget.left() >= n:
                [sample] = self._trials.samples([point], n, self._trials.new_stream())
                if not sample.failure:
                    self._recent.append(sample)
                    self._trials.lead(point, sample.objective, bool(np.all(sample.chances() > 1e-4)))
            if not self._trials.budget.left():
                break
        return point


def _room_inside(bound: float, sign: float) -> float:
    """How far a share can lie below its max (`sign` 1) or above its min. Other figures have no end."""
    if not 0 <= bound <= 1:
        return math.inf
    if sign > 0:
        return bound
    return 1 - bound


def follow_steps(trials: Trials, space: Space, until: float) -> Point | None:
    """The last setting that the model's steps propose; None if they have none for this problem."""
    model = trials.problem.model
    hook = str(model.spec.propose_steps)
    search = Search(trials, space, until)
    try:
        return search._follow(iter(model.call(hook, search) or ()))
    except (DiscoError, OSError):
        raise
    except Exception as error:
        raise ModelError(f"{hook} failed.\n{model._traceback(error)}") from error
