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
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        is_flat = high - low <= max(abs(high) * 1e-9, 1 / _LIMIT)
        room = (abs(high) / 10 if abs(high) > 1 / _LIMIT else 1) if is_flat else (high - low) * margin
        self.low, self.high, self.start, self.end = low - room, high + room, start, end

    def __call__(self, values: ArrayLike) -> Floats:
        span = self.high - self.low
        share = (np.clip(values, self.low - 100 * span, self.high + 100 * span) - self.low) / span
        pixels: Floats = np.round(self.start + share * (self.end - self.start), 1)
        return pixels

    def ticks(self, factor: float = 1, unit: str = "") -> list[tuple[Floats, str]]:
        """Up to six positions, each with its value times `factor` as text."""
        low, high = self.low * factor, self.high * factor
        least = (high - low) / 5.5
        step = next(step for size in (1, 2, 5, 10) if (step := size * 10.0 ** exponent(least)) >= least)
        scale, suffix = _ABBREVIATIONS.get(exponent(max(-low, high)), (1, ""))
        values = (count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1))
        place = exponent(step / scale * 1.001)
        return [
            (self(value / factor), (number(value / scale, place) + suffix if value else "0") + unit)
            for value in values
        ]
