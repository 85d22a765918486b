"""Draws from the distributions that cells name."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..laws import CONSTANT, EMPIRICAL, EXPONENTIAL, GAMMA, LOGNORMAL, NORMAL, TRIANGULAR, UNIFORM, WEIBULL
from .heaps import Heaps
from .records import Record, Records

BLANK = -1
"""In place of the number of a law, a route or a server: there is none."""


class Law(Record):
    """One use of a distribution. An empirical one or a sequence has `count` of the values from `start`."""

    kind: int
    first: float
    second: float
    third: float
    start: int
    count: int
    place: int


class Distributions(Heaps):
    laws: Records[Law]
    values: NDArray[np.float64]
    thresholds: NDArray[
        np.float64
    ]  # For each of an empirical law's values, the chance of it or an earlier one.

    def _draw(self, number: int, stream: Any, is_needed: bool) -> float:
        """A sequence moves on only if its value is needed now, and gives NaN if not.

        A random law draws either way, so that what befalls one job does not shift the draws of the next.
        """
        law = self.laws[number]
        value: float = law.first
        if law.kind == CONSTANT:
            return value
        if law.kind == EXPONENTIAL:
            value = stream.exponential(law.first)
        elif law.kind == LOGNORMAL:
            value = stream.lognormal(law.first, law.second)
        elif law.kind == GAMMA:
            value = stream.gamma(law.first, law.second)
        elif law.kind == NORMAL:
            value = -1.0
            while value < 0:
                value = stream.normal(law.first, law.second)
        elif law.kind == UNIFORM:
            value = stream.uniform(law.first, law.second)
        elif law.kind == TRIANGULAR:
            value = stream.triangular(law.first, law.second, law.third)
        elif law.kind == WEIBULL:
            value = law.second * stream.weibull(law.first)
        elif law.kind == EMPIRICAL:
            value = self.values[self._pick(law.start, law.count, stream.random())]
        elif is_needed:
            value = self.values[law.start + law.place]
            law.place = (law.place + 1) % law.count
        else:
            value = math.nan
        return value

    def _pick(self, start: int, count: int, chance: float) -> int:
        """The first of these thresholds that lies above the chance; or one past the last."""
        while count > 0:
            half = count // 2
            if self.thresholds[start + half] <= chance:
                start, count = start + half + 1, count - half - 1
            else:
                count = half
        return start
