"""A log once it is read, and what a user may say about how to read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from disco_core.tables.times import SECONDS

MOMENTS = ("arrival", "start", "end", "exit")
"""The times of a visit, in their order."""
DURATIONS = ("wait", "service")
NAMES = ("job", "station", "class", "server", "outcome")
ROLES = (*NAMES, *MOMENTS, *DURATIONS, "date", "time", "event")
"""What a column can be. The last two are for a log with a row for each event."""

OUTCOMES = ("served", "abandoned", "lost", "baulked", "unfinished")
DAY_S = 86_400.0


@dataclass(frozen=True)
class LogOptions:
    """The flags of `disco fit` that say how to read a log. A role whose title is empty has no column."""

    columns: Mapping[str, str] = field(default_factory=dict)
    abandoned: Sequence[str] = ()
    where: Sequence[str] = ()
    time_unit: str | None = None
    date_order: str | None = None
    encoding: str | None = None


class Reading(NamedTuple):
    """How one column was understood."""

    role: str
    title: str
    meaning: str


@dataclass
class Account:
    """For the user: how each column was read, the rows left out by cause, and what was assumed."""

    rows: int = 0
    readings: list[Reading] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, table: pd.DataFrame, unwanted: pd.Series, cause: str) -> pd.DataFrame:
        """The table without those rows, which are counted under the cause."""
        count = int(unwanted.sum())
        if not count:
            return table
        self.left_out[cause] = self.left_out.get(cause, 0) + count
        return table[~unwanted]


@dataclass
class Log:
    """What a `scenario-fitter` gets.

    `visits` is a DataFrame with a row for each visit of a job to a station, in the order of the jobs' first
    arrivals and then of their steps. `job` counts from 0. `station`, `class`, `server` and `outcome` are
    categories; an outcome is served, abandoned, lost, baulked or unfinished. `arrival`, `start`, `end` and
    `exit` are epochs in `time_unit`, and NaN for what did not happen or is not known.

    If the log has dates, `origin` is the midnight of epoch 0. If it holds several runs with no dates, such as
    replications, those are laid end to end, and each takes `run_length`. `resolution` is the step of its
    times. With `has_clock` they were times of day, and epoch 0 is a midnight. Without `has_arrivals`, a job's
    first arrival is not known, and is taken to be its start. `account` takes the fitter's own notes, and the
    rows that it leaves out.
    """

    visits: pd.DataFrame
    time_unit: str | None
    origin: datetime | None
    run_length: float | None
    resolution: float
    has_clock: bool
    has_arrivals: bool
    account: Account

    @property
    def day(self) -> float | None:
        """The length of a day; None if the times have no unit."""
        if self.time_unit not in SECONDS:
            return None
        return DAY_S / SECONDS[self.time_unit]
