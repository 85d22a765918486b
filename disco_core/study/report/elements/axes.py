"""A linear axis, and the room that its labels take."""

from __future__ import annotations

from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from disco_core.study.analysis.statistics import Floats
from disco_core.study.wording.numbers import Ticks

LETTER_PX = 7.4
"""The width of a digit or of a usual letter in a chart, in the widest of the page's fonts."""

_LIMIT = 1e300


class Scale(Protocol):
    """What an axis shows: a `Measure`, a `Clock` or `Labels`."""

    def ticks(self, low: float, high: float) -> Ticks:
        """Round values between the two, each with its label."""


class Labels:
    """A scale whose ticks are given, such as the choices of a param."""

    def __init__(self, ticks: Ticks) -> None:
        self._ticks = ticks

    def ticks(self, low: float, high: float) -> Ticks:
        """Those between the two."""
        return [(value, label) for value, label in sorted(self._ticks) if low <= value <= high]


class Axis:
    """Maps the range of the finite `values`, with a share of it as a margin, onto 0 to 100."""

    def __init__(self, values: ArrayLike, margin: float = 0.06, *, is_upright: bool = False) -> None:
        array = np.asarray(values, float)
        finite = array[np.abs(array) < _LIMIT]
        low = high = 0.0
        if finite.size:
            low, high = float(finite.min()), float(finite.max())
        room = _room_around(low, high, margin)
        self.low, self.high = low - room, high + room
        self._is_upright = is_upright

    def __call__(self, values: ArrayLike) -> Floats:
        span = self.high - self.low
        share = (np.clip(values, self.low - 100 * span, self.high + 100 * span) - self.low) / span
        if self._is_upright:
            share = 1 - share
        places: Floats = np.round(100 * share, 2)
        return places

    def at(self, value: float) -> float:
        """The place of one value, which is kept within the axis."""
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        if self._is_upright:
            share = 1 - share
        return round(100 * share, 2)

    def placed(self, ticks: Ticks) -> Ticks:
        """The ticks with their places for their values."""
        return [(self.at(value), label) for value, label in ticks]


def spaced(ticks: Ticks, width_px: float) -> Ticks:
    """Of placed ticks in a row, every so manyth up to the last, so that no two labels touch."""
    for stride in range(1, len(ticks)):
        kept = ticks[::-stride][::-1]
        if all(_are_apart(left, right, width_px) for left, right in pairwise(kept)):
            return kept
    return ticks[-1:]


def _are_apart(left: tuple[float, str], right: tuple[float, str], width_px: float) -> bool:
    needed = LETTER_PX * (len(left[1]) + len(right[1])) / 2 + 4
    return (right[0] - left[0]) / 100 * width_px >= needed


def _room_around(low: float, high: float, margin: float) -> float:
    """How far the axis reaches beyond its values. It has a length even if they are all the same."""
    is_flat = high - low <= max(abs(high) * 1e-9, 1 / _LIMIT)
    if not is_flat:
        return (high - low) * margin
    if abs(high) > 1 / _LIMIT:
        return abs(high) / 10
    return 1
