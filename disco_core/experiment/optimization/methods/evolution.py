"""CMA-ES for numbers, whole numbers and choices (CatCMA with margin, from the package `cmaes`).

A generation shares its random numbers, and the next has new ones, so noise averages out along the way.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.methods.selection import INDIFFERENCE
from disco_core.experiment.optimization.sample import Sample, moments
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.analysis.statistics import Floats

_SPREAD = 0.25  # Of the first generation, as a share of each range.
_NEAR = 1.0  # Times that, in logits of the range, where slopes have led the way.
_WHOLE = 100  # A decision with more values than this is searched as a real number.
_PENALTY = 2.5  # An excess weighs this much against the objective, each in units of its own spread.
_QUIET = 0.1  # Below this share of the variance between candidates, noise needs no more replications.
_PATIENCE = 5


class Generation(NamedTuple):
    """The candidates that did not fail, the best first."""

    points: list[Point]
    samples: list[Sample]


def evolve(trials: Trials, space: Space, until: float, attempt: int, is_near: bool) -> list[Generation]:
    """The generations of one attempt, which runs until it has converged or `until` of the budget is spent.

    The first attempt keeps close to a start that `is_near` the bottom. A later one starts afresh, and wider.
    """
    budget, dimensions = trials.budget, len(space.free)
    usual = 4 + int(3 * np.log(dimensions))
    planned = 15 + 6 * dimensions
    size = int(np.clip(budget.left(until) / planned / 2, max(usual, 6), 3 * usual + 6 * attempt))
    seed = [trials.problem.experiment.seed, attempt]
    is_first = attempt == 0
    strategy = _Strategy(space, size, seed, is_first, is_near and is_first)
    history: list[Generation] = []
    n, is_noisy = 1, True
    calm = 0  # How many generations in a row have settled.
    for number in range(10 * planned):
        room = budget.left(until)
        if room < size or calm >= _PATIENCE:
            break
        if is_noisy:
            # Late generations differ least, so they get the most.
            weights = np.arange(number + 1, max(planned, number + _PATIENCE) + 1) ** 1.5
            n = int(np.clip(room * weights[0] / weights.sum() / size + 0.5, 1, 2 * n))
        points = strategy.ask()
        samples = trials.samples(points, min(n, room // size), trials.new_stream())
        order = _ranking(samples)
        strategy.tell(order)
        alive = [at for at in order if not samples[at].failure]
        if not alive:
            continue
        latest = Generation([points[at] for at in alive], [samples[at] for at in alive])
        history.append(latest)
        elite = latest.samples[: max(len(alive) // 2, 1)]
        objective = float(np.mean([each.objective for each in elite]))
        is_feasible = bool(np.all(np.mean([each.excess for each in elite], axis=0) <= 0))
        trials.lead(centre(space, [latest]), objective, is_feasible)
        is_noisy = _is_noisy(latest.samples)
        if _has_settled(latest):
            calm += 1
        else:
            calm = 0
    return history


def centre(space: Space, generations: list[Generation]) -> Point:
    """The mean of the better half of each generation, with the choices that are most usual among them."""
    elite = np.array(
        [point for each in generations for point in each.points[: max(len(each.points) // 2, 1)]]
    )
    indices = []
    for at in space.free:
        if space.decisions[at].is_ordered:
            indices.append(round(elite[:, at].mean()))
        else:
            indices.append(int(np.bincount(elite[:, at]).argmax()))
    return space.point(indices)


def _ranking(samples: list[Sample]) -> list[int]:
    """The samples' positions, by the objective plus a penalty that needs no units. Failures go last."""
    scores = np.full(len(samples), np.inf)
    alive = [at for at, sample in enumerate(samples) if not sample.failure]
    if alive:
        table = np.array([[samples[at].objective, *samples[at].excess] for at in alive])
        spreads = _spreads(table)
        excesses = (np.maximum(table, 0) / spreads)[:, 1:]
        scores[alive] = table[:, 0] / spreads[0] + _PENALTY * excesses.sum(axis=1)
    return [int(at) for at in np.argsort(scores, kind="stable")]


