"""How many servers were on duty.

A start shows that there were at least as many as were then at work, and a job that waits shows that there
were no more. A roster is the steps that go against the fewest of these signs.
"""

import heapq
import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from disco_core.scenario import FittedInput, Log

from ..traffic import Floats, Indices
from .arrivals import stretches
from .cycles import DAY_NAMES, Cycle, days_text
from .draft import Draft
from .levels import Level
from .replication import Replication

_EXACT = 0.02
"""A roster that goes against fewer than this share of the signs of waiting is the true one."""
_BRIEF = 0.01
"""Of the mean service."""
_OF_NAMES = 0.01
"""What it counts that a named server was there before and after a start, beside a sure sign."""
_MOST_TRIED = 30_000

Counts = NDArray[np.int64]


class Roster:
    """One pool's servers by weekday and slot, in `servers`. `groups` are the weekdays that share theirs."""

    def __init__(
        self, log: Log, cycle: Cycle, pool: str, stations: list[str], is_open: NDArray[np.bool_]
    ) -> None:
        """`is_open` says by weekday and slot whether any job may be about."""
        self.pool, self._log, self._cycle, self._is_open = pool, log, cycle, is_open
        visits = log.visits
        self._own = visits[visits["pool"] == pool].sort_values("arrival")
        self._served = self._own.dropna(subset="start")
        self._queue = visits.loc[visits["station"].isin(stations) & (visits["waited"] > visits["arrival"])]
        self._busy = Level(self._served["start"], self._served["freed"] + self._served["changeover"])
        self._read_signs()
        self.groups = cycle.groups
        self.servers = self._fitted(0.5)
        self._split_weekdays()
        self.is_exact = self._sure_misfit() <= _EXACT * self._most.sum() + 1
        self.has_waits = bool(len(self._queue))

    def match_waits(self) -> None:
        """Weighs the two kinds of sign so that the log's jobs, served in turn, wait as long as they did.

        Real servers pause and help each other, so no number fits all the signs, and waits are very sensitive
        to it.
        """
        if self.is_exact or not self.has_waits:
            return
        jobs = self._own
        if len(jobs) > _MOST_TRIED:  # Whole weeks, from all over the log.
            week = jobs["arrival"] // (7 * self._cycle.length)
            jobs = jobs[week % math.ceil(len(jobs) / _MOST_TRIED) == 0].iloc[: 3 * _MOST_TRIED]
        wanted = float((jobs["waited"] - jobs["arrival"]).sum()) + 1e-9
        jobs = self._shuffled(jobs)
        low, high, best = -5.0, 7.0, math.inf
        for _ in range(7):
            middle = (low + high) / 2
            servers = self._fitted(1 / (1 + math.exp(-middle)))
            error = math.log((self._total_wait(jobs, servers) + 1e-9) / wanted)
            if abs(error) < best:
                self.servers, best = servers, abs(error)
            if error > 0:
                low = middle
            else:
                high = middle

    def over(self, turns: int, servers: Counts | None = None) -> tuple[Floats, Counts]:
        """The epochs at which the servers change in this many turns, and their numbers from then on."""
        if servers is None:
            servers = self.servers
        slots = np.arange(turns * self._cycle.slots)
        numbers = servers[self._place((slots + 0.5) * self._cycle.slot)]
        changes = np.diff(numbers, prepend=-1) != 0
        return slots[changes] * self._cycle.slot, numbers[changes]

    def write(self, draft: Draft, replication: Replication) -> None:
        """Adds the pool's rows, which do not overlap, and its pictures."""
        cycle = self._cycle
        groups = self.groups
        if replication.days == 1:
            groups = cycle.open_groups()[:1] or groups
        by_weekday = any((self.servers[group[0]] != self.servers[groups[0][0]]).any() for group in groups)
        if not by_weekday:
            groups = groups[:1]
        steps = [(group, *each) for group in groups for each in stretches(self.servers[group[0]])]
        steps = [(group, first, last) for group, first, last in steps if self.servers[group[0], first]]
        rows = [
            {"pool": self.pool, "servers": int(self.servers[group[0], first]), **period}
            for (group, first, _), periods in zip(
                steps, replication.period_rows(steps, by_weekday), strict=True
            )
            for period in periods
        ]
        draft.rows["pools"] += sorted(rows, key=lambda row: DAY_NAMES.index(str(row.get("weekday", "Mon"))))
        draft.inputs += [self._picture(group, by_weekday) for group in groups if self.servers[group[0]].any()]

    def _place(self, epochs: Floats) -> tuple[Indices, Indices]:
        turn, slot = self._cycle.place(epochs)
        if not self._cycle.is_daily:
            return np.zeros_like(turn), slot
        return (turn + self._cycle.weekdays[0]) % 7, slot

    def _read_signs(self) -> None:
        """Counts the signs by weekday, slot and number of servers."""
        cycle, queue, served = self._cycle, self._queue, self._served
        starts = served["start"].to_numpy()
        at_least = self._busy.at(starts) + (served["freed"] + served["changeover"] <= starts).to_numpy()
        waiting = Level(queue["arrival"], queue["waited"])
        probes = (np.arange(cycle.turns * cycle.slots) + 0.5) * cycle.slot
        probes = np.concatenate([queue["arrival"], probes[waiting.at(probes) > 0]])
        self._probes = probes
        named = np.maximum(self._named_servers().at(starts), at_least)
        size = int(named.max(initial=1)) + 1
        self._least = self._tally(starts, at_least, size)
        self._most = self._tally(probes, np.minimum(self._busy.at(probes), size - 1), size)
        self._named = self._tally(starts, named, size)

    def _tally(self, epochs: Floats, numbers: Indices, size: int) -> Floats:
        cycle = self._cycle
        turn, _ = cycle.place(epochs)
        is_kept = cycle.covers(turn)
        tally = np.zeros((7, cycle.slots, size))
        np.add.at(tally, (*self._place(epochs[is_kept]), numbers[is_kept]), 1)
        return tally

    def _named_servers(self) -> Level:
        """A server is there from one of its services to its next, unless that is long after."""
        served = self._served.dropna(subset="server").sort_values(["server", "start"])
        longest = 10 * (served["freed"] - served["start"]).mean()
        if self._cycle.is_daily:
            longest = self._cycle.length / 24
        following = served["start"].shift(-1).where(served["server"].shift(-1) == served["server"])
        return Level(
            served["start"], following.where(following - served["freed"] <= longest, served["freed"])
        )

    def _fitted(self, weight: float, groups: list[list[int]] | None = None) -> Counts:
        """`weight` is that of a sign for more servers, and the rest of 1 that of a sign for fewer."""
        servers = np.zeros((7, self._cycle.slots), np.int64)
        for group in groups or self.groups:
            least, most, named = (
                signs[group].sum(axis=0) for signs in (self._least, self._most, self._named)
            )
            costs = weight * _above(least) + (1 - weight) * _above(most[:, ::-1])[:, ::-1]
            starts = least.sum(axis=1)
            penalty = min(weight, 1 - weight) * 0.45 + costs.min(axis=1).sum() / max(
                np.count_nonzero(starts), 1
            )
            costs += min(weight, 1 - weight) * _OF_NAMES * _above(named)
            # Where nothing shows, there are no more than are needed, but at least one.
            is_quiet = starts < starts.mean() / 10
            spare = np.abs(np.arange(costs.shape[1]) - 1)
            costs += np.where(is_quiet, penalty * 8 / len(starts), 1e-9)[:, None] * spare
            is_open = self._is_open[group[0]]
            for first, last in stretches(is_open.astype(float)):
                if is_open[first]:
                    servers[group, first:last] = _cheapest_steps(costs[first:last], penalty)
        if not servers.any():
            servers[self._is_open] = 1
        return servers

    def _misfit(self, servers: Counts, weekdays: list[int] | None = None) -> float:
        """By how many servers the signs go against a roster, in all."""
        gaps = np.arange(self._least.shape[2]) - servers[:, :, None]
        misfits = self._least * np.maximum(gaps, 0) + self._most * np.maximum(-gaps, 0)
        return float(misfits[weekdays or slice(None)].sum())

    def _sure_misfit(self) -> float:
        """As `_misfit`, without the brief overlaps and gaps that come of adding up rounded durations."""
        starts = self._served["start"].to_numpy()
        ends = (self._served["freed"] + self._served["changeover"]).to_numpy()
        slack = _BRIEF * (ends - starts).sum() / max(len(starts), 1)
        at_least = Level(starts, ends - slack).at(starts) + (ends <= starts)
        at_most = self._busy.at(self._probes)
        for shift in (-slack, slack):
            at_most = np.maximum(at_most, self._busy.at(self._probes + shift))
        size = self._least.shape[2]
        gaps = np.arange(size) - self.servers[:, :, None]
        too_few = self._tally(starts, at_least, size) * np.maximum(gaps, 0)
        too_many = self._tally(self._probes, np.minimum(at_most, size - 1), size) * np.maximum(-gaps, 0)
        return float(too_few.sum() + too_many.sum())

    def _split_weekdays(self) -> None:
        """Days with like arrivals may yet have other staff, week after week."""
        if not self._cycle.is_daily or self._cycle.turns < 14:
            return
        own = self._fitted(0.5, [[day] for day in range(7)])
        groups = []
        for group in self.groups:
            is_telling = self._least[group].sum() > 200 * len(group)
            if is_telling and self._misfit(own, group) + 10 < self._misfit(self.servers, group) / 3:
                groups += [[day] for day in group]
            else:
                groups.append(group)
        self.groups = groups
        self.servers = self._fitted(0.5)

    def _shuffled(self, jobs: pd.DataFrame) -> pd.DataFrame:
        """The jobs without the bursts and the slow spells that the model will not have.

        Each day keeps its volume, and like days trade their times of day. Work and patience are dealt out
        anew.
        """
        cycle, rng = self._cycle, np.random.default_rng(0)
        dealt = jobs.iloc[rng.permutation(len(jobs))]
        arrivals = jobs["arrival"].to_numpy().copy()
        is_entrance = not self._log.visits["job"].duplicated()[jobs.index].any()
        if not (cycle.is_daily and is_entrance):
            return dealt.assign(arrival=arrivals)
        for group in cycle.groups:
            rows = np.flatnonzero(np.isin(self._place(arrivals)[0], group))
            clocks = arrivals[rows] % cycle.length
            arrivals[rows] += rng.permutation(clocks) - clocks
        return dealt.assign(arrival=np.sort(arrivals))

    def _total_wait(self, jobs: pd.DataFrame, servers: Counts) -> float:
        """Of these jobs with their own work and patience, first come, first served."""
        last = max(float(jobs["left"].max()), float(jobs["arrival"].max()))
        changes, numbers = (each.tolist() for each in self.over(int(last / self._cycle.length) + 2, servers))
        changes.append(math.inf)
        work = jobs["work"].fillna(jobs["work"].mean()).fillna(0)
        patience = np.minimum(jobs["patience"], last - jobs["arrival"]).mask(
            jobs["outcome"].isin(["lost", "baulked"]), 0
        )
        ends: list[float] = []
        total, now, step = 0.0, 0.0, 0
        for arrival, service, limit in zip(
            jobs["arrival"].tolist(), work.tolist(), patience.tolist(), strict=True
        ):
            now = max(now, arrival)
            while now <= arrival + limit:
                while changes[step + 1] <= now:
                    step += 1
                while ends and ends[0] <= now:
                    heapq.heappop(ends)
                if len(ends) < numbers[step]:
                    heapq.heappush(ends, now + service)
                    break
                now = min([changes[step + 1], *ends[:1]])
                if now == math.inf:
                    return math.inf
            total += min(now - arrival, limit)
        return total

    def _picture(self, group: list[int], by_weekday: bool) -> FittedInput:
        cycle, title = self._cycle, f"Servers in the pool {self.pool}"
        if by_weekday:
            title += f" on {days_text(group)}"
        signs, label = self._most[group].sum(axis=0), "at work while jobs waited"
        text = "As many as were at work whenever a job had to wait."
        if not self.has_waits:
            signs, label = self._named[group].sum(axis=0), "at work"
            text = "No job waited, so there were at least these, and perhaps more."
        elif not self.is_exact:
            text = (
                "That is the number that gives the log's waits best, as jobs also waited beside idle servers."
            )
        with np.errstate(invalid="ignore"):
            means = signs @ np.arange(signs.shape[1]) / signs.sum(axis=1)
        servers = self.servers[group[0]]
        text = f"Up to {servers.max():,}. {text}"
        return FittedInput(
            title, text, np.arange(cycle.slots) * cycle.slot, means, servers, "", label, cycle.ticks(), True
        )


