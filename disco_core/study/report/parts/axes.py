"""A linear axis with round ticks."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.measures import exponent, number

_LIMIT = 1e300
_ABBREVIATIONS = {
    digits: (10 ** (digits // 3 * 3), ("k", "M", "bn")[digits // 3 - 1]) for digits in range(5, 12)
}


class Axis:
    """Maps the range of the finite `values`, with a share of it as a margin, onto pixels."""

    def __init__(self, values: ArrayLike, start: float, end: float, margin: float = 0.06) -> None:
        array = np.asarray(values, float)
        finite = array[np.abs(array) < _LIMIT]
        low = high = 0.0
        if finite.size:
            low, high = float(finite.min()), float(finite.max())
        room = _room_around(low, high, margin)
        self.low, self.high = low - room, high + room
        self.start, self.end = start, end

    def __call__(self, values: ArrayLike) -> Floats:
        span = self.high - self.low
        share = (np.clip(values, self.low - 100 * span, self.high + 100 * span) - self.low) / span
        pixels: Floats = np.round(self.start + share * (self.end - self.start), 1)
        return pixels

    def ticks(self, factor: float = 1, unit: str = "") -> list[tuple[Floats, str]]:
        """Up to six positions, each with its value times `factor` as text."""
        low, high = self.low * factor, self.high * factor
        step = _round_step((high - low) / 5.5)
        scale, suffix = _ABBREVIATIONS.get(exponent(max(-low, high)), (1, ""))
        place = exponent(step / scale * 1.001)
        ticks = []
        for count in range(math.ceil(low / step), math.floor(high / step) + 1):
            value = count * step
            text = "0"
            if value:
                text = number(value / scale, place) + suffix
            ticks.append((self(value / factor), text + unit))
        return ticks


def _room_around(low: float, high: float, margin: float) -> float:
    """How far the axis reaches beyond its values. It has a length even if they are all the same."""
    is_flat = high - low <= max(abs(high) * 1e-9, 1 / _LIMIT)
    if not is_flat:
        return (high - low) * margin
    if abs(high) > 1 / _LIMIT:
        return abs(high) / 10
    return 1


def _round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on that is at least `least`."""
    steps = [size * 10.0 ** exponent(least) for size in (1, 2, 5, 10)]
    return next(step for step in steps if step >= least)
