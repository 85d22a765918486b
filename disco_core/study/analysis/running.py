"""The estimator for figures that are too many to keep by replication, such as curves and those by key."""

from __future__ import annotations

import copy

import numpy as np

from disco_core.study.analysis.estimator import ROUNDING, has_two, jump_of_constant
from disco_core.study.analysis.intervals import Floats, Interval, Spread, interval_of, zero_unless_finite

_SUMS = 11
_BLOCK_VALUES = 8192
_MOST_IN_BLOCK = 64


class Running:
    """As `Ratios`, a replication at a time, in memory that does not grow with their number.

    It keeps sums of the powers of each numerator's distance from the first value that was seen, and of the
    denominators. So many replications as make a `block` are added at once, which is quicker. The sums do not
    depend on how many replications come in one call.
    """

    def __init__(self, size: int, block: int = _MOST_IN_BLOCK) -> None:
        self._most_in_block = block
        self._waiting: list[tuple[Floats, Floats]] = []
        self._waiting_rows = 0
        self._sums = np.broadcast_to(0.0, (_SUMS, size))
        self._first = self._lowest = self._highest = np.full(size, np.nan)
        self._has_two = np.ones(size, bool)

    def __len__(self) -> int:
        return len(self._first)

    def add(self, tops: Floats, bottoms: Floats | None = None) -> None:
        """Takes numerators, NaN where nothing was observed, and denominators, by default 1.

        They are one replication's, or else have a row for each of several.
        """
        tops = np.atleast_2d(tops)
        if bottoms is None:
            bottoms = np.ones(tops.shape)
        self._waiting.append((tops, np.atleast_2d(bottoms)))
        self._waiting_rows += len(tops)
        block = max(min(self._most_in_block, _BLOCK_VALUES // max(len(self), 1)), 1)
        if self._waiting_rows < block:
            return
        tops, bottoms = self._take_waiting()
        whole = len(tops) - len(tops) % block
        for start in range(0, whole, block):
            self._fold(tops[start : start + block], bottoms[start : start + block])
        if whole < len(tops):
            self.add(tops[whole:].copy(), bottoms[whole:].copy())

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
        if lacking.any():
            padded._fold(np.zeros((1, len(self))), 1.0 * (lacking[np.newaxis] > 0), lacking)
        return padded

    def estimate(self, comparisons: float = 1, is_random: bool = True) -> Interval:
        """The pooled figures, with intervals of which `comparisons` hold together at 95%."""
        return interval_of(self.spread(), comparisons, is_random)

    def has_values(self) -> bool:
        """Whether anything was observed of any figure."""
        if self._sums[0].any():
            return True
        return any((~np.isnan(tops) & (bottoms != 0)).any() for tops, bottoms in self._waiting)

    def totals(self) -> Floats:
        """A row of summed numerators, and one of denominators."""
        _, tops, _, bottoms, *_ = self._settled()._sums
        return np.array([tops, bottoms])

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
            self._fold(*self._take_waiting())

    def _take_waiting(self) -> tuple[Floats, Floats]:
        tops, bottoms = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_rows = [], 0
        return np.concatenate(tops), np.concatenate(bottoms)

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
        x = tops - zero_unless_finite(self._first) * b
        xx, bb = x * x, b * b
        sums = [term.sum(axis=0) for term in (b != 0, tops, x, b, xx)]
        products = (x, b), (b, b), (xx, x), (xx, b), (x, bb), (bb, b)
        sums += [np.einsum("ij,ij->j", left, right) for left, right in products]
        self._sums = self._sums + times * np.array(sums)
