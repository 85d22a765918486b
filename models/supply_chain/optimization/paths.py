"""The model's own sample paths of a plain chain: far cheaper than replications, and with derivatives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ..arrays import Array
from ..layout import lay_out_rings, lay_out_stages, lookup_tables, serving_order
from . import passes
from .stock import LEAST_SPREAD
from .task import Service, Task

TERMS = ("cost_per_period", "on_hand", "backorders", "inventory_value")
_MOST_BYTES = 1 << 30
_ENOUGH_PATHS = 0.6  # For one measurement, as a share of the check's replications.
_FAR = 0.1  # This share of the mean net stock counts as spread too, so that a far level comes in quickly.


class Path(NamedTuple):
    """By target, the share of demand unfilled; NaN with no demand. By stage, that share's fall for a unit."""

    unfilled: Array
    slope: Array
    mean_out: Array
    variance_out: Array
    asked: Array
    """By target, the demand."""
    spending: float
    """Within a budget, the mean of the task's terms, but for goods in transit."""


def has_derivatives(task: Task) -> bool:
    """Whether paths follow the chain exactly."""
    return task.stock.is_plain and has_paths(task)


def has_paths(task: Task) -> bool:
    """Whether they follow it, but for lost sales and the further costs."""
    stock, search = task.stock, task.search
    bytes_a_period = 56 * len(stock) + 8 * len(stock.network.row)
    is_small = bytes_a_period * search.duration <= _MOST_BYTES
    has_periods = math.ceil(search.warmup) < math.ceil(search.duration)
    is_resampled = (stock.params.demand_kinds(stock) == "resampled").any()
    is_followed = stock.flows_plainly and not is_resampled
    return is_followed and is_small and has_periods and set(task.terms) <= set(TERMS)


