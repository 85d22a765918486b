"""Marginal allocation among the stages at the end of a chain, each simulated by itself at many levels."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..levels.deriving import Aims
from ..params import column
from .task import Task

_LEVELS = 40
_MOST_PERIODS, _FEWEST_PERIODS, _ALL_PERIODS = 100_000, 2_000, 3_000_000
_MOST_SPREADS = 7
_STEP = 1.6  # A price that is e to this power higher buys about a spread more.


class Margins:
    """For each of the stages: some `levels`, and the price of an unfilled unit at which each is the best."""

    def __init__(self, task: Task, is_end: Array) -> None:
        self._task, self._stages = task, np.flatnonzero(is_end)
        curves = task.search.work(self._curves, 0)
        self._levels = [np.array(levels) for levels, _ in curves]
        self._prices = [np.array(prices) for _, prices in curves]

    def family(self, start: Array) -> Callable[[float], Array]:
        """Levels by the logarithm of one price for all. At 0 it is the price that is typical of `start`."""
        curves = list(zip(self._stages, self._levels, self._prices, strict=True))
        typical = np.median([np.interp(start[stage], levels, prices) for stage, levels, prices in curves])

        def levels_at(at: float) -> Array:
            found = start.copy()
            found[self._stages] = [np.interp(typical + _STEP * at, prices, own) for _, own, prices in curves]
            return found

        return levels_at

    def _curves(self) -> list[list[list[float]]]:
        from ..levels.replay import Replays

        task, stock = self._task, self._task.stock
        params, times = stock.params, stock.table("lead_times")
        replays = Replays(stock, stock.arcs, times, params.random_lead_times)
        aims = Aims(stock, times, None, params.random_lead_times, params.demand_distribution)
        periods = int(np.clip(_ALL_PERIODS // len(self._stages), _FEWEST_PERIODS, _MOST_PERIODS))
        time = stock["longest_lead_time"] + stock["order_lead_time"] + column(stock, "review_period", 1) - 1
        highest = stock["flow_mean"] * time + _MOST_SPREADS * stock.spread(time)
        highest += _MOST_SPREADS * stock.variance / np.maximum(stock["flow_mean"], 1e-100)
        held, short = task.rates().T
        cost = task.terms.get("cost_per_period", 0)
        wasted = cost * (column(stock, "waste_cost", 0) + column(stock, "purchase_cost", 0))
        unbought = cost * column(stock, "purchase_cost", 0) * column(stock, "loses_demand", 0)

        curves = []
        for stage in self._stages.tolist():
            demand = stock.history(stage, periods)
            if not len(demand):
                demand = aims.demand(stage, periods)
            replay = replays.of(stage, demand, is_sample=True)
            levels = np.linspace(
                task.low[stage], np.clip(highest[stage], task.low[stage], task.high[stage]), _LEVELS
            )
            levels = _where_it_matters(levels, np.array([replay.means(level)[0] for level in levels[::3]]))
            unfilled, on_hand, owed, waste = np.array([replay.means(level) for level in levels]).T
            spending = held[stage] * on_hand + short[stage] * owed + wasted[stage] * waste
            curves.append(_prices(levels, unfilled, spending - unbought[stage] * unfilled))
        return curves


def _where_it_matters(levels: Array, unfilled: Array) -> Array:
    """As many levels again, between those that fill nothing and all. `unfilled` is at every third level."""
    coarse = levels[::3]
    low = coarse[unfilled >= 0.999 * unfilled[0]].max()
    high = coarse[unfilled <= unfilled[-1] + 1e-5 * unfilled[0]].min()
    if low >= high:
        return levels
    return np.concatenate([levels[:1], np.linspace(low, high, _LEVELS)[int(low == levels[0]) :]])


def _prices(levels: Array, unfilled: Array, spending: Array) -> list[list[float]]:
    """Levels, and the logarithm of what one more filled unit costs there. It rises, along the convex hull."""
    at, middles, prices = 0, [float(levels[0])], []
    while (unfilled[at + 1 :] < unfilled[at]).any():
        gains = unfilled[at] - unfilled[at + 1 :]
        ratios = np.where(gains > 0, (spending[at + 1 :] - spending[at]) / np.maximum(gains, 1e-300), np.inf)
        best = at + 1 + int(ratios.argmin())
        middles.append(float(levels[best] + levels[best - 1]) / 2)
        prices.append(float(np.log(max(ratios.min(), 1e-12))))
        at = best
    if not prices:
        return [middles, [0.0]]
    rising = np.maximum.accumulate([prices[0] - 0.01, *prices, prices[-1] + 1])
    return [[*middles, float(levels[at])], (rising + 1e-9 * np.arange(len(rising))).tolist()]
