"""What a short check says of a limited figure that came out the same in all its replications.

Something rare may yet move it. How far is known only from what the figure did under other settings.
"""

from __future__ import annotations

import math

import numpy as np

from disco_core.experiment.optimization.criteria import Criteria
from disco_core.experiment.optimization.sample import Sample
from disco_core.study.analysis.intervals import Interval, unseen_share


class Extremes:
    """For each limited metric, the least and the greatest value that any replication of a search had."""

    def __init__(self) -> None:
        self._ranges: dict[str, tuple[float, float]] = {}
        self._varied: set[str] = set()
        """Those that differed between the replications of one setting."""

    def add(self, criteria: Criteria, sample: Sample) -> None:
        """Takes the replications of a setting."""
        for name, rows in criteria.rows_of_metrics.items():
            values = sample.table[:, 1:][:, rows]
            lowest, highest = self._ranges.get(name, (math.inf, -math.inf))
            lowest = np.fmin.reduce(values, axis=None, initial=lowest)
            highest = np.fmax.reduce(values, axis=None, initial=highest)
            self._ranges[name] = lowest, highest
            if (sample.deviations[1:][rows] > 0).any():
                self._varied.add(name)

    def widened(self, criteria: Criteria, estimates: Interval) -> Interval:
        """The estimates of the criteria's rows, with room for a rare event in those that have not varied."""
        is_open = ~estimates.has_varied & ~estimates.is_constant
        low, high = estimates.low.copy(), estimates.high.copy()
        for name, rows in criteria.rows_of_metrics.items():
            for row in rows[is_open[rows]].tolist():
                value, share = estimates.mean[row], unseen_share(estimates.n[row])
                lowest, highest = self._reach(name, criteria.kinds[name], value)
                low[row] = np.minimum(low[row], value + share * (lowest - value))
                high[row] = np.maximum(high[row], value + share * (highest - value))
        return estimates._replace(low=low, high=high)

    def _reach(self, name: str, kind: str, value: float) -> tuple[float, float]:
        """From where to where a replication may lie, though all have had this value."""
        if kind == "percentile":  # It does not follow a single replication.
            return value, value
        lowest, highest = self._ranges[name]
        if lowest == highest == 0 and kind != "ratio":  # It has never happened, so it may be of any size.
            return -math.inf, math.inf
        if name not in self._varied:  # The setting alone decides it, as with a price.
            return value, value
        if kind == "ratio" and 0 <= value <= 1:
            return max(lowest, 0.0), min(highest, 1.0)
        return lowest, highest