def _spreads(table: Floats) -> Floats:
    """The spread of each column, measured so that a few wild values do not count."""
    distances = np.abs(table - np.median(table, axis=0))
    spreads = np.quantile(distances, 0.65, axis=0)
    spreads = np.where(spreads > 0, spreads, distances.max(axis=0))
    return np.where(spreads > 0, spreads, np.inf)


def _is_noisy(samples: list[Sample]) -> bool:
    """Whether more replications could change the ranking."""
    if samples[0].n < 2 or len(samples) < 2:
        return True
    objectives = np.array([sample.table[:, 0] for sample in samples])
    _, means, deviations = moments((objectives - moments(objectives)[1]).T)
    if np.mean(deviations**2) / samples[0].n > _QUIET * np.var(means):
        return True
    excess = np.array([sample.excess for sample in samples])
    errors = np.mean([sample.side_deviations for sample in samples], axis=0) / np.sqrt(samples[0].n)
    return bool(np.any((np.abs(excess.mean(axis=0)) < 2 * errors) & (errors > excess.std(axis=0))))


def _has_settled(generation: Generation) -> bool:
    """Whether the better half is as good as the same, and does not merely lie on a plateau."""
    half = max(len(generation.points) // 2, 2)
    if len(generation.points) < half:
        return False
    objectives = [sample.objective for sample in generation.samples[:half]]
    if len(set(generation.points[:half])) == 1:
        return True
    return bool(0 < np.ptp(objectives) <= INDIFFERENCE / 2 * abs(objectives[0]))


class _Strategy:
    """The library's optimiser, with every ordered decision scaled to run from 0 to 1."""

    def __init__(self, space: Space, size: int, seed: list[int], is_first: bool, is_near: bool) -> None:
        from cmaes import CatCMAwM

        self._space = space
        self._tops = {at: space.decisions[at].count - 1 for at in space.free}
        ordered = [at for at in space.free if space.decisions[at].is_ordered]
        self._reals = [at for at in ordered if self._tops[at] > _WHOLE]
        self._wholes = [at for at in ordered if self._tops[at] <= _WHOLE]
        self._choices = [at for at in space.free if not space.decisions[at].is_ordered]
        rng = np.random.default_rng(seed)
        start = np.array([space.start[at] / self._tops[at] for at in self._reals + self._wholes])
        if is_first:
            mean = np.clip(start, 0.15, 0.85)
        else:
            mean = rng.uniform(0.15, 0.85, len(start))
        scales = np.ones(len(start))
        if is_near:
            reals = start[: len(self._reals)]
            mean[: len(reals)] = reals
            scales[: len(reals)] = np.maximum(_NEAR * reals * (1 - reals), 0.01)
        self._optimiser = CatCMAwM(
            x_space=[[0.0, 1.0]] * len(self._reals) or None,
            z_space=[np.linspace(0, 1, self._tops[at] + 1).tolist() for at in self._wholes] or None,
            c_space=[self._tops[at] + 1 for at in self._choices] or None,
            population_size=size,
            mean=mean,
            sigma=_SPREAD,
            cov=np.diag(scales**2),
            seed=int(rng.integers(2**31)),
        )
        self._asked: list[Any] = []

    def ask(self) -> list[Point]:
        self._asked = [self._optimiser.ask() for _ in range(self._optimiser.population_size)]
        return list(map(self._point, self._asked))

    def tell(self, order: list[int]) -> None:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            self._optimiser.tell([(self._asked[at], float(rank)) for rank, at in enumerate(order)])

    def _point(self, solution: Any) -> Point:
        indices = {at: solution.c[row].argmax() for row, at in enumerate(self._choices)}
        for group, shares in ((self._reals, solution.x), (self._wholes, solution.z)):
            indices |= {at: round(shares[row] * self._tops[at]) for row, at in enumerate(group)}
        return moved(self._space.start, indices)
