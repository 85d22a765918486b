"""A response surface through the last generations, which uses their values and not only their ranks.

It finds the bottom of a noisy valley, and puts a candidate a safe margin inside its limits.
"""

from __future__ import annotations

import numpy as np

from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.methods.evolution import Generation
from disco_core.experiment.optimization.sample import Sample, margins_of
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.analysis.statistics import Floats

_CORRECTIONS = (0.12, 0.25, 1.0)  # Each takes this share of what is left. The first only find the way.
_POINTS_A_TERM = 2.5
_FULL_UP_TO = 12  # Beyond so many decisions, products of two are left out.


def refine(
    trials: Trials, space: Space, history: list[Generation], centre: Point, until: float
) -> list[Point]:
    """Points near the centre that should be better, the most promising first."""
    surface = _Surface(space, history, centre)
    if not surface.is_fitted:
        return []
    if not len(trials.criteria.side_bounds):
        return [surface.best(centre, None, 1.0)]
    points = [centre]
    for correction, share in enumerate(_CORRECTIONS):
        n = min(int(share * trials.budget.left(until)), 3 * trials.budget.checks)
        if n < 2:
            continue
        [sample] = trials.samples(points[:1], n)
        if sample.failure:
            break
        wanted = sample.excess + margins_of(sample, trials.budget.checks)
        reach = 0.3 if correction else 1.0
        points.insert(0, surface.best(points[0], wanted, reach))
    return points[:-1]


class _Surface:
    """The objective and each excess as quadratics, in coordinates that make the cloud of points round."""

    def __init__(self, space: Space, history: list[Generation], centre: Point) -> None:
        choices = [at for at in space.free if not space.decisions[at].is_ordered]
        groups = [
            [pair for pair in zip(*each, strict=True) if all(pair[0][at] == centre[at] for at in choices)]
            for each in history
        ]
        groups = [group for group in groups if len(group) > 1]
        indices = np.array([point for group in groups for point, _ in group], float).reshape(-1, len(centre))
        ordered = (at for at in space.free if space.decisions[at].is_ordered)
        self._axes = [at for at in ordered if len(indices) and indices[:, at].std() > 0.5]
        self.is_fitted = bool(self._axes) and len(indices) - len(groups) >= 2 * len(self._axes) + 2
        if not self.is_fitted:
            return
        self._tops = np.array([space.decisions[at].count - 1 for at in self._axes], float)
        cloud = indices[:, self._axes]
        self._origin, scales = cloud.mean(axis=0), cloud.std(axis=0)
        correlation = np.atleast_2d(np.corrcoef(cloud.T)) + 1e-6 * np.eye(len(scales))
        self._shape = scales[:, None] * np.linalg.cholesky(correlation)
        self._pairs = _pairs(len(scales), len(indices) - len(groups))
        self._fit(groups)

    def best(self, point: Point, excess: Floats | None, reach: float) -> Point:
        """The lowest near the point at which no side is in excess, given each side's at the point."""
        from scipy.optimize import minimize

        start = self._place(point)
        here, size = self._values(start), len(start)
        conditions = [
            lambda z: (self._origin + self._shape @ z) / self._tops,
            lambda z: 1 - (self._origin + self._shape @ z) / self._tops,
        ]
        if excess is not None:
            # A side that the surface cannot move must not keep it from the others.
            movable = np.flatnonzero(self._slopes[1:] > 0)
            offsets = excess[movable] / self._slopes[1:][movable] - here[1:][movable]
            conditions.append(lambda z: -(self._values(z)[1:][movable] + offsets))
        for radius in reach * np.sqrt(size) * np.array([1, 2, 4, 8, 16]):
            near = [lambda z, radius=radius: [1 - np.sum((z - start) ** 2) / radius**2]]
            constraints = [{"type": "ineq", "fun": each} for each in conditions + near]
            found = minimize(lambda z: self._values(z)[0], start, method="SLSQP", constraints=constraints)
            if all(np.all(np.asarray(each(found.x)) > -1e-3) for each in conditions + near):
                indices = np.clip(np.round(self._origin + self._shape @ found.x), 0, self._tops)
                return moved(point, dict(zip(self._axes, indices, strict=True)))
        return point

    def _fit(self, groups: list[list[tuple[Point, Sample]]]) -> None:
        """Within generations, so that the luck that each shares drops out."""
        terms, values = [], []
        for group in groups:
            own_terms = np.array([self._terms(self._place(point)) for point, _ in group])
            own_values = np.array([[sample.objective, *sample.excess] for _, sample in group])
            weight = np.sqrt(group[0][1].n)
            terms.append(weight * (own_terms - own_terms.mean(axis=0)))
            values.append(weight * (own_values - own_values[0] - (own_values - own_values[0]).mean(axis=0)))
        coefficients = np.linalg.lstsq(np.concatenate(terms), np.concatenate(values), rcond=1e-6)[0]
        self._slopes = np.linalg.norm(coefficients, axis=0)
        self._coefficients = coefficients / np.where(self._slopes > 0, self._slopes, 1)

    def _place(self, point: Point) -> Floats:
        return np.asarray(
            np.linalg.solve(self._shape, np.array(point, float)[self._axes] - self._origin), float
        )

    def _terms(self, place: Floats) -> Floats:
        return np.concatenate([place, place[self._pairs[0]] * place[self._pairs[1]]])

    def _values(self, place: Floats) -> Floats:
        return np.asarray(self._terms(place) @ self._coefficients)


def _pairs(size: int, freedom: int) -> tuple[list[int], list[int]]:
    """The coordinates whose products are terms: as many as the points can bear."""
    if size <= _FULL_UP_TO and freedom >= _POINTS_A_TERM * size * (size + 3) / 2:
        rows, columns = np.triu_indices(size)
        return rows.tolist(), columns.tolist()
    if freedom >= _POINTS_A_TERM * 2 * size:
        return list(range(size)), list(range(size))
    return [], []
