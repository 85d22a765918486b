"""When jobs enter: rates in as many steps as the data supports, batches, and each day's own volume."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from disco_core.scenario import FittedInput, Log

from ..choices import DEFAULT_CLASS
from ..traffic import Floats
from .cycles import DAY_NAMES, Cycle, days_text
from .distributions import estimate, short
from .draft import Draft, factor
from .replication import Replication

_STEP_PENALTY = 5.0
"""The gain in log-likelihood that a further step must bring.

Chance alone gives it in about one log of ten.
"""
_FEW_JOBS = 20
_REGULAR, _BURSTY = 0.75, 1.5
"""Gaps whose squared coefficient of variation lies between these are taken for Poisson's, where it is 1."""


class Stream(NamedTuple):
    """The jobs of one class that enter at one station. Those that come together have one of the `epochs`."""

    station: str
    kind: str
    epochs: Floats
    sizes: Floats


class Arrivals:
    """`rates` has the jobs that are expected in each slot, by group of weekdays."""

    def __init__(self, log: Log, cycle: Cycle, entries: pd.DataFrame) -> None:
        self._log, self._cycle = log, cycle
        self._supplied = _supplied_stations(log, entries)
        self._initial = entries.iloc[:0]
        self._runs = 1
        if log.run_length:
            self._runs = cycle.turns
        if not cycle.is_daily:
            is_initial = entries["arrival"] % (log.run_length or math.inf) == 0
            is_initial &= ~entries["station"].isin(self._supplied)
            if is_initial.sum() > self._runs or is_initial.all():
                self._initial, entries = entries[is_initial], entries[~is_initial]
        self._streams = [
            self._stream(str(station), str(kind), np.sort(own.to_numpy()))
            for (station, kind), own in entries.groupby(["station", "class"], observed=True)["arrival"]
        ]
        self._counts = [cycle.count(stream.epochs) * cycle.is_seen for stream in self._streams]
        self._rates = np.array([self._rates_on(group) for group in cycle.groups])
        """Of batches, by group, stream and slot."""
        sizes = np.array([stream.sizes.mean() for stream in self._streams])
        self.rates = np.einsum("gsk,s->gk", self._rates, sizes)
        self.variation, self._freedom, chance = cycle.variation(cycle.groups)
        # Batches make a turn's volume vary too, and the model has those already.
        extra = sum((stream.sizes**2 - stream.sizes).sum() for stream in self._streams) / max(len(entries), 1)
        self.variation = math.sqrt(max(self.variation**2 - extra * cycle.turns / max(len(entries), 1), 0))
        if chance > 0.02 or self.variation < 0.01:
            self.variation = 0.0

    def write(self, draft: Draft, replication: Replication) -> None:
        """Adds the table `arrivals`, with its errors and its pictures."""
        cycle = self._cycle
        by_weekday = replication.days > 1 and len(cycle.groups) > 1
        is_week = replication.days == 7 and not replication.is_whole_log
        by_weekday |= is_week and bool(self.variation)
        rows = [
            {"station": station, "class": kind, "time": 0, "batch": str(round(len(own) / self._runs) or 1)}
            for (station, kind), own in self._initial.groupby(["station", "class"], observed=True)
        ]
        for number in range(len(self._streams)):
            rows += self._rows(number, replication, by_weekday)
        if {row["class"] for row in rows} == {DEFAULT_CLASS}:
            rows = [{column: cell for column, cell in row.items() if column != "class"} for row in rows]
        draft.rows["arrivals"] = rows
        rows = [row for row in rows if row["station"] not in self._supplied]
        for column in sorted({"rate", "interarrival"} & {column for row in rows for column in row}):
            self._note_errors(draft, [row for row in rows if column in row], column, replication)
        draft.inputs += [
            self._picture(at) for at, group in enumerate(cycle.groups) if group in cycle.open_groups()
        ]
        for station in self._supplied:
            text = "Jobs never waited there, and each came as a server was free. So the supply is unlimited."
            draft.inputs.append(FittedInput(f"Arrivals at {station}", text))
        if self._freedom > 1:
            draft.inputs.append(self._picture_of_volumes())

    def _stream(self, station: str, kind: str, epochs: Floats) -> Stream:
        """Jobs come in batches if far more of them share an epoch than the clock's steps explain."""
        distinct, sizes = np.unique(epochs, return_counts=True)
        crowd = self._cycle.count(epochs)[self._cycle.place(epochs)] - 1
        others = crowd * self._log.resolution / self._cycle.slot + 1e-12
        by_chance = np.sum(1 + np.expm1(-others) / others)
        if len(epochs) - len(distinct) > 1.5 * by_chance + 0.03 * len(epochs) + 3:
            return Stream(station, kind, distinct, sizes.astype(float))
        return Stream(station, kind, epochs, np.ones(len(epochs)))

    def _rates_on(self, group: list[int]) -> Floats:
        """A stream has its share of the whole course, unless its own is clearly another."""
        cycle = self._cycle
        turns = cycle.turns_of(group)
        exposure = cycle.is_seen[turns].sum(axis=0).astype(float)
        if not self._streams:
            return np.zeros((0, cycle.slots))
        by_turn = sum(counts[turns] for counts in self._counts)
        total, dispersion = np.sum(by_turn, axis=0), _dispersion(np.asarray(by_turn))
        dispersion = max(dispersion, math.sqrt(dispersion * cycle.dispersion(group)))
        course = _steps(total, exposure, dispersion)
        rates = []
        for counts in (each[turns].sum(axis=0) for each in self._counts):
            shared = course * counts.sum() / max(total.sum(), 1)
            own = _steps(counts, exposure, dispersion)
            gain = (xlogy(counts, own) - xlogy(counts, shared)).sum() / dispersion
            if gain > _STEP_PENALTY * (1 + np.count_nonzero(np.diff(own)) / 2):
                rates.append(own)
            elif counts.sum() < min(_FEW_JOBS, total.sum() / 10):  # A row for each step would say too much.
                is_busy = course > course.mean() / 5
                rates.append(is_busy * counts.sum() / max(exposure[is_busy].sum(), 1))
            else:
                rates.append(shared)
        return np.array(rates)

    def _rows(self, number: int, replication: Replication, by_weekday: bool) -> list[dict[str, Any]]:
        cycle, stream = self._cycle, self._streams[number]
        if stream.station in self._supplied:
            return [{"station": stream.station, "class": stream.kind, "rate": "unlimited"}]
        steps, counts = [], []
        for group, rates in zip(cycle.groups, self._rates[:, number], strict=True):
            for first, last in stretches(rates):
                if rates[first] > 0:
                    steps.append((group, first, last))
                    counts.append(rates[first] * (last - first))
        spread = self._spread_of_gaps(number)
        rows = []
        for (_, first, last), count, periods in zip(
            steps, counts, replication.period_rows(steps, by_weekday), strict=True
        ):
            length = (last - first) * cycle.slot
            if spread is None:
                flow = {"rate": short(count / length)}
            elif periods == [{}]:
                flow = {"interarrival": estimate(self._gaps(stream), self._log.resolution).cell}
            else:
                # Each period starts with a new gap, which gains or loses a part of an arrival.
                mean = length / max(count + (1 - spread**2) / 2, count / 2)
                flow = {"interarrival": f"gamma(mean={short(mean)}, sd={short(mean * spread)})"}
            if stream.sizes.max() > 1:
                flow["batch"] = counts_cell(stream.sizes)
            rows += [
                {"station": stream.station, "class": stream.kind, **period, **flow} for period in periods
            ]
        return sorted(rows, key=lambda row: DAY_NAMES.index(row.get("weekday", "Mon")))

    def _gaps(self, stream: Stream) -> Floats:
        turns, _ = self._cycle.place(stream.epochs)
        return np.asarray(np.diff(stream.epochs)[np.diff(turns) == 0])

    def _spread_of_gaps(self, number: int) -> float | None:
        """The coefficient of variation of the gaps, at a steady rate; None if they are as Poisson's."""
        cycle, stream = self._cycle, self._streams[number]
        rates = np.zeros(cycle.counts.shape)
        for group, own in zip(cycle.groups, self._rates[:, number], strict=True):
            rates[cycle.turns_of(group)] = own
        expected = np.interp(
            stream.epochs / cycle.slot, np.arange(rates.size + 1), np.append(0, rates.cumsum())
        )
        gaps = np.diff(expected)[np.diff(cycle.place(stream.epochs)[0]) == 0]
        if len(gaps) < 30 or rates.max() * self._log.resolution > 0.5 * cycle.slot or not gaps.any():
            return None
        square, error = gaps.var() / gaps.mean() ** 2, 2 / math.sqrt(len(gaps))
        is_bursty = square > max(_BURSTY, 1 + 5 * error) and not cycle.is_daily
        if is_bursty or square < min(_REGULAR, 1 - 2.5 * error):
            return math.sqrt(square)
        return None

    def _note_errors(
        self, draft: Draft, rows: list[dict[str, Any]], column: str, replication: Replication
    ) -> None:
        if self.variation:
            # From a few days, the next one is less sure than their own deviation says.
            deviation = self.variation * math.sqrt(max(self._freedom, 4) / (max(self._freedom, 4) - 2))
            selectors = ["*"]
            if replication.days == 7 and not replication.is_whole_log:
                selectors = [f"[weekday={day}]" for day in dict.fromkeys(row["weekday"] for row in rows)]
            else:  # One factor stands for the mean of all the days of a replication.
                deviation /= math.sqrt(replication.days)
            draft.varying |= {
                f"arrivals.{each}.{column}": factor(deviation) | {"varies": True} for each in selectors
            }
        days = max(int((self._cycle.is_whole & self._cycle.counts.any(axis=1)).sum()), 1)
        for station in dict.fromkeys(row["station"] for row in rows):
            own = [at for at, stream in enumerate(self._streams) if stream.station == station]
            count = sum(len(self._streams[at].epochs) for at in own)
            spread = 1.0
            if column == "interarrival":
                spread = max(self._spread_of_gaps(at) or 0 for at in own)
            error = math.sqrt(spread**2 / count + self.variation**2 / days)
            draft.note_error(f"arrivals.{station}.{column}", error, 2 * count)

    def _picture(self, at: int) -> FittedInput:
        cycle = self._cycle
        group, turns = cycle.groups[at], cycle.turns_of(cycle.groups[at])
        seen = (cycle.counts * cycle.is_seen)[turns].sum(axis=0) / np.maximum(
            cycle.is_seen[turns].sum(axis=0), 1
        )
        title, unit, scale = "Arrivals", "in a unit of time", 1 / cycle.slot
        if cycle.is_daily:
            unit, scale = "an hour", cycle.slots / 24
        if len(cycle.groups) > 1:
            title += f" on {days_text(group)}"
        steps = sum(self.rates[at, first] > 0 for first, _ in stretches(self.rates[at]))
        text = f"{seen.sum():,.4g} jobs in a {cycle.turn_name}, at a steady rate."
        if steps > 1:
            text = f"{seen.sum():,.4g} jobs in a {cycle.turn_name}, at a rate that has {steps} steps."
        x = np.arange(cycle.slots) * cycle.slot
        return FittedInput(
            title, text, x, seen * scale, self.rates[at] * scale, "", f"jobs {unit}", cycle.ticks(), True
        )

    def _picture_of_volumes(self) -> FittedInput:
        """The volumes of the busiest group of days, in order, beside those that the model expects."""
        cycle = self._cycle
        totals = np.sort(cycle.counts[cycle.turns_of(cycle.groups[0]) & cycle.is_whole].sum(axis=1))
        mean, shares = totals.mean(), (np.arange(len(totals)) + 0.5) / len(totals)
        deviation = math.sqrt(mean + (self.variation * mean) ** 2)
        seen = totals.std(ddof=len(totals) > 1)
        text = (
            f"It is {mean:,.0f} on average, with a deviation of {seen:,.0f}. Arrivals at a fixed rate would "
            f"have one of {math.sqrt(mean):,.0f}."
        )
        if self.variation:
            text += f" So each has its own factor on the rates, which varies by {self.variation:.0%}."
        title = f"A {cycle.turn_name}'s volume"
        expected = np.maximum(stats.norm.ppf(shares, mean, deviation), 0)
        return FittedInput(title, text, 100 * shares, totals, expected, "% that had fewer", "jobs")


