"""The one rule by which a claim about a figure is met, missed or undecided."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.study.analysis.intervals import Interval

_ROUNDING = 1e-12


class Verdict(StrEnum):
    """What the evidence says of a claim."""

    MET = "met"
    MISSED = "missed"
    UNDECIDED = "undecided"


@np.errstate(invalid="ignore")
def verdict(
    interval: Interval, least: ArrayLike | None = None, most: ArrayLike | None = None
) -> NDArray[np.str_]:
    """For each figure, the `Verdict` on the claim that it lies from `least` to `most`.

    It is met if the whole interval lies within them, and missed if none of it does. Otherwise, and with no
    interval, it is undecided. A bound of None or NaN is no bound.
    """
    low = np.where(interval.is_constant, interval.mean, interval.low)
    high = np.where(interval.is_constant, interval.mean, interval.high)
    floor, ceiling = _loosened(least, -1), _loosened(most, 1)
    is_met = (low >= floor) & (high <= ceiling)
    is_missed = (high < floor) | (low > ceiling)
    return np.select([is_met, is_missed], [Verdict.MET, Verdict.MISSED], Verdict.UNDECIDED)


def differs(difference: Interval) -> NDArray[np.bool_]:
    """For each difference, whether it is surely not zero."""
    found: NDArray[np.bool_] = verdict(difference, 0, 0) == Verdict.MISSED
    return found


def among_many(claims: int, is_found: Callable[[int], NDArray[np.bool_]]) -> int:
    """For how many comparisons to correct, so that on average at most 5% of what is found is chance.

    `is_found` tells which of the `claims` are refuted by intervals with such a correction. This is the
    rule of Benjamini and Hochberg, in powers of two.
    """
    comparisons = 1
    while 0 < np.count_nonzero(is_found(comparisons)) * comparisons < claims:
        comparisons *= 2
    return comparisons


def _loosened(bound: ArrayLike | None, side: int) -> NDArray[np.float64]:
    bounds = np.asarray(bound, float)
    return np.where(np.isnan(bounds), side * np.inf, bounds + side * _ROUNDING * np.abs(bounds))
