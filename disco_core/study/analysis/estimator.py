"""The one estimator: a figure is pooled over the replications, which are the unit of its interval.

A *sample* holds what the replications observed, with a row for each of them and a column for each figure.
Samples that are compared or added have the same replication numbers in the same rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.study.analysis.intervals import (
    Flags,
    Floats,
    Interval,
    Spread,
    interval_of,
    zero_unless_finite,
)

ROUNDING = 1e-13
"""Values that differ by less than this share of their size are the same."""

Rows = NDArray[np.intp] | slice


class Errors(NamedTuple):
    """A pooled estimate as a sum over the replications, to the first order.

    `errors` has what each replication adds to it, and `shares` its share of the denominator. `resolution` is
    how far off the estimate may be with any number of replications.
    """

    mean: Floats
    errors: Floats
    shares: Floats
    resolution: Floats


class Term(Protocol):
    """What a sum or a difference needs of a sample."""

    @property
    def errors(self) -> Errors:
        """The estimates, taken apart by replication."""

    @property
    def jump(self) -> Floats:
        """For a figure that mostly has one value, how far from that a replication may lie. Otherwise 0."""


class Sample(Term, Protocol):
    """What the replications observed of some figures: `Ratios` or `Percentile`."""

    def estimate(self, comparisons: float = 1, is_random: bool = True) -> Interval:
        """The pooled figures, with intervals of which `comparisons` hold together at 95%."""

    def take(self, rows: Rows) -> Sample:
        """The sample of only these replications."""


class Columns:
    """A `Term` that has some of a sample's figures, each any number of times."""

    def __init__(self, sample: Sample, columns: Sequence[int]) -> None:
        self._sample, self._columns = sample, np.array(columns, np.intp)
        self.errors = Errors._make(array.T[self._columns].T for array in sample.errors)

    @property
    def jump(self) -> Floats:
        """As the sample's."""
        return self._sample.jump[self._columns]


class Ratios:
    """Figures that divide summed `tops` by summed `bottoms`. With no `bottoms` they are plain means.

    Both have a row for each replication; a flat array is one column. A top of NaN was not observed.
    """

    def __init__(self, tops: ArrayLike, bottoms: ArrayLike | None = None) -> None:
        numerators = _as_columns(tops)
        is_missing = np.isnan(numerators)
        self.tops: Floats = np.where(is_missing, 0.0, numerators)
        self.bottoms: Floats = 1.0 - is_missing
        if bottoms is not None:
            self.bottoms = np.where(is_missing, 0.0, _as_columns(bottoms))

    def estimate(self, comparisons: float = 1, is_random: bool = True) -> Interval:
        """The pooled figures, with intervals of which `comparisons` hold together at 95%."""
        spread = _spread([(1.0, self.errors)])
        spread = spread._replace(jump=jump_of_constant(spread.mean), has_two_values=has_two(self.values))
        return interval_of(spread, comparisons, is_random)

    def take(self, rows: Rows) -> Ratios:
        """The sample of only these replications."""
        return Ratios(self.tops[rows], self.bottoms[rows])

    @cached_property
    @np.errstate(all="ignore")
    def values(self) -> Floats:
        """Each replication's own figures, with NaN where it has none."""
        return self.tops / np.where(self.bottoms != 0, self.bottoms, np.nan)

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> Errors:
        """The estimates, taken apart by replication."""
        total = self.bottoms.sum(axis=0)
        total[total == 0] = np.nan
        mean = self.tops.sum(axis=0) / total
        lowest, highest = self._range
        has_stray_top = ((self.bottoms == 0) & (self.tops != 0)).any(axis=0)
        is_alike = (lowest == highest) & ~has_stray_top
        mean = np.where(is_alike, lowest, mean)  # A sum of equal values has rounding errors.
        errors = np.where(is_alike, 0.0, (self.tops - mean * self.bottoms) / total)
        return Errors(mean, errors, zero_unless_finite(self.bottoms / total), np.zeros(len(mean)))

    @property
    @np.errstate(all="ignore")
    def jump(self) -> Floats:
        """For a figure that mostly has one value, how far from that a replication may lie. Otherwise 0."""
        lowest, highest = self._range
        at_an_end = np.maximum((self.values == lowest).sum(axis=0), (self.values == highest).sum(axis=0))
        is_lumpy = (at_an_end > 1) & (2 * at_an_end >= np.count_nonzero(self.bottoms, axis=0))
        seen = np.where(is_lumpy, highest - lowest, 0.0)
        return np.where(lowest == highest, np.abs(jump_of_constant(lowest)), seen)

    @property
    def has_varied(self) -> Flags:
        """Whether the replications differ by more than rounding."""
        varied: Flags = _spread([(1.0, self.errors)]).squares != 0
        return varied

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        lowest = np.fmin.reduce(self.values, axis=0, initial=np.inf)
        highest = np.fmax.reduce(self.values, axis=0, initial=-np.inf)
        return lowest, highest