def _supplied_stations(log: Log, entries: pd.DataFrame) -> list[str]:
    """Those at which one class enters, each job at the very moment at which a server comes free."""
    supplied = []
    for station, own in entries.groupby("station", observed=True):
        freed = log.visits["freed"][log.visits["station"] == station]
        is_drawn = own["arrival"].isin(freed) & (own["start"] == own["arrival"])
        is_coarse = 5 * log.resolution * len(own) > own["arrival"].max() - own["arrival"].min()
        if len(own) >= 30 and own["class"].nunique() == 1 and is_drawn.mean() > 0.9 and not is_coarse:
            supplied.append(str(station))
    return supplied


def stretches(values: Floats) -> list[tuple[int, int]]:
    """From and until which place the values stay the same."""
    return list(pairwise([0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]))


def counts_cell(numbers: Floats) -> str:
    """The distribution of some whole numbers."""
    values, counts = np.unique(numbers.astype(np.int64), return_counts=True)
    if len(values) == 1:
        return str(values[0])
    return f"empirical({', '.join(map('{}: {}'.format, values, counts))})"


def _dispersion(counts: Floats) -> float:
    """How many times more than Poisson's the counts vary from one slot to the next.

    True steps count little.
    """
    sums = counts[:, 1:] + counts[:, :-1]
    if not sums.any():
        return 1.0
    return max(float(np.minimum(np.diff(counts)[sums > 0] ** 2 / sums[sums > 0], 12).mean()), 1.0)


def _steps(counts: Floats, exposure: Floats, dispersion: float) -> Floats:
    """The rate in each slot, in the steps with the highest likelihood less a penalty for each."""
    total, time = np.append(0, counts.cumsum()), np.append(0, exposure.cumsum())
    best, begins = np.zeros(len(total)), np.zeros(len(total), np.int64)
    for end in range(1, len(total)):
        count, length = total[end] - total[:end], np.maximum(time[end] - time[:end], 1e-9)
        scores = best[:end] + xlogy(count, count / length) / dispersion - _STEP_PENALTY
        begins[end], best[end] = scores.argmax(), scores.max()
    rates, end = np.zeros(len(counts)), len(counts)
    while end:
        begin = int(begins[end])
        rates[begin:end] = (total[end] - total[begin]) / max(time[end] - time[begin], 1e-9)
        end = begin
    return rates