class Chain:
    """One path at a time, as long as a replication and by the same rules."""

    def __init__(self, task: Task) -> None:
        stock, search, self._task = task.stock, task.search, task
        data, params, network = cast(Any, stock), stock.params, stock.network
        self._stages = lay_out_stages(data, params)
        lay_out_rings(data, self._stages, search.duration)
        self._history, self._times = lookup_tables(data, params, self._stages)
        self._opens_at_level = task.free & (self._stages["position"] == self._stages["order_up_to_level"])
        self._upward = np.argsort(network.tier, kind="stable")
        self._downward = self._upward[::-1].copy()
        self._rules = params.allocation == "priority", math.ceil(search.warmup)
        cost, self.costs = task.terms.get("cost_per_period", 0.0), task.rates()

        size, self._sellers = len(stock), np.flatnonzero(stock.sells)
        served = serving_order(cast(Any, stock.arcs), params)
        supplier = np.append(stock.arcs["supplier"][served], self._sellers).astype(np.int64)
        order = np.argsort(supplier, kind="stable")
        row = np.append(stock.arcs["customer"][served], size + np.arange(len(self._sellers)))
        row = row[order].astype(np.int64)
        quantity = np.append(stock.arcs["quantity"][served], np.ones(len(self._sellers)))[order]
        holding = cost * self._stages["holding_cost"][supplier[order]] * quantity
        inward, edges = np.argsort(row, kind="stable"), np.arange(size + 1)
        first, first_inward = np.searchsorted(supplier[order], edges), np.searchsorted(row[inward], edges)
        self._links = passes.Links(first, row, quantity, holding, inward, first_inward)
        self._outside = inward[first_inward[-1] :]

        periods = math.ceil(search.duration)
        rows = [size + len(self._sellers), *[size] * 5, len(row), len(row)]
        types = ["f8", "f8", "i4", "f8", "f8", "i4", "f4", "f4"]
        self._series = passes.Series(
            *(np.zeros((n, periods), kind) for n, kind in zip(rows, types, strict=True))
        )
        self._no_anchors = np.full((size, 3), np.nan)

    def draw(self, rng: np.random.Generator, levels: Array) -> None:
        stages, free = self._stages, self._task.free
        stages["order_up_to_level"][free] = stages["reorder_point"][free] = levels[free]
        stages["position"][self._opens_at_level] = levels[self._opens_at_level]
        passes.draw(rng, self._upward, stages, self._links, self._history, self._times, self._series)

    def run(self, levels: Array) -> Path:
        """The path that was drawn last, with these levels."""
        task, series, warmup = self._task, self._series, self._rules[1]
        passes.forward(self._downward, self._links, *self._rules, levels, self._no_anchors, series)
        demand, owed = series.orders[len(levels) :, warmup:], series.owed[self._outside, warmup:]
        out = series.out[:, warmup:]
        self._is_partial = owed < demand
        asked, unfilled, partly = np.zeros((3, len(levels)))
        asked[self._sellers] = demand.sum(axis=1)
        unfilled[self._sellers] = np.minimum(owed, demand).sum(axis=1)
        # A unit more at a stage that is short goes to its outside customer in proportion to its claim.
        short = np.maximum(out[self._sellers] - levels[self._sellers, None], 1e-300)
        partly[self._sellers] = np.minimum(owed * self._is_partial / short, 1).sum(axis=1)
        asked = task.by_target(asked)
        self._per_unit = task.by_stage(1 / np.where(asked > 0, asked, np.inf))
        share = task.by_target(unfilled) / np.where(asked > 0, asked, np.nan)
        mean = out.mean(axis=1)
        variance = np.maximum(np.einsum("ij,ij->i", out, out) / out.shape[1] - mean**2, 0)
        spending = math.nan
        if task.is_within_a_budget:
            spending = self._spending(levels, mean)
        return Path(share, partly * self._per_unit, mean, variance, asked, spending)

    def _spending(self, levels: Array, mean_out: Array) -> float:
        series, links, warmup = self._series, self._links, self._rules[1]
        owed = series.owed[:, warmup:].mean(axis=1, dtype=float)
        supplier = np.repeat(np.arange(len(levels)), np.diff(links.first))
        short = np.bincount(supplier, owed * links.quantity, len(levels))
        # Each part waits for the latest.
        late = mean_out - series.out_if_on_time[:, warmup:].mean(axis=1)
        is_arc = links.row < len(levels)
        waiting = links.holding_cost[is_arc] @ (late[links.row[is_arc]] - owed[is_arc])
        return float(self.costs[:, 0] @ (levels - mean_out + short) + self.costs[:, 1] @ short + waiting)

    def gradient(self, levels: Array, prices: Array, follows: Array) -> Array:
        """After `run`: of the objective, plus each target's unfilled share times its price."""
        weights = (self._task.by_stage(prices) * self._per_unit)[self._sellers, None]
        self._series.by_owed[self._outside, self._rules[1] :] = weights * self._is_partial
        gradient = np.zeros(len(levels))
        rest = levels, self.costs, follows, self._series, gradient
        passes.backward(self._upward, self._links, *self._rules, *rest)
        return gradient

    def follow(self, levels: Array, mean_out: Array, follows: Array) -> None:
        """Moves those levels, in place, by as much as the new ones before them add to what they have out."""
        anchors = np.column_stack([np.where(follows, mean_out, np.nan), self._task.low, self._task.high])
        passes.forward(self._downward, self._links, *self._rules, levels, anchors, self._series)