def jump_of_constant(value: Floats) -> Floats:
    """A figure that was always 0 or always 1 may be an event that has not happened yet, or not failed to."""
    return np.where(value == 0, 1.0, np.where(value == 1, -1.0, 0.0))


def has_two(values: Floats) -> Flags:
    """For each column, whether it holds at most two values, besides NaN."""
    lowest = np.fmin.reduce(values, axis=0, initial=np.inf)
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    found: Flags = ~((lowest < values) & (values < highest)).any(axis=0)
    return found


def difference(old: Term, new: Term, comparisons: float = 1, is_random: bool = True) -> Interval:
    """New minus old, paired by replication."""
    return weighted_sum([(-1.0, old), (1.0, new)], comparisons, is_random)


@np.errstate(all="ignore")
def weighted_sum(
    terms: Sequence[tuple[float, Term]], comparisons: float = 1, is_random: bool = True
) -> Interval:
    """The sum of each weight times its sample's figures, paired by replication."""
    spread = _spread([(weight, sample.errors) for weight, sample in terms])
    resolutions = [abs(weight) * sample.errors.resolution for weight, sample in terms]
    margin = np.max(resolutions, axis=0) * (spread.squares != 0)
    if (spread.squares == 0).any():
        jumps = [abs(weight) * sample.jump for weight, sample in terms]
        spread = spread._replace(jump=np.max(jumps, axis=0))
    interval = interval_of(spread, comparisons, is_random)
    # Which way a sum would jump is not known.
    low = np.where(interval.has_varied, interval.low, interval.mean - interval.half_width)
    return interval._replace(low=low - margin, high=interval.high + margin)


@np.errstate(all="ignore")
def _spread(terms: Sequence[tuple[float, Errors]]) -> Spread:
    mean = np.sum([weight * term.mean for weight, term in terms], axis=0)
    size = np.sum([np.abs(weight * term.mean) for weight, term in terms], axis=0)
    errors = reduce(np.add, (weight * term.errors for weight, term in terms))
    squared = errors * errors
    squares = squared.sum(axis=0)
    cubes = (squared * errors).sum(axis=0)
    for weight, term in terms:
        # A ratio is curved: replications that weigh more also pull it less far than their errors say.
        cubes -= 2 * weight * (errors * term.errors).sum(axis=0) * (errors * term.shares).sum(axis=0)

    n = np.min([np.count_nonzero(term.shares, axis=0) for _, term in terms], axis=0).astype(float)
    effective = np.min([1 / (term.shares * term.shares).sum(axis=0) for _, term in terms], axis=0)
    is_rounding: Flags = np.sqrt(squares * n) < ROUNDING * size
    squares[is_rounding] = 0.0
    mean[is_rounding & (np.abs(mean) < ROUNDING * size)] = 0.0
    return Spread(mean, n, np.minimum(effective, n), squares, cubes, np.zeros(len(mean)), has_two(errors))


def _as_columns(values: ArrayLike) -> Floats:
    array = np.asarray(values, float)
    if array.ndim == 1:
        return array[:, np.newaxis]
    return array
