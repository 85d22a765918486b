"""A candidate's replications as the methods see them, and its chances of passing the check."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from disco_core.experiment.optimization.criteria import Criteria, Figures
from disco_core.study.analysis import estimator
from disco_core.study.analysis.intervals import CONSTANT_AFTER, Floats, t_quantile

_ROUNDING = 1e-12
_ENOUGH_TO_MISS = 5  # In fewer replications, a key may lack a value by chance.
_WILSON = 3.84  # The arm of a figure that has not varied shrinks as 1 / (n + this).
_MOST_STRETCH = 1.5  # More than that is the work of one outlier, which the check is unlikely to repeat.
_FEWEST_PAIRS = 3
_ALIKE = 0.4  # Two settings are alike if their differences deviate by no more than this share of their own.
_MISS = 0.03  # The chance of failing the check that the margins aim at.
_NEARLY = 0.98


class _Arms(NamedTuple):
    """By side: the `length` of the interval's arm towards it after `n`, and its `stretch` over Student's."""

    n: Floats
    stretch: Floats
    length: Floats


class Sample:
    """A candidate's replications, for the methods. A *side* is one bound of a row, met at excess <= 0.

    `table` has a row for each replication, and a column for the objective and each of the criteria's rows.
    Its values are linearised: their mean is the pooled estimate, and their spread gives its standard error.
    `figures` is None if no replication ran.
    """

    def __init__(self, criteria: Criteria, figures: Figures | None, failure: str | None = None) -> None:
        self._criteria, self._figures = criteria, figures
        self.table = np.empty((0, 1 + len(criteria.rows)))
        if figures is not None:
            self.table = _linearised(figures)
        self.n = len(self.table)
        self.counts, self.means, self.deviations = moments(self.table)
        is_needed = criteria.is_expected & (self.n >= _ENOUGH_TO_MISS)
        is_needed |= [True, *(row.key is None for row in criteria.rows)]
        lacking = np.flatnonzero(is_needed & (self.counts == 0))
        if failure is None and lacking.size:
            names = ["the objective", *(row.name for row in criteria.rows)]
            failure = f"It leaves {names[lacking[0]]} without a value."
        self.failure = failure
        self.side_counts = self.counts[criteria.side_columns]
        self.side_deviations: Floats = self.deviations[criteria.side_columns]
        bounds = criteria.side_bounds
        excess = (self.means[criteria.side_columns] - bounds) * criteria.side_signs
        self.excess: Floats = np.where(np.abs(excess) > _ROUNDING * np.abs(bounds), excess, 0.0)
        """A side with no value counts as just met."""

    @property
    def objective(self) -> float:
        """The mean of the objective; infinite for a candidate that failed."""
        if self.failure:
            return math.inf
        return float(self.means[0])

    @property
    def is_random(self) -> bool:
        """Whether the model draws random numbers."""
        return self._figures is not None and self._figures.is_random

    @property
    def has_unvaried_limit(self) -> bool:
        """Whether a limited metric of a random model has come out the same in every replication."""
        is_unvaried = (self.deviations[1:] == 0) & (self.counts[1:] > 0)
        return self.is_random and any(
            is_unvaried[rows].any() for rows in self._criteria.rows_of_metrics.values()
        )

    def beside(self, other: Sample) -> Sample:
        """This sample, with each side known better through one that has more of the same random numbers.

        Two settings that are alike differ by nearly the same in every replication, so a few show by how much.
        """
        if self.failure or other.failure or not _FEWEST_PAIRS <= self.n < other.n:
            return self
        columns = self._criteria.side_columns
        _, means, deviations = moments(self.table[:, columns] - other.table[: self.n, columns])
        unsure = student_arms(deviations, self.n) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            counts = 1 / (1 / other.n + (unsure / other.side_deviations) ** 2)
        is_alike = deviations <= _ALIKE * self.side_deviations
        is_better = is_alike & (counts > self.side_counts)
        sharper = copy.copy(self)
        excess = other.excess + self._criteria.side_signs * means
        sharper.excess = np.where(is_better, excess, self.excess)
        sharper.side_counts = np.where(is_better, counts, self.side_counts)
        sharper.side_deviations = np.where(is_better, other.side_deviations, self.side_deviations)
        sharper._shown_arms = _Arms(*np.where(is_better, other._shown_arms, self._shown_arms))
        return sharper

    def arms(self, checks: float) -> Floats:
        """For each side, about how far towards it the interval of so many fresh replications will reach."""
        if checks == math.inf:
            return np.zeros(len(self.excess))
        n, stretch, unvaried = self._shown_arms
        # Skew stretches an arm, and less so with more replications.
        stretch = stretch ** np.sqrt(n / checks).clip(max=2)
        varied: Floats = student_arms(self.side_deviations, checks) * stretch
        if checks >= CONSTANT_AFTER:
            return varied
        return np.where(self.side_deviations > 0, varied, unvaried * (n + _WILSON) / (checks + _WILSON))

    @cached_property
    def _shown_arms(self) -> _Arms:
        criteria, n = self._criteria, np.full(len(self.excess), float(self.n))
        if self._figures is None or not criteria.rows:
            return _Arms(n, np.ones(len(n)), np.zeros(len(n)))
        interval, rows = self._figures.rows(), criteria.side_columns - 1
        above, below = interval.high - interval.mean, interval.mean - interval.low
        arms = np.where(criteria.side_signs > 0, above[rows], below[rows])
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = np.nan_to_num(arms / student_arms(self.side_deviations, self.n), nan=1)
        return _Arms(n, stretch.clip(1, _MOST_STRETCH), np.nan_to_num(arms))

    def checks_needed(self, most: int) -> int:
        """The fewest fresh replications, up to `most`, that are nearly as likely to pass as any number."""
        at_best = np.maximum(self.chances(), _ROUNDING)
        checks = 3
        while checks < most and np.prod(self.chances(checks) / at_best) < _NEARLY:
            checks = math.ceil(1.15 * checks)
        return min(checks, most)

    def chances(self, checks: float = math.inf) -> Floats:
        """For each side, that the whole interval of so many fresh replications meets it.

        By default, that the true mean does.
        """
        counts = np.maximum(self.side_counts, 1)
        spread = self.side_deviations * np.sqrt(1 / counts + 1 / checks)
        excess = self.excess + self.arms(checks)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(spread > 0, -excess / spread, np.where(excess > 0, -np.inf, np.inf))
        scores = np.where(counts > 1, scores, np.clip(scores, -1, 1))
        return np.asarray(stdtr(np.maximum(counts - 1, 1), scores), float)

    def violation(self, margins: Floats | float = 0.0) -> float:
        """The sum of the excesses, with those margins, each as a share of its bound."""
        if self.failure:
            return math.inf
        bounds = np.abs(self._criteria.side_bounds)
        return float(np.sum(np.maximum(self.excess + margins, 0) / np.where(bounds > 0, bounds, 1)))


def margins(excess: Floats, errors: Floats, arms: Floats) -> Floats:
    """How far inside each side to aim, so that the check's whole interval is likely to meet them all.

    `errors` are the standard errors of the check's means around the aim, and `arms` those of its intervals.
    """
    close = int(np.count_nonzero(excess + arms > -5 * errors))
    return np.asarray(arms + ndtri(1 - _MISS / max(close, 1)) * errors)


def margins_of(sample: Sample, checks: int) -> Floats:
    """The `margins` for an aim that is taken from this sample."""
    errors = sample.side_deviations * np.sqrt(1 / np.maximum(sample.side_counts, 1) + 1 / checks)
    return margins(sample.excess, errors, sample.arms(checks))


def student_arms(deviations: Floats, n: float) -> Floats:
    """The arms of the intervals of `n` replications that have these deviations, and no skew."""
    return deviations * t_quantile(np.array([n - 1.0])) / math.sqrt(max(n, 1))


def _linearised(figures: Figures) -> Floats:
    def values(sample: estimator.Sample) -> Floats:
        return sample.errors.mean + figures.n * sample.errors.errors

    objective = np.full((figures.n, 1), figures.fixed)
    for weight, sample in figures.terms:
        objective += weight * values(sample)
    return np.hstack([objective, *(values(sample) for sample, _ in figures.limits)])


def moments(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's count, mean and standard deviation, skipping NaN. Equal values deviate by exactly 0."""
    is_there = ~np.isnan(table)
    counts = is_there.sum(axis=0).astype(float)
    origin = np.where(counts > 0, np.fmax.reduce(table, axis=0, initial=-np.inf), np.nan)
    shifted = np.where(is_there, table - origin, 0)
    means = shifted.sum(axis=0) / np.maximum(counts, 1)
    squares = np.where(is_there, shifted - means, 0) ** 2
    return counts, origin + means, np.sqrt(squares.sum(axis=0) / np.maximum(counts - 1, 1))
