"""What one replication of the fitted model is, and the periods of the rows that fill it."""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from disco_core.scenario import Log

from .cycles import DAY_NAMES, Cycle, whole
from .levels import Level

_FEW_OVERNIGHT = 0.01
"""If no more than this share of the jobs is there at midnight, a day may start empty."""
_LONGEST_WARMUP_DAYS = 28


class Replication:
    """What one replication is: its `days` after those of the `warmup`. The log is worth so many `runs`."""

    def __init__(self, log: Log, cycle: Cycle, has_day_factor: bool, has_weekly_staff: bool) -> None:
        self._log, self._cycle = log, cycle
        self.warmup, self.days, self.runs = 0, 1, int(cycle.is_whole.sum())
        self.is_whole_log = cycle.repeats and not cycle.is_daily
        if self.is_whole_log:
            self.days, self.runs = cycle.turns, 1
        if not cycle.is_daily:
            return
        visits, open_groups = log.visits, cycle.open_groups()
        jobs = visits.groupby("job").agg(entry=("arrival", "first"), exit=("exit", "max"))
        overnight = Level(jobs["entry"], jobs["exit"]).at(np.arange(1, cycle.turns + 1) * cycle.length).sum()
        if overnight > _FEW_OVERNIGHT * len(jobs):
            self.warmup = math.ceil(10 * (jobs["exit"] - jobs["entry"]).quantile(0.95) / cycle.length)
        carries_over = self.warmup > 1 or (self.warmup and (has_day_factor or len(cycle.groups) > 1))
        is_open = cycle.is_whole & np.isin(cycle.weekdays, [day for group in open_groups for day in group])
        self.runs = int(is_open.sum())
        if self.warmup > min(_LONGEST_WARMUP_DAYS, max(cycle.turns, 7)):
            self.is_whole_log = True
            self.warmup, self.days, self.runs = 0, cycle.turns, 1
        elif len(open_groups) > 1 or has_weekly_staff or carries_over:
            self.days = 7
            self.runs = round(self.runs / sum(map(len, open_groups)))
        self.runs = max(self.runs, 1)

    @property
    def duration(self) -> float:
        """With the warm-up."""
        if self.is_whole_log and not self._cycle.is_daily:
            return self._cycle.end
        return (self.warmup + self.days) * self._cycle.length

    @property
    def keys(self) -> dict[str, Any]:
        """Those of the experiment file."""
        keys: dict[str, Any] = {}
        origin = self._log.origin
        if origin and self.days == 7 and not self.is_whole_log:
            origin -= timedelta(days=origin.weekday())
        if origin and (self.is_whole_log or self._cycle.is_daily):  # It gives the reports a clock.
            keys["start"] = str(origin.date())
        keys["duration"] = whole(self.duration)
        keys["warmup"] = whole(self.warmup * self._cycle.length) or "none"
        return keys

    def __str__(self) -> str:
        if self.is_whole_log or not (self._cycle.is_daily or self._log.run_length):
            return "One replication is as long as the log, and starts empty."
        if not self._cycle.is_daily:
            return "One replication is one of the log's runs."
        span, beginning = {1: ("day", "midnight"), 7: ("week", "Monday morning")}[self.days]
        if not self.warmup:
            return f"One replication is one {span}, from {beginning}."
        return f"One replication is one {span}, after a warm-up of {24 * self.warmup} hours."

    def period_rows(
        self, steps: list[tuple[list[int], int, int]], by_weekday: bool
    ) -> list[list[dict[str, str]]]:
        """For each step, which is some weekdays and the slots from and until, the periods of its rows."""
        cycle, periods = self._cycle, []
        for weekdays, first, last in steps:
            period = {"from": cycle.epoch_text(first), "until": cycle.epoch_text(last)}
            if by_weekday:
                periods.append([{"weekday": DAY_NAMES[day], **period} for day in weekdays])
            elif last - first == cycle.slots:
                periods.append([{}])
            elif cycle.repeats:
                periods.append([period | {"every": cycle.epoch_text(cycle.slots)}])
            elif last == cycle.slots:
                periods.append([{"from": period["from"]}])
            else:
                periods.append([period])
        return periods
