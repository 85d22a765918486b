"""Each stage's level, by the method that suits it.

A stage at the end of the chain just meets its target: by a formula, by a short simulation where it has rules
that no formula follows, or by replaying its history. A stage that supplies others is seldom short.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammainccinv

from ..arrays import Array
from ..chain import Chain, Columns
from ..params import Params, column, given, has_rules
from .fill import Stockpoints, rounding_variance
from .overtaking import open_order_counts
from .sampling import sample_periods, sampled_demand, sampled_level

MARGIN, MOST_MARGIN = 0.05, 0.005
"""No method is exact, so a stage at the end leaves this share of its allowed shortfall unused, up to that."""
LONG_RUN, MOST_MISSED = 36_500, 0.02
"""In a run of so many periods, chance should seldom leave a stage more than this below its target."""


def order_up_to_levels(stages: Any, arcs: Any, table: Callable[[str], Any], params: Params) -> Array:
    """The levels as given, and derived where a stage has no policy.

    The arguments are rows of the engine's tables: any stages, the arcs into them, and their rows by table.
    """
    levels: Array = stages["order_up_to_level"].copy()
    is_derived = np.isnan(levels)
    if not is_derived.any():
        return levels
    times = table("lead_times")
    aims = Aims(stages, times, params.service_level, params.random_lead_times, params.demand_distribution)
    sampled = column(stages, "sampled_level", np.nan)
    if not aims.are_prepared:
        sampled = aims.sampled_levels(arcs, column(stages, "sample_periods", 0))
    for_chance = given(sampled, aims.formula_levels(is_derived & np.isnan(sampled)))
    return np.where(is_derived, for_chance + _for_histories(stages, arcs, table, params, aims), levels)


def _for_histories(
    stages: Any, arcs: Any, table: Callable[[str], Any], params: Params, aims: "Aims"
) -> Array:
    """The part of each level that is for a history: the one that the run takes its demand from."""
    levels = column(stages, "history_level", 0)
    if "replay_periods" not in stages:
        return levels
    draws_past = np.zeros(len(levels), bool)
    if "past_level" in stages:
        draws_past = params.demand_kinds(stages) == "resampled"
        if params.demand_distribution == "history":
            levels = stages["past_level"]
    is_unprepared = ~draws_past & (not aims.are_prepared)
    for name, is_chosen in (("demand", is_unprepared), ("past", draws_past)):
        if is_chosen.any():
            from .replay import Replays

            replays = Replays(stages, arcs, table("lead_times"), params.random_lead_times)
            levels = given(replays.levels(name, table(name), aims.shortfall, is_chosen), levels)
    return levels


def prepared_levels(chain: Chain, tables: dict[str, Columns]) -> Columns:
    """Columns with the levels that take a simulation, for the default params. A scenario keeps them."""
    stages, columns = tables["stages"], {}
    if "random_flow_mean" in stages:
        from .histories import history_levels

        columns = history_levels(chain, tables)
    if has_rules(stages):
        aims = Aims(stages, tables["lead_times"], None, True, "gamma")
        periods = sample_periods(stages, aims.is_end & np.isnan(stages["order_up_to_level"]))
        if periods.any():
            columns["sample_periods"] = periods
            columns["sampled_level"] = aims.sampled_levels(tables["arcs"], periods)
    return columns


def is_rare(stages: Any, shortfall: Array) -> Array:
    """Whether demand comes in so few lumps that a level must allow for bad luck."""
    return np.asarray(_with_bad_luck(stages, shortfall) < _with_margin(shortfall))


def _with_margin(shortfall: Array) -> Array:
    return np.asarray(shortfall - np.minimum(MARGIN * shortfall, MOST_MARGIN))


def _with_bad_luck(stages: Any, shortfall: Array) -> Array:
    """The shortfall that, with three standard errors of a long run, is `MOST_MISSED` above the allowed one.

    A low target may be missed by a quarter of its shortfall.
    For rare lumps of a gamma, that error is the root of 1.6 × shortfall × variance / mean² / periods.
    """
    relative_variance = (
        column(stages, "outside_variance", 0) / np.maximum(stages["outside_mean"], 1e-100) ** 2
    )
    half = 1.5 * np.sqrt(1.6 * relative_variance / LONG_RUN)
    return np.asarray((np.sqrt(half**2 + shortfall + np.maximum(MOST_MISSED, shortfall / 4)) - half) ** 2)


class Aims:
    """The stages' random demand and lead times, and what they may leave short."""

    def __init__(
        self, stages: Any, times: Any, service_level: float | None, has_random_times: bool, default: str
    ) -> None:
        self._stages, self._times, self._has_random_times = stages, times, has_random_times
        self.are_prepared = service_level is None and has_random_times and default != "normal"
        self.shortfall, delay_chance = stages["shortfall"], column(stages, "delay_chance", 0)
        if service_level is not None:
            self.shortfall = stages["shortfall_share"] * (1 - service_level)
            delay_chance = column(stages, "delay_share", 0) * (1 - service_level)

        mean = given(column(stages, "random_flow_mean", np.nan), stages["flow_mean"])
        self.is_end = (stages["outlets"] == 0) & (mean > 0)
        own_variance = given(column(stages, "outside_variance", np.nan), stages["flow_variance"])
        time = given(column(stages, "supply_time", np.nan), stages["lead_time"])
        time_variance = rounding_variance(stages["lead_time"])
        if has_random_times:
            time_variance = stages["lead_time_variance"]
        kind = np.where(stages["demand_distribution"] == "default", default, stages["demand_distribution"])
        review, own_weight = column(stages, "review_period", 1), column(stages, "own_time_weight", 1)
        has_one_time = (review == 1) & (own_weight == 1) & (time == stages["lead_time"]) & has_random_times
        self._points = Stockpoints(
            mean=mean,
            variance=np.where(self.is_end, own_variance, stages["flow_variance"]),
            is_poisson=self.is_end & (kind == "poisson"),
            is_normal=self.is_end & (kind == "normal"),
            review=review,
            time=time + stages["order_lead_time"] + column(stages, "customers_wait", 0),
            time_variance=time_variance * own_weight,
            delay_chance=np.where(self.is_end, np.minimum(delay_chance, self.shortfall / 2), 0),
            delay_periods=np.where(self.is_end, column(stages, "delay_periods", 0), 0),
            order_time=stages["order_lead_time"],
            counts=open_order_counts(stages, times, self.is_end & has_one_time),
        )
        at_the_end = np.minimum(_with_margin(self.shortfall), _with_bad_luck(stages, self.shortfall))
        self._aim = np.where(self.is_end, at_the_end, self.shortfall)

    def formula_levels(self, chosen: Array) -> Array:
        """0 for the stages that are not chosen."""
        points, levels = self._points, np.zeros(len(chosen))
        is_instant = (points.time == 0) & (points.review == 1)
        by_fill = chosen & (points.mean > 0) & (self.is_end | (points.review > 1)) & ~is_instant
        levels[by_fill] = self._points.some(by_fill).levels(self._aim[by_fill])
        rest = chosen & ~by_fill
        third_moment = column(self._stages, "flow_third_moment", 0)
        inputs = points.mean, points.variance, third_moment, points.time, points.time_variance, self._aim
        levels[rest] = base_stock_levels(*(values[rest] for values in inputs))
        return levels

    def demand(self, stage: int, periods: int) -> Array:
        """A sample of the stage's random demand."""
        return sampled_demand(self._points, stage, periods)

    def sampled_levels(self, arcs: Any, periods: Array) -> Array:
        """NaN for a stage with no periods to simulate. No level depends on the other stages."""
        levels, chosen = np.full(len(periods), np.nan), periods > 0
        if not chosen.any():
            return levels
        from .replay import Replays

        points, guesses = self._points.some(chosen), self.formula_levels(chosen)[chosen]
        # The simulated suppliers are never short, so the stage may use only what their delays leave.
        delayed = points.unfilled(guesses) - points.unfilled_if_on_time(guesses)
        aims = self._aim[chosen] - np.minimum(delayed, self._aim[chosen] / 2)
        replays = Replays(self._stages, arcs, self._times, self._has_random_times)
        for at, index in enumerate(np.flatnonzero(chosen).tolist()):
            replay = replays.of(index, self.demand(index, int(periods[index])), is_sample=True)
            deviation = max(np.sqrt(points.variance[at]), points.mean[at] / 4)
            levels[index] = sampled_level(replay, aims[at], guesses[at], deviation)
        return levels


