"""A percentile of all the replications' observations, with Woodruff's interval."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from disco_core.kernel.output.sketches import BIN_BITS, pooled, weighed
from disco_core.replication.output.distribution import Distribution
from disco_core.study.analysis.estimator import Errors, Ratios, Rows
from disco_core.study.analysis.intervals import Flags, Floats, Interval, t_quantile, zero_unless_finite

_EXACT_UP_TO = 256
"""A sketch keeps whole numbers up to this as they are, and other values to 8 significant bits."""


class Percentile:
    """A `Sample` of the percentile `rank`, from each replication's sketch.

    A sketch is empty for a replication with no observation. With `groups`, there is a column for each
    group that the sketches' codes number; otherwise all groups count as one. With several ranks there is a
    column for each of those, and `sketches` has the replications' sketches for one after the other.
    """

    def __init__(
        self, sketches: Sequence[bytes], rank: float | Sequence[float], groups: int | None = None
    ) -> None:
        self._sketches, self._groups = sketches, groups
        self._rank: Floats = np.atleast_1d(np.array(rank, float))
        self._size = groups or len(self._rank)
        self._rows = len(sketches) // len(self._rank)
        self._table = list(sketches), self._rows, groups is not None
        self._pooled = Distribution.of(pooled(*self._table))
        self._mean = self._at(self._rank / 100)

    def take(self, rows: Rows) -> Percentile:
        """The sample of only these replications."""
        numbers = np.arange(len(self._sketches)).reshape(len(self._rank), -1)[:, rows].ravel().tolist()
        return Percentile([self._sketches[number] for number in numbers], self._rank.tolist(), self._groups)

    @np.errstate(all="ignore")
    def estimate(self, comparisons: float = 1, is_random: bool = True) -> Interval:
        """The share of the observations beyond the percentile is a ratio. Its interval is mapped back."""
        above, below = (side.estimate(comparisons, is_random=False) for side in self._sides)
        has_varied = above.has_varied | below.has_varied | self._sketches_differ
        # Counts are whole, so a few replications may have the same ones by chance.
        least = has_varied * t_quantile(above.n - 1, comparisons) / self._totals.sum(axis=0)
        up = np.maximum(_reach(above, 1 - self._rank / 100), least)
        down = np.maximum(_reach(below, self._rank / 100), least)
        margin = has_varied * self._resolution
        low = self._at(self._rank / 100 - down) - margin
        high = self._at(self._rank / 100 + up) + margin

        unvaried = Ratios(np.where(self._totals > 0, self._mean, np.nan)).estimate(comparisons, is_random)
        has_varied &= (above.n > 1) & (low < high)
        # With no observation to be expected beyond the percentile, nothing says how far out it may lie.
        is_blind = self._totals.sum(axis=0) * np.minimum(self._rank, 100 - self._rank) < 100
        low, high = np.where(is_blind, np.nan, [low, high])
        low = np.where(has_varied, low, unvaried.low - self._resolution)
        high = np.where(has_varied, high, unvaried.high + self._resolution)
        # Values that share a bin may differ, and the true percentile may lie anywhere in it.
        has_varied |= (self._resolution > 0) & (low < high)
        return Interval(self._mean, low, high, above.n, has_varied, unvaried.is_constant & ~has_varied)

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> Errors:
        """The errors of the share that lies above, in the unit that gives the percentile's own half-width."""
        above, below = (side.errors for side in self._sides)
        errors = above.errors - below.errors
        interval = self.estimate(is_random=False)
        # An estimate moves by whole steps, and those of two variants need not come together.
        step = np.where(self._step <= interval.half_width, self._step, 0.0)
        resolution = np.maximum(self._resolution, step)
        arm = np.maximum(interval.half_width - resolution, resolution / 2)
        scale = arm / t_quantile(interval.n - 1) / np.sqrt((errors * errors).sum(axis=0))
        errors = errors * zero_unless_finite(scale)
        errors[:, interval.has_varied & np.isnan(interval.half_width)] = np.nan
        return Errors(self._mean, errors, above.shares, resolution)

    @property
    def jump(self) -> Floats:
        """A percentile does not follow a single replication."""
        return np.zeros(self._size)

    @np.errstate(all="ignore")
    def _at(self, share: Floats | float) -> Floats:
        """The pooled quantiles. Past the last observation they keep their slope from the percentile."""
        shares = zero_unless_finite(np.broadcast_to(share, self._size))
        inside = np.clip(shares, 0, 1)
        values = self._pooled.percentile(100 * inside, self._size)
        if (shares == inside).all():
            return values
        slope = zero_unless_finite((values - self._mean) / (inside - self._rank / 100))
        beyond: Floats = values + slope * (shares - inside)
        return beyond

    @cached_property
    def _weights(self) -> Floats:
        """Each column lies in one piece, so that its sums are rounded as they would be alone."""
        return weighed(*self._table, self._mean).transpose(0, 2, 1)

    @property
    def _totals(self) -> Floats:
        totals: Floats = self._weights[0]
        return totals

    @cached_property
    def _sides(self) -> tuple[Ratios, Ratios]:
        """The shares of the observations above the percentile, and below it."""
        totals, above, below, _ = self._weights
        return Ratios(above, totals), Ratios(below, totals)

    @cached_property
    def _sketches_differ(self) -> Flags:
        totals, _, _, sums = self._weights
        return Ratios(sums, totals).has_varied

    @cached_property
    def _step(self) -> Floats:
        """From the percentile to the nearest other value that was observed."""
        columns = self._pooled.codes >> BIN_BITS
        distances = np.abs(self._pooled.values - self._mean[columns])
        steps = np.full(self._size, np.inf)
        np.minimum.at(steps, columns, np.where(distances > 0, distances, np.inf))
        return steps

    @cached_property
    def _resolution(self) -> Floats:
        """Half a bin, unless every observation may have been kept as it is."""
        values = self._pooled.values
        is_rounded = (values != np.rint(values)) | (np.abs(values) > _EXACT_UP_TO)
        columns = self._pooled.codes >> BIN_BITS
        has_rounded = np.bincount(columns, is_rounded, self._size) > 0
        # From half of that size on every bin is whole, so only smaller ones show that the values were.
        is_telling = (values != 0) & (np.abs(values) < _EXACT_UP_TO / 2)
        has_rounded |= np.bincount(columns, is_telling, self._size) == 0
        return np.where(has_rounded, half_a_bin(self._mean), 0.0)


def half_a_bin(percentiles: ArrayLike) -> Floats:
    """How far each may lie from the true percentile of the observations, which a sketch has rounded."""
    values = np.asarray(percentiles, float)
    _, exponent = np.frexp(values)
    return np.where(values != 0, np.ldexp(1.0, exponent - 9), 0.0)


def _reach(beyond: Interval, tail: Floats) -> Floats:
    """How far into the `tail` of the observations the true percentile may lie, as a share of them all.

    If the true tail is twice as heavy as the one seen, the true percentile has half of that one beyond it.
    """
    more, less = beyond.high - beyond.mean, beyond.mean - beyond.low
    return np.fmax(np.minimum(more, less), tail * more / (tail + more))