def opening_hours(log: Log, cycle: Cycle, rates: Floats) -> NDArray[np.bool_]:
    """By weekday and slot: whether jobs are expected, or any was there on such a day. `rates` go by group."""
    visits = log.visits
    middles = (np.arange(cycle.turns * cycle.slots) + 0.5) * cycle.slot
    is_about = Level(visits["arrival"], visits["left"]).at(middles).reshape(cycle.turns, -1) > 0
    starts = cycle.count(visits["start"].dropna())
    is_about |= starts > 0
    is_open = np.zeros((7, cycle.slots), bool)
    for group, own in zip(cycle.groups, rates, strict=True):
        turns = cycle.turns_of(group)
        is_open[group] = (own > 0) | is_about[turns].any(axis=0)
        is_early = own.cumsum() == 0
        if (
            starts[turns][:, is_early].sum() < 0.002 * starts.sum()
        ):  # A night's last jobs do not open the next day.
            is_open[np.ix_(group, is_early)] = False
    if (
        not cycle.is_daily and cycle.turns == 1
    ):  # A single run shows too little to tell a pause from a closing.
        is_open[0] = True
    return is_open


def _above(signs: Floats) -> Floats:
    """For each slot and number of servers, by how much the signs of higher numbers lie above it, in all."""
    higher = signs[:, ::-1].cumsum(axis=1)[:, ::-1] - signs
    return np.asarray(higher[:, ::-1].cumsum(axis=1)[:, ::-1])


def _cheapest_steps(costs: Floats, penalty: float) -> Counts:
    """A number for each slot, with the least cost and a penalty for each change."""
    totals = costs.copy()
    for slot in range(1, len(costs)):
        totals[slot] += np.minimum(totals[slot - 1], totals[slot - 1].min() + penalty)
    numbers = np.full(len(costs), totals[-1].argmin())
    for slot in range(len(costs) - 2, -1, -1):
        numbers[slot] = numbers[slot + 1]
        if totals[slot, numbers[slot]] > totals[slot].min() + penalty:
            numbers[slot] = totals[slot].argmin()
    return numbers