def base_stock_levels(
    mean: Array, variance: Array, third_moment: Array, time: Array, time_variance: Array, shortfall: Array
) -> Array:
    """The levels at which at most the share `shortfall` of demand, and of periods, goes short.

    The three moments describe a period's demand, `time` and `time_variance` the periods from an
    order to its delivery. What is on order is taken to follow a gamma distribution.
    """
    levels = np.zeros(len(mean))
    stocked = mean * time > 0
    mean, variance, third_moment, time, time_variance, shortfall = (
        values[stocked] for values in (mean, variance, third_moment, time, time_variance, shortfall)
    )
    # Shipments that overtake each other even out, so the number of open orders varies less than the
    # lead time does. The bound is that of Bradley and Robinson (2005).
    open_orders_variance = np.minimum.reduce([time_variance, time, np.sqrt(time_variance / 3)])
    on_order = mean * time
    scale = np.maximum((variance * time + mean**2 * open_orders_variance) / on_order, 1e-12 * on_order)
    shape = on_order / scale
    shortfall = np.clip(shortfall, 1e-12, 1)
    quantile = gammainccinv(shape, shortfall)

    # Lumpy demand goes short in few periods, but in the large ones. A unit is filled if the level covers
    # the demand ahead of it. On average that is all but half a period of what is on order, plus part of
    # the unit's own lump, which in units of the scale has a mean of 1/2 and a variance of 5/12.
    last = np.minimum(time, 1)
    earlier = shape - mean * last / (2 * scale)
    ahead, spread = earlier + 1 / 2, earlier + 5 / 12
    fill_level = spread / ahead * gammainccinv(ahead**2 / spread, np.minimum(shortfall / last, 1))

    # Rare lumps among steady demand make a longer tail than two moments show. A shifted gamma fits three.
    tail = np.maximum(third_moment * time / (2 * scale * on_order), scale)
    in_tail = scale * on_order / tail
    tail_level = on_order - in_tail + tail * gammainccinv(in_tail / tail, shortfall)
    levels[stocked] = np.maximum(scale * np.maximum(quantile, fill_level), tail_level)
    return levels
