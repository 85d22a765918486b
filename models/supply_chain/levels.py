"""Base-stock levels for the stages that have no policy."""

from typing import Any

import numpy as np
from scipy.special import gammaincc, gammainccinv

from .arrays import Array
from .params import Params, column, given


def order_up_to_levels(stages: Any, arcs: Any, history: Any, times: Any, params: Params) -> Array:
    """The levels as given, and derived where a stage has no policy.

    The arguments are rows of the engine's tables: any stages, with the arcs into them and their other rows.
    """
    shortfall = stages["shortfall"]
    if params.service_level is not None:
        shortfall = stages["shortfall_share"] * (1 - params.service_level)
    levels: Array = stages["order_up_to_level"].copy()
    derived = np.isnan(levels)
    for_history = column(stages, "history_level", 0)
    if "replay_periods" in stages and (params.service_level is not None or not params.random_lead_times):
        from .replay import replayed_levels

        replayed = replayed_levels(stages, arcs, history, times, shortfall, params.random_lead_times)
        for_history = given(replayed, for_history)
    levels[derived] = _for_random_demand(stages, derived, shortfall, params) + for_history[derived]
    return levels


def _for_random_demand(stages: Any, chosen: Array, shortfall: Array, params: Params) -> Array:
    mean = stages["random_flow_mean" if "random_flow_mean" in stages else "flow_mean"]
    time = stages["order_lead_time"] + stages["supply_time" if "supply_time" in stages else "lead_time"]
    time_variance = (
        stages["lead_time_variance"] if params.random_lead_times else rounding_variance(stages["lead_time"])
    )
    time_variance = time_variance * column(stages, "own_time_weight", 1)
    time = time + column(stages, "customers_wait", 0)
    review = column(stages, "review_period", 1)[chosen]
    inputs = np.array([mean, stages["flow_variance"], time, time_variance, shortfall])[:, chosen]
    levels = base_stock_levels(*inputs)
    if (periodic := (review > 1) & (inputs[0] > 0)).any():
        levels[periodic] = periodic_levels(review[periodic], *inputs[:, periodic])
    return levels


def base_stock_levels(
    mean: Array, variance: Array, time: Array, time_variance: Array, shortfall: Array
) -> Array:
    """The levels at which at most the share `shortfall` of demand, and of periods, goes short.

    `mean` and `variance` describe a period's demand, `time` and `time_variance` the periods from an
    order to its delivery. What is on order is taken to follow a gamma distribution.
    """
    levels = np.zeros(len(mean))
    stocked = mean * time > 0
    mean, variance, time, time_variance, shortfall = (
        values[stocked] for values in (mean, variance, time, time_variance, shortfall)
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
    levels[stocked] = scale * np.maximum(quantile, fill_level)
    return levels


def periodic_levels(
    review: Array, mean: Array, variance: Array, time: Array, time_variance: Array, shortfall: Array
) -> Array:
    """The levels that leave the share `shortfall` of demand unfilled, with an order every `review` periods.

    What goes short between two deliveries is the backorder before the second, less that after the first.
    """
    crossing = np.minimum.reduce([time_variance, time * review, np.sqrt(time_variance / 3) * review])

    def backorder(level: Array, periods: Array) -> Array:
        on_order = np.maximum(mean * periods, 1e-300)
        scale = np.maximum((variance * periods + mean**2 * crossing) / on_order, 1e-12 * on_order)
        shape, x = on_order / scale, level / scale
        return np.asarray(on_order * gammaincc(shape + 1, x) - level * gammaincc(shape, x))

    last, first = time + review - 1, np.maximum(time - 1, 0)
    low = np.zeros(len(mean))
    high = mean * last + 50 * (np.sqrt(variance * last + mean**2 * crossing) + variance / mean)
    for _ in range(50):
        level = (low + high) / 2
        unfilled = backorder(level, last) - np.where(first > 0, backorder(level, np.maximum(first, 1e-9)), 0)
        is_enough = unfilled <= shortfall * mean * review
        low, high = np.where(is_enough, low, level), np.where(is_enough, level, high)
    return np.asarray(high)


def rounding_variance(time: Array) -> Array:
    """The variance of a fixed time that is rounded at random to whole periods."""
    return np.asarray(time % 1 * (1 - time % 1))
