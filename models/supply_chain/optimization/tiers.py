"""Trading stock between whole tiers, by the engine's own replications. This serves any chain."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..params import column
from .task import Service, Task
from .tuning import LEAST_SLOPE

_NUDGE = 0.25  # Of a spread, to see a slope.
_ROUNDS = 24
_FIRST_STRIDE = -0.5
_SMALLEST_STRIDE = 0.1


class Replications:
    """A `Gauge`. Its slopes are differences, on the same random numbers."""

    def __init__(self, task: Task) -> None:
        stock, self._task = task.stock, task
        periods = stock["lead_time"] + stock["order_lead_time"] + column(stock, "review_period", 1) - 1
        self.spread = np.maximum(stock.spread(periods), 1e-9)
        self.price = 0.0
        """What a spread more at every seller adds to the objective. Below 0, more than the targets pays."""

    def measure(self, levels: Array, share: float) -> Service:
        return self.compare(levels, [], share)[0]

    def compare(self, levels: Array, others: list[Array], share: float) -> tuple[Service, Array, Array]:
        """Also what each of the others adds to the objective, and to each target's unfilled share."""
        task, search = self._task, self._task.search
        levels = task.rounded(levels)
        nudged = task.rounded(levels + task.is_tuned * _NUDGE * self.spread, up=True)
        tried = [levels, nudged, *map(task.rounded, others)]
        whole = search.left / max(1 - search.spent, 1e-9)
        results = search.simulate(list(map(task.setting, tried)), max(int(share * whole / len(tried)), 2))
        allowed = task.allowed()
        objectives = np.array([each["objective"] if each else math.inf for each in results])
        unfilled = np.array([self._unfilled(each, allowed) for each in results])
        nudges = task.by_target((nudged - levels) / self.spread) / np.maximum(
            task.by_target(task.is_tuned), 1
        )
        slope = np.maximum(unfilled[0] - unfilled[1], 0) / np.where(nudges > 0, nudges, np.inf)
        costs = objectives - objectives[0] if results[0] else np.full(len(tried), math.inf)
        if nudges.any() and np.isfinite(costs[1]):
            self.price += (costs[1] / nudges[nudges > 0].mean() - self.price) / 2
        return Service(levels, unfilled[0], slope, allowed), costs[2:], unfilled[2:] - unfilled[0]

    def _unfilled(self, result: Any, allowed: Array) -> Array:
        """A target that had no demand counts as just met."""
        filled = np.array([result[name] if result else 0.0 for name in self._task.names])
        return np.where(np.isnan(filled), allowed, 1 - filled)


def trade_tiers(task: Task, gauge: Replications, levels: Array, share: float) -> Iterator[Array]:
    """Yields the levels after each round. A tier moves if that pays for what the sellers then need."""
    tier = task.stock.network.tier
    movable = task.free & ~task.is_tuned
    tiers = [movable & (tier == each) for each in np.unique(tier[movable])]
    strides, slope = np.full(len(tiers), _FIRST_STRIDE), np.zeros(len(task.names))
    holding = task.is_tuned * gauge.spread * np.maximum(task.stock.params.holding_costs(task.stock), 1e-12)
    weights = task.by_target(holding) / max(holding.sum(), 1e-300)
    can_answer = task.by_target(task.is_tuned) > 0
    end = task.search.spent + share
    for number in range(_ROUNDS if tiers else 0):
        if task.search.spent >= end:
            break
        moves = [stride * stages * gauge.spread for stride, stages in zip(strides, tiers, strict=True)]
        part = (end - task.search.spent) / (_ROUNDS - number)
        seen, costs, losses = gauge.compare(levels, [levels + move for move in moves], part)
        slope += (seen.slope - slope) / min(number + 1, 4)
        least_slope = np.maximum(slope, LEAST_SLOPE * seen.allowed)
        # In spreads, what each target's sellers need to make up for each move.
        needs = losses / least_slope * can_answer
        # A target whose sellers are held must be kept by the tiers alone.
        excess = np.maximum(seen.unfilled - seen.allowed + np.vstack([0 * slope, losses]), 0) @ ~can_answer
        is_cheaper = costs + max(gauge.price, 0) * (needs @ weights) < 0
        pays = (excess[1:] < excess[0]) | ((excess[1:] == excess[0]) & is_cheaper)
        own = ((seen.unfilled - seen.allowed) / least_slope).clip(-1, 2) / 2
        if gauge.price < 0:
            own = np.maximum(own, _NUDGE)
        sellers = task.is_tuned * task.by_stage(own + needs[pays].sum(axis=0)) * gauge.spread
        levels = levels + sellers + sum(move for move, does in zip(moves, pays, strict=True) if does)
        levels = levels.clip(task.low, task.high)
        strides = np.where(pays, 1.3 * strides, -0.6 * strides)
        strides = np.sign(strides) * np.maximum(np.abs(strides), _SMALLEST_STRIDE)
        yield levels
