"""What a search may spend. Its clock adds up the recorded times of its trials, so a resume reads it alike."""

from __future__ import annotations

import statistics
from collections import deque

from disco_core.study.plan.goal import Goal

MOST_CHECKS = 1000
_LEAST_CHECKS = 3
_CHECK_SHARE = {False: 0.06, True: 0.15}  # For the best, and again for the baseline. Limits take more.
_MOST_RESERVED = 0.4
_TIME_USED = 0.93  # The rest is for starting, for the outputs and for a last batch that runs over.


class Budget:
    """Every amount is in replications. Under a budget of time they are estimates, from the latest batches."""

    def __init__(self, goal: Goal, asked_checks: int) -> None:
        self._goal, self._asked_checks = goal, asked_checks
        self._costs_s: deque[float] = deque(maxlen=3)
        self.replications = 0
        self.seconds = 0.0
        self.essential_checks = 0
        """With fewer, some limit can never be sure. They are kept in reserve if the budget has room."""

    def charge(self, replications: int, seconds: float, is_typical: bool = True) -> None:
        self.replications += replications
        self.seconds += seconds
        if replications and is_typical:
            self._costs_s.append(seconds / replications)

    def spent(self, replications: int = 0, seconds: float = 0) -> float:
        """The share of the whole that is gone, with that much more."""
        if self._goal.budget_s is None:
            return (self.replications + replications) / self._whole
        return (self.seconds + seconds) / (self._goal.budget_s * _TIME_USED)

    @property
    def checks(self) -> int:
        """How many fresh replications are kept in reserve for the best, and again for the baseline."""
        usual = min(_CHECK_SHARE[bool(self._goal.limits)] * self._whole, MOST_CHECKS)
        if self.essential_checks <= _MOST_RESERVED * self._whole:
            usual = max(usual, self.essential_checks)
        return int(max(usual, min(self._asked_checks, self._whole / 4), _LEAST_CHECKS))

    @property
    def searched(self) -> float:
        """The share that is gone of what is not in reserve."""
        return self.spent() / max(1 - 2 * self.checks / self._whole, 1e-9)

    def left(self, until: float = 1.0) -> int:
        """How many the search can run before it has `searched` that share."""
        return max(int(until * (self._whole - 2 * self.checks) - self.spent() * self._whole + 1e-6), 0)

    def affordable_checks(self) -> int:
        return max(int((1 - self.spent()) * self._whole / 2 + 1e-6), _LEAST_CHECKS)

    @property
    def _whole(self) -> float:
        if self._goal.budget_s is None:
            return float(self._goal.budget_replications or 0)
        cost_s = 0.01
        if self._costs_s:
            cost_s = statistics.median_low(self._costs_s)
        return self._goal.budget_s * _TIME_USED / max(cost_s, 1e-6)
