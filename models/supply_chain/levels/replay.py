"""The smallest level with which a stage meets its target when its history is replayed.

A formula that knows only a mean and a variance cannot see a season or a run of large orders. So the stage
is replayed by itself, with suppliers that are never short, and its level is found by bisection.
"""

# mypy: disable-error-code="untyped-decorator"

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernel.compiling import inlined, period_kernel
from ..kernel.lots import gap, round_to_lots
from ..kernel.perishing import throw_away, would_expire
from ..kernel.records import STAGE_WITH_RULES
from ..params import column, given

REPLAYS = 7  # Where one replay differs from the next, a run of any number up to this must meet the target.
RANDOM_REPLAYS = 12  # With random lead times, the mean of at least this many must,
STANDARD_ERRORS = 2  # and by this margin.
REVIEWS_A_REPLAY = 8  # A shorter history is replayed several times over.

COLUMNS = {"demand": ("history_rows", "history_periods"), "past": ("past_rows", "past_periods")}
"""For each table that holds a history, the stages' columns with their number of rows and its length."""

_RULES = {
    "review_period": 1,
    "order_minimum": 0,
    "order_multiple": 0,
    "order_capacity": np.inf,
    "production_capacity": np.inf,
    "loses_demand": 0,
}


class Replays:
    """Sets up any one of some stages by itself."""

    def __init__(self, stages: Any, arcs: Any, times: Any, random_lead_times: bool) -> None:
        self._stages, self._times, self._is_random = stages, times, random_lead_times
        self._rules = np.zeros(len(stages["number"]), STAGE_WITH_RULES)
        for name, default in _RULES.items():
            self._rules[name] = column(stages, name, default)
        self._rules["shelf_slots"] = column(stages, "shelf_life", 0)
        self._time_ends, self._links = np.cumsum(stages["times_rows"]), _links(stages, arcs)

    def levels(self, name: str, history: Any, shortfall: Array, is_chosen: Array) -> Array:
        """For the rows of the table `name`. NaN for a stage that is not chosen, or has no `replay_periods`.

        No level depends on the other stages.
        """
        counts, lengths = (self._stages[title] for title in COLUMNS[name])
        levels, ends = np.full(len(shortfall), np.nan), np.cumsum(counts)
        for index in np.flatnonzero(is_chosen & (self._stages["replay_periods"] > 0)).tolist():
            rows = slice(ends[index] - counts[index], ends[index])
            demand = np.zeros(lengths[index])
            demand[history["period"][rows]] = history["quantity"][rows]
            levels[index] = self.of(index, demand, is_sample=False).smallest_level(shortfall[index])
        return levels

    def of(self, index: int, demand: Array, is_sample: bool) -> "_Replay":
        """A sample of random demand is long, and is run through once."""
        stages, end = self._stages, self._time_ends[index]
        rows, sd = slice(0), 0.0
        if self._is_random:
            rows, sd = slice(end - stages["times_rows"][index], end), stages["lead_time_sd"][index]
        listed = self._times["lead_time"][rows], self._times["cumulative"][rows]
        draw = _lead_times(stages["lead_time"][index], sd, *listed)
        random_periods = None
        if not is_sample:
            random_periods = stages["replay_periods"][index]
        timing = stages["order_lead_time"][index], draw, random_periods
        return _Replay(self._rules[index : index + 1], demand, *timing, *self._links(index))


def _links(stages: Any, arcs: Any) -> Callable[[int], tuple[Array, Array]]:
    """For a stage: the ways by which its orders come, as lead times (NaN for its own) and their shares."""
    by_customer = np.argsort(arcs["customer"], kind="stable")
    customers = arcs["customer"][by_customer]
    first, end = np.searchsorted(customers, [stages["number"], stages["number"] + 1])
    times, shares = column(arcs, "lead_time", np.nan), column(arcs, "share", 1)

    def links(index: int) -> tuple[Array, Array]:
        own = by_customer[first[index] : end[index]]
        own = own[shares[own] > 0]
        return (times[own], shares[own]) if len(own) else (np.array([np.nan]), np.ones(1))

    return links


def _lead_times(mean: float, sd: float, values: Array, cumulative: Array) -> Callable[[int], Array] | int:
    """A whole number if the time is fixed, and otherwise a function that draws so many."""
    varies = sd > 1e-9 * mean
    if not (varies or mean % 1 or len(values)):
        return int(mean)

    def draw(count: int) -> Array:
        rng = np.random.default_rng(0)
        if len(values):
            times = values[np.searchsorted(cumulative[:-1], rng.random(count))]
        else:
            times = rng.gamma((mean / sd) ** 2, sd**2 / mean, count) if varies else np.full(count, mean)
        return np.asarray(times + rng.random(count)).astype(np.int64)

    return draw


def _drawn(time: Callable[[int], Array] | int, count: int) -> Array:
    if callable(time):
        return time(count)
    return np.full(count, time)


