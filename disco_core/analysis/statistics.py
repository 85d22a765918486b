"""Running means with t intervals, and the MSER-5 rule for the warm-up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

QUANTILES = (0.05, 0.5, 0.95)


class Moments:
    """The count, mean and spread of a stream of equally long arrays, element by element.

    NaN stands for "not observed" and is skipped. Welford's update keeps the spread of equal
    values at exactly zero.
    """

    def __init__(self, size: int = 1) -> None:
        self.n: Floats = np.zeros(size)
        self._mean: Floats = np.zeros(size)
        self._squares: Floats = np.zeros(size)

    @classmethod
    def of(cls, sample: Floats) -> Moments:
        """The moments of the columns of a table, which has one row a replication."""
        moments = cls(sample.shape[1])
        for row in sample:
            moments.add(row)
        return moments

    def add(self, values: ArrayLike) -> None:
        seen = ~np.isnan(values)
        with np.errstate(all="ignore"):
            step = np.where(seen, np.subtract(values, self._mean), 0.0)
            self.n += seen
            move = step / np.maximum(self.n, 1)
            self._mean += move
            self._squares += step * (step - move)

    def widen(self, size: int) -> None:
        """Appends elements that nothing has been observed of yet."""
        more = (0, size - len(self.n))
        self.n, self._mean, self._squares = (np.pad(a, more) for a in (self.n, self._mean, self._squares))

    def padded(self, n: int) -> Moments:
        """These moments as if every element had been zero whenever it was not among `n` observations."""
        padded = Moments(len(self.n))
        padded.n += n
        if n:
            with np.errstate(all="ignore"):
                padded._mean = self._mean * (self.n / n)
                padded._squares = self._squares + self._mean * padded._mean * (n - self.n)
        return padded

    @property
    def mean(self) -> Floats:
        return np.where(self.n > 0, self._mean, np.nan)

    def half_width(self, comparisons: int = 1) -> Floats:
        """Of the 95% t interval, Bonferroni-corrected for `comparisons`. NaN below two observations."""
        if self.n.max(initial=0) < 2:
            return np.full(len(self.n), np.nan)
        from scipy.special import stdtrit  # A fifth of the import time of scipy.stats.

        freedom = np.where(self.n > 1, self.n - 1, np.nan)
        distinct, position = np.unique(freedom, return_inverse=True)
        t: Floats = stdtrit(distinct, 1 - 0.025 / comparisons)[position]
        with np.errstate(all="ignore"):
            return t * np.sqrt(self._squares / freedom / self.n)


def quantiles(sample: Floats) -> Floats:
    """One row for each of QUANTILES, over each column's finite values; NaN where it has none."""
    finite = np.isfinite(sample)
    ordered, counts = np.sort(np.where(finite, sample, np.nan), axis=0), finite.sum(axis=0)  # NaN sorts last.
    result = np.full((len(QUANTILES), sample.shape[1]), np.nan)
    for count in np.unique(counts[counts > 0]):
        result[:, counts == count] = np.quantile(ordered[:count, counts == count], QUANTILES, axis=0)
    return result


def plain(number: Any) -> float | None:
    """A Python float, or None for NaN and the infinities, which JSON cannot hold."""
    return float(number) if math.isfinite(number) else None


def longer_warmup(series: Floats, dropped: int) -> int | None:
    """How many leading points of `series` to drop, if the `dropped` ones are clearly too few.

    MSER-5 cuts the batch means of five points where the rest has the least squared standard
    error, within the first half. On a steady series it often cuts some noise, so its cut counts
    only if the extra points lie far from the rest and move the mean by half a percent.
    """
    batches = Moments.of(series[: len(series) // 5 * 5].reshape(-1, 5).T).mean
    seen = np.flatnonzero(np.isfinite(batches))
    if len(seen) < 10:
        return None
    means = batches[seen]
    cut = int(np.argmin([means[d:].var() / (len(means) - d) for d in range(len(means) // 2 + 1)]))
    rest, points = means[cut:], 5 * int(seen[cut])
    extra = series[dropped:points]
    extra = extra[np.isfinite(extra)]
    if not len(extra):
        return None
    gap = abs(extra.mean() - rest.mean())
    noise = rest.std(ddof=1) * math.sqrt(5 / len(extra) + 1 / len(rest))
    shift = gap * len(extra) / (len(series) - dropped)
    return points if gap > 4 * noise and shift > 0.005 * abs(rest.mean()) else None
