"""Counts that rise and fall over time: the jobs that are present, waiting or in service."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Level:
    """How many of some spans of time are under way. A span holds its beginning, and not its end."""

    def __init__(self, begins: ArrayLike, ends: ArrayLike) -> None:
        first, last = np.asarray(begins, float), np.asarray(ends, float)
        is_span = first < last
        self._begins, self._ends = np.sort(first[is_span]), np.sort(last[is_span])

    def at(self, epochs: ArrayLike) -> NDArray[np.int64]:
        """Once all that happens at each epoch has happened."""
        epochs = np.asarray(epochs, float)
        return np.searchsorted(self._begins, epochs, "right") - np.searchsorted(self._ends, epochs, "right")

    def found(self, epochs: ArrayLike) -> NDArray[np.int64]:
        """What one who comes at each epoch finds: the spans that began before it, and go on after it."""
        epochs = np.asarray(epochs, float)
        return np.searchsorted(self._begins, epochs, "left") - np.searchsorted(self._ends, epochs, "right")