class Paths:
    """A `Gauge`, and the account of what paths cost. `leaving` is the budget's share that will be left."""

    def __init__(self, task: Task) -> None:
        self._task, self.chain = task, Chain(task)
        self._calls = 0
        self._costs: dict[str, float] = {}
        self._squares, self._freedom = np.zeros((2, len(task.names)))
        self.spread = self.least_spread = np.maximum(LEAST_SPREAD * task.stock["flow_mean"], 1e-9)
        self.leaving = 0.0
        self.work("first", self._warm_up, 1)

    def allowed(self) -> Array:
        return self._task.allowed(np.sqrt(self._squares / np.maximum(self._freedom, 1)), self.leaving)

    def afford(self, kind: str, share: float) -> int:
        """How many such paths take that share of the budget. At first, each counts as a replication."""
        search = self._task.search
        return max(int(share / self._costs.get(kind, max(1 - search.spent, 1e-9) / max(search.left, 1))), 1)

    def work(
        self, kind: str, function: Callable[[np.random.Generator], list[Array]], paths: int
    ) -> list[Array]:
        """What the function returns, on random numbers of its own; or what it did before a resume."""
        search, self._calls = self._task.search, self._calls + 1
        rng, before = np.random.default_rng([search.seed, self._calls]), search.spent
        values = search.work(lambda: [each.tolist() for each in function(rng)], paths)
        self._costs[kind] = max(search.spent - before, 1e-9) / paths
        return [np.array(each, float) for each in values]

    def measure(self, levels: Array, share: float) -> Service:
        n = max(min(self.afford("measure", share), self.enough()), 2)

        def sample(rng: np.random.Generator) -> list[Array]:
            unfilled, asked, sums = [], [], np.zeros((3, len(levels)))
            for _ in range(n):
                self.chain.draw(rng, levels)
                path = self.chain.run(levels)
                unfilled.append(path.unfilled)
                asked.append(path.asked)
                sums += path.slope, path.mean_out, path.variance_out
            return [*moments(unfilled, asked), *sums / n]

        counts, unfilled, squares, slope, mean_out, variance_out = self.work("measure", sample, n)
        self.learn(counts, squares)
        self.spread = self.spread_at(levels, mean_out, variance_out)
        allowed = self.allowed()
        slope = self._task.by_target(slope * self.spread * self._task.is_tuned)
        return Service(levels, np.where(counts > 0, unfilled, allowed), slope, allowed)

    def spending(self, levels: Array, share: float) -> float:
        """The paths' mean `spending` with these levels, for about that share of the budget."""
        n = max(min(self.afford("spend", share), self.enough()), 2)

        def sample(rng: np.random.Generator) -> list[Array]:
            found = []
            for _ in range(n):
                self.chain.draw(rng, levels)
                found.append(self.chain.run(levels).spending)
            return [np.array(found)]

        return float(self.work("spend", sample, n)[0].mean())

    def enough(self) -> int:
        """More paths than this in one measurement would hardly narrow a margin."""
        return math.ceil(_ENOUGH_PATHS * float(self._task.search.checks(self.leaving)))

    def learn(self, counts: Array, squares: Array) -> None:
        """Of how much a replication's unfilled share varies. Older levels count for less."""
        self._squares = 0.75 * self._squares + squares
        self._freedom = 0.75 * self._freedom + np.maximum(counts - 1, 0)

    def spread_at(self, levels: Array, mean_out: Array, variance_out: Array) -> Array:
        return np.asarray(
            np.maximum(np.sqrt(variance_out) + _FAR * np.abs(levels - mean_out), self.least_spread)
        )

    def _warm_up(self, rng: np.random.Generator) -> list[Array]:
        """Compiles, so that the time of the next paths is their own."""
        levels = self._task.start
        self.chain.draw(rng, levels)
        self.chain.run(levels)
        self.chain.gradient(levels, np.zeros(len(self._task.names)), self._task.free)
        return []


def moments(shares: list[Array], asked: list[Array]) -> list[Array]:
    """By target: the paths with demand, the share of all their demand, and the squared errors of that."""
    demand = np.array(asked)
    amounts = np.nan_to_num(shares) * demand
    counts, total = np.count_nonzero(demand, axis=0), np.maximum(demand.sum(axis=0), 1e-300)
    pooled = amounts.sum(axis=0) / total
    errors = (amounts - pooled * demand) * len(demand) / total
    return [counts, pooled, (errors**2).sum(axis=0) * counts / len(demand)]
