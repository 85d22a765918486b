"""The estimator for figures that are too many to keep by replication, such as curves and those by key."""

from __future__ import annotations

import copy

import numpy as np

from disco_core.study.analysis.estimator import ROUNDING, has_two, jump_of_constant
from disco_core.study.analysis.intervals import Floats, Interval, Spread, interval_of

_SUMS = 11


class Running:
    """As `Ratios`, a replication at a time, in memory that does not grow with their number.

    It keeps sums of the powers of each numerator's distance from the first value that was seen, and of the
    denominators. So many replications as make a `block` are added at once, which is quicker.
    """

    def __init__(self, size: int, block: int = 1) -> None:
        self._block = block
        self._waiting: list[tuple[Floats, Floats]] = []
        self._sums = np.zeros((_SUMS, size))
        self._first = np.full(size, np.nan)
        self._lowest = np.full(size, np.nan)
        self._highest = np.full(size, np.nan)
        self._has_two = np.ones(size, bool)

    def __len__(self) -> int:
        return len(self._first)

    def add(self, tops: Floats, bottoms: Floats | None = None) -> None:
        """Takes a replication's numerators, NaN where it observed nothing, and denominators, by default 1."""
        if bottoms is None:
            bottoms = np.ones(len(tops))
        self._waiting.append((tops, bottoms))
        if len(self._waiting) >= self._block:
            self._settle()

    def widen(self, size: int) -> None:
        """Appends figures that nothing has been observed of yet."""
        self._settle()
        more = (0, size - len(self))
        self._sums = np.pad(self._sums, ((0, 0), more))
        self._first = np.pad(self._first, more, constant_values=np.nan)
        self._lowest = np.pad(self._lowest, more, constant_values=np.nan)
        self._highest = np.pad(self._highest, more, constant_values=np.nan)
        self._has_two = np.pad(self._has_two, more, constant_values=True)

    def padded(self, count: int) -> Running:
        """A copy in which each figure was 0 in those of `count` replications that did not observe it."""
        padded = self._settled()
        lacking = count - padded._sums[0]
        padded._fold(np.zeros((1, len(self))), 1.0 * (lacking[np.newaxis] > 0), lacking)
        return padded

    def estimate(self, comparisons: float = 1, is_random: bool = True) -> Interval:
        """The pooled figures, with intervals of which `comparisons` hold together at 95%."""
        return interval_of(self.spread(), comparisons, is_random)

    def usual_range(self) -> float:
        """The median distance from a figure's lowest value to its highest, over those that have varied."""
        settled = self._settled()
        with np.errstate(invalid="ignore"):
            ranges = settled._highest - settled._lowest
        if not (ranges > 0).any():
            return 0.0
        return float(np.median(ranges[ranges > 0]))

    @np.errstate(all="ignore")
    def spread(self) -> Spread:
        """What the intervals follow from."""
        settled = self._settled()
        n, top, x, b, xx, xb, bb, xxx, xxb, xbb, bbb = settled._sums
        total = np.where(b != 0, b, np.nan)
        shift = x / total  # An error is (x - shift * b) / total.
        squares = np.maximum(xx - 2 * shift * xb + shift**2 * bb, 0) / total**2
        cubes = (xxx - 3 * shift * xxb + 3 * shift**2 * xbb - shift**3 * bbb) / total**3
        cubes -= 2 * squares * (xb - shift * bb) / total**2
        is_alike = np.sqrt(squares * n) <= ROUNDING * np.abs(settled._first)
        mean = np.where(is_alike, settled._first, top / total)
        squares[is_alike] = 0.0
        effective = np.minimum(total**2 / bb, n)
        return Spread(mean, n, effective, squares, cubes, jump_of_constant(mean), settled._has_two)

    def _settled(self) -> Running:
        """A copy, so that reading does not change the order in which sums are rounded."""
        settled = copy.copy(self)
        settled._settle()
        return settled

    def _settle(self) -> None:
        if self._waiting:
            tops, bottoms = zip(*self._waiting, strict=True)
            self._waiting = []
            self._fold(np.array(tops), np.array(bottoms))

    @np.errstate(all="ignore")
    def _fold(self, tops: Floats, bottoms: Floats, times: Floats | float = 1.0) -> None:
        """Adds rows, each so many `times`. It makes new arrays, as copies share the old ones."""
        is_missing = np.isnan(tops)
        tops, b = np.where(is_missing, 0.0, tops), np.where(is_missing, 0.0, bottoms)
        values = tops / np.where(b != 0, b, np.nan)
        values = np.vstack([values, self._lowest, self._highest])
        self._lowest, self._highest = np.fmin.reduce(values), np.fmax.reduce(values)
        self._has_two = self._has_two & has_two(values)
        # Until a figure has a value, its distances are from 0, and its denominators are all 0.
        self._first = np.where(np.isnan(self._first), self._lowest, self._first)
        x = tops - np.nan_to_num(self._first) * b
        xx, bb = x * x, b * b
        terms = np.array([b != 0, tops, x, b, xx, x * b, bb, xx * x, xx * b, x * bb, bb * b])
        self._sums = self._sums + times * terms.sum(axis=1)
