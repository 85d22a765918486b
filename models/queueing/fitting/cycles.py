"""How a log's time repeats: by day, by week, by run or not at all."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from disco_core.scenario import Log
from disco_core.tables.logs.reading import round_up
from disco_core.tables.times import WEEKDAYS

from ..traffic import Floats, Indices
from .periods import find_period

DAY_NAMES = [name[:3] for name in WEEKDAYS]

_SLOTS_A_DAY = 96
_SLOTS_A_CYCLE = 170
_SLOTS_A_RUN = 400
_SURELY_SOME = 7
"""Where this many jobs are expected, none at all is no accident."""
_DIFFERENT = 0.001
"""The chance below which two weekdays are taken to differ. There are 21 pairs of them."""
_NEGLIGIBLE = 0.08
_USUAL_VARIATION = 0.15
"""Of a day's volume, for a log that is too short to show its own."""


class Cycle:
    """A log cut into `turns` of one `length`, which are days or runs, and each turn into `slots`.

    `counts` has the jobs that enter, and `is_seen` what the log covers, by turn and slot. `weekdays` has each
    turn's, and `groups` lists the weekdays that are alike; where turns are no days, all have the weekday 0.
    """

    def __init__(self, log: Log, entries: Floats) -> None:
        end, day = float(log.visits["exit"].max()), log.day or math.inf
        has_days = log.has_clock or end >= 3 * day
        self.is_daily = has_days and not log.run_length and log.resolution < day / 24 * 1.01
        self.end = round_up(max(end, float(entries.max()), 1e-9))
        period = None
        if not (self.is_daily or log.run_length):
            period = find_period(log, entries, self.end)
        self.repeats = self.is_daily or period is not None
        """Whether one turn leads into the next."""
        self.length = period or log.run_length or self.end
        self.slots = _round_slots(self.length, log.resolution, self.repeats)
        if self.is_daily:
            self.length, self.slots = day, _SLOTS_A_DAY
        if self.is_daily and log.resolution > day / _SLOTS_A_DAY * 1.01:
            self.slots = 24
        self.slot = self.length / self.slots
        self.turns = int(entries.max() / self.length) + 1
        if not self.repeats:  # The last may come at the very end.
            self.turns = max(math.ceil(entries.max() / self.length), 1)
        self.weekdays = np.zeros(self.turns, np.int64)
        if self.is_daily:
            self.weekdays = np.arange(self.turns) % 7
        if self.is_daily and log.origin:
            self.weekdays = (self.weekdays + log.origin.weekday()) % 7
        self.counts = self.count(entries)
        self.is_seen = np.ones(self.counts.shape, bool)
        self.odd_days = 0
        """How many days lack nearly all of their usual jobs."""
        self.groups = [[0]]
        if period:
            self.is_seen.ravel()[math.ceil(entries.max() / self.slot) + 1 :] = False
        if self.is_daily:
            self._hide_odd_days()
            self._hide_cut_ends()
            self.groups = self._alike_weekdays()

    @property
    def is_whole(self) -> NDArray[np.bool_]:
        """By turn: whether the log covers all of it."""
        return np.asarray(self.is_seen.all(axis=1))

    @property
    def turn_name(self) -> str:
        """What a turn is called."""
        if self.is_daily:
            return "day"
        if self.repeats:
            return "cycle"
        return "run"

    def place(self, epochs: ArrayLike) -> tuple[Indices, Indices]:
        """The turn and the slot of each epoch. The turn may lie past the last one with arrivals."""
        slots = np.floor(np.asarray(epochs, float) / self.slot + 1e-9).astype(np.int64)
        if not self.repeats:
            slots = np.minimum(slots, self.turns * self.slots - 1)
        return slots // self.slots, slots % self.slots

    def count(self, epochs: ArrayLike) -> Floats:
        """How many of the epochs fall in each turn and slot."""
        turn, slot = self.place(epochs)
        size = self.turns * self.slots
        counts = np.bincount(turn * self.slots + slot, minlength=size)[:size]
        return counts.reshape(self.turns, self.slots).astype(float)

    def covers(self, turns: Indices) -> NDArray[np.bool_]:
        """Whether each of these turns counts. Those past the last arrival go with the last."""
        counts = np.asarray(self.is_seen.any(axis=1))
        return counts[np.minimum(turns, self.turns - 1)]

    def turns_of(self, group: list[int]) -> NDArray[np.bool_]:
        """Those of these weekdays that the log has some of."""
        return np.isin(self.weekdays, group) & self.is_seen.any(axis=1)

    def open_groups(self) -> list[list[int]]:
        """The groups of weekdays on which any job enters."""
        return [group for group in self.groups if self.counts[self.turns_of(group)].any()]

    def epoch_text(self, slot: int) -> str:
        """The beginning of a slot, as a table has it."""
        if not self.is_daily:
            return f"{slot * self.slot:.10g}"
        hours, minutes = divmod(slot * 1440 // self.slots, 60)
        return f"{hours:02}:{minutes:02}"

    def ticks(self) -> list[tuple[float, str]]:
        """Labels for the hours of a day."""
        if not self.is_daily:
            return []
        return [(hour * self.length / 24, f"{hour}:00") for hour in range(0, 25, 3)]

    def variation(self, groups: list[list[int]]) -> tuple[float, int, float]:
        """How a turn's volume varies within these groups, beyond what chance gives.

        Returns its coefficient of variation, the degrees of freedom, and the chance of so much from chance
        alone.
        """
        excess = weight = pearson = 0.0
        freedom = 0
        for group in groups:
            totals = self.counts[self.turns_of(group) & self.is_whole].sum(axis=1)
            if len(totals) < 2 or not totals.any():
                continue
            mean, variance, more = totals.mean(), totals.var(ddof=1), len(totals) - 1
            own_weight = more * (mean / (1 + 0.01 * mean)) ** 2  # Small counts say little.
            excess += own_weight * (variance - mean) / mean**2
            weight += own_weight
            pearson += more * variance / mean
            freedom += more
        if not freedom:
            return 0.0, 0, 1.0
        return math.sqrt(max(excess / weight, 0)), freedom, float(stats.chi2.sf(pearson, freedom))

    def dispersion(self, group: list[int]) -> float:
        """How many times more than by chance the turns of a group differ in their course."""
        counts = self.counts[self.turns_of(group) & self.is_whole]
        misfit, freedom = _misfit(np.add.reduceat(counts, np.arange(0, self.slots, 4), axis=1))
        return (misfit + 10) / (freedom + 10)

    def _hide_odd_days(self) -> None:
        """A holiday, or a gap in the export, says nothing of an ordinary day."""
        totals = pd.Series(self.counts.sum(axis=1))
        usual = totals.where(totals > 0).groupby(self.weekdays).transform("median")
        is_odd = ((totals == 0) & (usual >= _SURELY_SOME)) | ((totals < usual / 10) & (usual >= 30))
        is_odd &= (totals.index > 0) & (totals.index < self.turns - 1) | (totals <= 2)
        self.is_seen[is_odd.to_numpy()] = False
        self.odd_days = int(is_odd.sum())

    def _hide_cut_ends(self) -> None:
        """An export may begin and end in the middle of a day."""
        for turn, direction in ((0, 1), (self.turns - 1, -1)):
            others = self.is_whole & (np.arange(self.turns) != turn) & self.counts.any(axis=1)
            if (others & (self.weekdays == self.weekdays[turn])).any():
                others &= self.weekdays == self.weekdays[turn]
            if not others.any() or not self.is_seen[turn].any():
                continue
            own, usual = self.counts[turn, ::direction], self.counts[others].mean(axis=0)[::direction]
            empty = int(np.argmax(own > 0))
            missed = usual[:empty].sum()
            if (
                missed * min(own.sum() / max(usual[empty:].sum(), 1), 1) > _SURELY_SOME
                and missed > 0.03 * usual.sum()
            ):
                self.is_seen[turn, ::direction][:empty] = False

    def _alike_weekdays(self) -> list[list[int]]:
        """Joins the two most alike groups for as long as chance can explain their difference."""
        groups = [[day] for day in range(7) if (self.turns_of([day]) & self.is_whole).any()]
        variation, freedom, _ = self.variation(groups)
        if freedom < 3:
            variation, freedom = _USUAL_VARIATION, 30
        shapes = self.counts.reshape(self.turns, 8, -1).sum(axis=2)
        within = [_misfit(shapes[self.turns_of(group) & self.is_whole]) for group in groups]
        misfit, degrees = np.sum([*within, (2.0, 1)], axis=0)
        dispersion = max(misfit / degrees, 1)

        def chance(pair: tuple[list[int], list[int]]) -> float:
            own = [shapes[self.turns_of(group) & self.is_whole] for group in pair]
            means = [max(each.sum(), 0.5) / len(each) for each in own]
            variance = sum(
                (variation**2 + 1 / mean) / len(each) for mean, each in zip(means, own, strict=True)
            )
            of_volume = 2 * stats.t.sf(abs(math.log(means[0] / means[1])) / math.sqrt(variance), freedom + 5)
            statistic, count = _misfit(np.array([each.sum(axis=0) for each in own]))
            of_shape = stats.f.sf(statistic / max(count, 1) / dispersion, max(count, 1), degrees + 5)
            # With years of days, a difference can be sure and yet too small to be worth its rows.
            if abs(math.log(means[0] / means[1])) < _NEGLIGIBLE:
                of_volume = max(of_volume, _DIFFERENT)
            shares = [each.sum(axis=0) / max(each.sum(), 1) for each in own]
            if np.abs(shares[0] - shares[1]).sum() / 2 < _NEGLIGIBLE:
                of_shape = max(of_shape, _DIFFERENT)
            is_closed = [not each.any() for each in own]
            if is_closed[0] != is_closed[1]:
                of_volume = min(of_volume, math.exp(-max(means) * len(own[is_closed.index(True)])))
            return float(min(of_volume, of_shape))

        while len(groups) > 1:
            one, other = max(combinations(groups, 2), key=chance)
            if chance((one, other)) < _DIFFERENT:
                break
            groups = [group for group in groups if group not in (one, other)] + [sorted(one + other)]
        groups = sorted(groups or [[]], key=lambda group: -self.counts[self.turns_of(group)].sum())
        groups[0] = sorted({*range(7)}.difference(*groups[1:]))  # With those that the log does not have.
        return groups


def whole(number: float) -> float:
    """2.0 as 2, and with no trace of rounding."""
    number = float(f"{number:.12g}")
    if number.is_integer():
        return int(number)
    return number


def days_text(group: list[int]) -> str:
    """Some weekdays, for a title."""
    return ", ".join(DAY_NAMES[day] for day in group)


def _round_slots(length: float, resolution: float, repeats: bool) -> int:
    """As many as divide the length into round spans, if that can be done."""
    most = _SLOTS_A_RUN
    if repeats:
        most = _SLOTS_A_CYCLE
    for count in range(most, 15, -1):
        slot = length / count
        is_round = f"{slot:e}".startswith(("1.000000", "2.000000", "2.500000", "5.000000"))
        if (is_round or slot in (15, 30, 60, 900, 3600)) and slot >= resolution:
            return count
    return int(np.clip(length / max(resolution, 1e-300), 1, most // 2))


def _misfit(table: Floats) -> tuple[float, int]:
    """Pearson's statistic for rows that have one shape, and its degrees of freedom."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 0.0, 0
    test = stats.chi2_contingency(table, correction=False)
    return float(test.statistic), int(test.dof)
