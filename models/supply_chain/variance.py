"""Variances that build up period by period, for the bullwhip ratio."""

import numpy as np

from .arrays import Array


class RunningVariance:
    """Welford's method, for an array of series."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self.mean = 0, np.zeros(shape)

    def add(self, values: Array) -> Array:
        """Returns what the values add to each series' sum of squared deviations from its mean."""
        self.count += 1
        deviation = values - self.mean
        self.mean += deviation / self.count
        return np.asarray(deviation * (values - self.mean))