class _Replay:
    """One stage with its history, and the lead times of all the periods for which it is replayed."""

    def __init__(
        self,
        rules: Array,
        demand: Array,
        order_time: int,
        own_time: Callable[[int], Array] | int,
        random_periods: int | None,
        times: Array,
        shares: Array,
    ) -> None:
        self.rules, self.demand, self.order_time = rules, demand, int(order_time)
        review = int(rules["review_period"][0])
        self.is_random = callable(own_time) and bool(np.isnan(times).any())
        self.span = count = len(demand)
        if review > 1:
            self.span *= math.ceil(REVIEWS_A_REPLAY * review / len(demand))
        if random_periods is not None:
            count = max(RANDOM_REPLAYS * self.span, random_periods)
        if not self.is_random:
            count = 1
        own = _drawn(own_time, count)
        self.times = given(times[None, :], own[:, None].astype(float)).astype(np.int64)
        self.is_instant, self.shares = (self.times == 0).any(axis=1), shares.astype(float)
        if shares.sum() > 1 + 1e-9:  # An assembly waits for its last part.
            self.times, self.shares = self.times.max(axis=1, keepdims=True), np.ones(1)
        self.reach = int(self.times.max()) + self.order_time + review
        self.lead_in = math.ceil(self.reach / self.span)
        is_steady = not rules["shelf_slots"][0] and all(rules[name][0] == _RULES[name] for name in _RULES)
        self.replays = REPLAYS
        if self.is_random:
            self.replays = math.ceil(count / self.span)
        elif is_steady:
            self.replays = 1

    def means(self, level: float) -> Array:
        """A period's units in one run: unfilled, on hand, owed or lost, and thrown away."""
        unfilled, totals = self._run(level, 1)
        return np.asarray(np.concatenate([unfilled, totals]) / self.span)

    def unfilled_share(self, level: float) -> float:
        """In one run through the demand."""
        return float(self.means(level)[0] / max(self.demand.mean(), 1e-300))

    def smallest_level(self, shortfall: float) -> float:
        """Whole if the history is. If no level will do, as a limit is in the way, it covers the peak."""
        total = self.demand.sum()
        peak = float(math.ceil(largest_sum(self.demand, self.reach)))
        low, high = 0.0, peak
        if self._meets(low, shortfall):
            return low
        while not self._meets(high, shortfall):
            if high > peak + total:
                return peak
            low, high = high, 2 * high
        is_whole = not (self.demand % 1).any()
        while high - low > max(is_whole, 1e-4 * high):
            level = (low + high) // 2 if is_whole else (low + high) / 2
            low, high = (low, level) if self._meets(level, shortfall) else (level, high)
        return high

    def _run(self, level: float, replays: int) -> tuple[Array, Array]:
        unfilled = np.zeros(replays)
        due, shelf = np.zeros(self.reach + 1), np.zeros(self.rules["shelf_slots"][0])
        timing = self.span, self.order_time, self.times, self.is_instant, self.shares
        totals = _replay(float(level), self.rules.copy(), self.demand, *timing, due, shelf, unfilled)
        return unfilled, np.array(totals)

    def _meets(self, level: float, shortfall: float) -> bool:
        unfilled, _ = self._run(level, self.lead_in + self.replays)
        allowed = shortfall * self.demand.sum() * (self.span // len(self.demand)) * (1 + 1e-12)
        settled = unfilled[self.lead_in :]
        if not self.is_random:  # With a warm-up or without.
            return all(
                (np.cumsum(each) <= allowed * np.arange(1, len(each) + 1)).all()
                for each in (settled, unfilled)
            )
        return bool(settled.mean() + STANDARD_ERRORS * settled.std() / math.sqrt(len(settled)) <= allowed)


def largest_sum(series: Array, periods: int) -> float:
    """The most that a repeating series adds up to in so many periods in a row."""
    repeats, rest = divmod(periods, len(series))
    sums = np.concatenate([[0], np.cumsum(np.concatenate([series, series[:rest]]))])
    return float(repeats * series.sum() + (sums[rest:] - sums[: len(sums) - rest]).max())


@period_kernel
def _replay(
    level: float,
    rules: Array,
    history: Array,
    span: int,
    order_time: int,
    times: Array,
    is_instant: Array,
    shares: Array,
    due: Array,
    shelf: Array,
    unfilled: Array,
) -> tuple[float, float, float]:
    """Adds up the demand that is not filled at once, for each `span` periods.

    Returns the sums over all periods of the units on hand, of those owed or lost, and of the waste.
    """
    stage = rules[0]
    stage.on_hand = position = level
    if len(shelf):
        stage.shelf_total = shelf[0] = level
    owed = raw = all_on_hand = all_owed = all_waste = 0.0
    now = past = drawn = until_review = 0
    for replay in range(len(unfilled)):
        for period in range(replay * span, (replay + 1) * span):
            demand = history[past]
            owed += demand
            position -= demand
            if until_review == 0:
                made = min(raw + due[now], stage.production_capacity)
                left = stage.on_hand + made - owed
                seen = position
                if stage.loses_demand and left < 0 and not is_instant[drawn]:
                    seen -= left
                if len(shelf) and left > 0:
                    seen -= would_expire(period, stage, made, left, shelf)
                order = round_to_lots(stage, gap(level, seen))
                position += order
                for link in range(len(shares)):
                    arrival = now + order_time + times[drawn, link]
                    due[arrival - len(due) if arrival >= len(due) else arrival] += order * shares[link]
                until_review = int(stage.review_period)

            raw += due[now]
            due[now] = 0.0
            made = min(raw, stage.production_capacity)
            raw -= made
            left = stage.on_hand + made - owed
            stage.on_hand, owed = max(left, 0.0), max(-left, 0.0)
            unfilled[replay] += min(owed, demand)
            all_owed += owed
            if stage.loses_demand:
                position, owed = position + owed, 0.0
            if len(shelf):
                waste = throw_away(period, stage, made, shelf)
                position -= waste
                all_waste += waste
            all_on_hand += stage.on_hand

            until_review -= 1
            now, past, drawn = _next(now, len(due)), _next(past, len(history)), _next(drawn, len(times))
    return all_on_hand, all_owed, all_waste


@inlined
def _next(index: int, length: int) -> int:
    if index + 1 < length:
        return index + 1
    return 0
