"""A search's ranges and limits, as arrays by stage."""

from collections import defaultdict
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..params import column
from .stock import Stock

_LEAST_ALLOWED = 1e-6


class Service(NamedTuple):
    """For each target: the share of demand `unfilled` at these `levels`, and how much it may be.

    `slope` is by how much that share falls if each of the target's sellers gains its spread.
    """

    levels: Array
    unfilled: Array
    slope: Array
    allowed: Array


class Gauge(Protocol):
    """A way to simulate. `spread` is the scale on which each stage's level matters."""

    spread: Array

    def measure(self, levels: Array, share: float) -> Service:
        """On new random numbers, for about that share of the budget."""


class Task:
    """A *target* is a least fill rate, of one seller or of the network. `target` is each stage's, or -1.

    A stage that is not `free` has its level as its `low` and its `high`.
    """

    is_within_a_budget = False

    def __init__(self, search: Any) -> None:
        self.search, self.stock = search, Stock(search.scenario, search.params)
        self.paths = {self.stock.cell(path)[0]: path for path in search.ranges}
        self.terms: dict[str, float] = search.objective
        """The weights of the metrics that stock is to keep low."""
        self.start = self.stock.levels.astype(float)
        self.low, self.high, self.step = self.start.copy(), self.start.copy(), np.zeros(len(self.stock))
        for number, path in self.paths.items():
            low, high, step = search.ranges[path]
            self.low[number], self.high[number], self.step[number] = low, high, step or 0
            self.start[number] = search.start[path]
        self.free = self.low < self.high
        bounds = search.bounds()
        self.names = list(bounds)
        self.is_known = all(
            metric == "fill_rate" and most is None for (metric, _), (_, most) in bounds.items()
        )
        """Whether every limit is a target."""
        self.target = np.full(len(self.stock), -1)
        for at, (_, key) in enumerate(self.names if self.is_known else ()):
            self.target[self.stock.sells if key is None else self.stock.numbers[key]] = at
        self.is_tuned = self.free & (self.target >= 0)

    def allowed(self, deviations: Array | None = None, leaving: float = 0) -> Array:
        """The share of demand that each target may leave unfilled, less a margin for the check."""
        known = None if deviations is None else dict(zip(self.names, deviations.tolist(), strict=True))
        least = np.array([least for least, _ in self.search.bounds(known, leaving).values()], float)
        return np.asarray(np.maximum(0.999 * (1 - least), _LEAST_ALLOWED))

    def rates(self) -> Array:
        """For each stage, what a unit held and a unit short add to the terms."""
        stock, weights = self.stock, defaultdict(float, self.terms)
        held = weights["cost_per_period"] * stock.params.holding_costs(stock) + weights["on_hand"]
        held += weights["inventory_value"] * column(stock, "unit_value", 0)
        short = weights["cost_per_period"] * stock.params.stockout_costs(stock) + weights["backorders"]
        return np.column_stack([held, short])

    def by_target(self, values: Array) -> Array:
        """The sums of the stages' values."""
        return np.bincount(self.target + 1, values, len(self.names) + 1)[1:]

    def by_stage(self, values: Array) -> Array:
        """Each stage's target's value; 0 for a stage with none."""
        return np.asarray(np.append(values, 0)[self.target])

    def rounded(self, levels: Array, up: Array | bool = False) -> Array:
        """To the steps of the ranges: the nearest, or where `up` says so the next."""
        steps = (levels - self.low) / np.where(self.step > 0, self.step, 1)
        whole = np.where(up, np.ceil(steps - 1e-6), np.round(steps))
        return np.asarray(
            np.where(self.step > 0, self.low + whole * self.step, levels).clip(self.low, self.high)
        )

    def setting(self, levels: Array) -> dict[str, float]:
        """A level that has a target is rounded up."""
        levels = self.rounded(levels, up=self.is_tuned)
        return {path: float(levels[number]) for number, path in self.paths.items()}
