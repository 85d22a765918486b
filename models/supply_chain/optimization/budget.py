"""The steps towards the most fill rate within a budget, which limits a cost or the value of the stock.

At the best levels, one more unit of money buys as much fill rate at one stage as at any other.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..params import column, is_outlook
from .descent import Descent
from .margins import Margins
from .paths import TERMS, Path, Paths, has_paths
from .task import Task

Family = Callable[[float], Array]
"""Levels that rise with a number. A step of 1 is about a spread at each stage."""

_APPROACHES, _SETTLINGS = 8, 3
_NUDGE = 0.15
_TIER_ROUNDS = 16
_ROUNDS_A_CHECK = 4


def is_budget(search: Any) -> bool:
    """Whether the search is for the network's fill rate, under one limit from above that levels move."""
    limits = list(search.bounds().items())
    if list(search.objective) != ["fill_rate"] or search.objective["fill_rate"] > 0 or len(limits) != 1:
        return False
    (metric, key), (least, _) = limits[0]
    return metric in TERMS and metric != "backorders" and key is None and least is None


class Budget(Task):
    """Its one target is the network's fill rate, which may leave as much `unfilled` as it last did."""

    is_within_a_budget = True

    def __init__(self, search: Any) -> None:
        super().__init__(search)
        [self.limit] = self.names
        self.names, self.terms = [("fill_rate", None)], {self.limit[0]: 1.0}
        self.target = np.where(self.stock.sells, 0, -1)
        self.is_tuned = self.free & self.stock.sells
        self.unfilled = 0.05
        periods = (
            self.stock["lead_time"] + self.stock["order_lead_time"] + column(self.stock, "review_period", 1)
        )
        self.spread = self.stock.spread(periods - 1) * self.free

    def allowed(self, deviations: Array | None = None, leaving: float = 0) -> Array:
        """The unfilled share that gives prices their scale."""
        return np.array([self.unfilled])

    def setting(self, levels: Array) -> dict[str, float]:
        """Each level is rounded to its nearest step."""
        return super().setting(self.rounded(levels))

    def most(self, leaving: float = 0) -> float:
        """The budget, less a margin for the check."""
        return float(self.search.bounds(None, leaving)[self.limit][1])

    def simulate(self, tried: list[Array], share: float) -> tuple[Array, Array]:
        """Each one's fill rate and spending, on shared random numbers, for that share of the search."""
        whole = self.search.left / max(1 - self.search.spent, 1e-9)
        results = self.search.simulate(
            list(map(self.setting, tried)), max(int(share * whole / len(tried)), 2)
        )
        filled, spent = np.full((2, len(tried)), np.nan)
        for at, result in enumerate(results):
            if result:
                filled[at], spent[at] = (
                    result["objective"] / self.search.objective["fill_rate"],
                    result[self.limit],
                )
        return np.abs(filled), spent

    def around(self, levels: Array) -> Family:
        """The levels, each moved by the same number of its spreads."""
        return lambda spreads: (levels + spreads * self.spread).clip(self.low, self.high)


def spend_budget(search: Any) -> Iterator[dict[str, float]]:
    """Ever better settings."""
    task = Budget(search)
    is_end = task.free & task.stock.sells & (task.stock["outlets"] == 0)
    stands_alone = not len(task.stock.network.row) and not is_outlook(task.stock, search.warmup)
    if has_paths(task) and not stands_alone:
        family = task.around(task.start)
        levels = family(_approach(task, family, 0.08))
        yield task.setting(levels)
        family = task.around(_descend(task, levels))
    elif is_end.any():
        family = Margins(task, is_end).family(task.start)
        if (task.free & ~is_end).any():
            family = _trade_tiers(task, family, task.free & ~is_end)
    else:
        return
    at = _approach(task, family, 0.08 * (1 - search.spent))
    yield task.setting(family(at))
    yield task.setting(family(_settle(task, family, at)))


def _approach(task: Budget, family: Family, share: float, at: float = 0.0) -> float:
    """Where the family about meets the budget, by Newton's method within what is known to bracket it."""
    low, high, reach = -math.inf, math.inf, 1.0
    for _ in range(_APPROACHES):
        filled, spent = task.simulate([family(at), family(at + _NUDGE)], share / _APPROACHES)
        if np.isfinite(filled[0]):
            task.unfilled = max(1 - filled[0], 1e-4)
        room, slope = task.most() - spent[0], (spent[1] - spent[0]) / _NUDGE
        if room > 0:
            low, move = at, reach
        else:
            high, move = at, -reach
        if slope > 0:
            move = float(np.clip(room / slope, -reach, reach))
        if abs(move) < _NUDGE / 3 or task.search.spent >= 1:
            return at + move
        at, reach = at + move, 2 * reach
        if not low < at < high:
            at = (low + high) / 2
    return at


def _settle(task: Budget, family: Family, at: float) -> float:
    """Where the family meets the budget, known as well as the check will know it.

    Half of what is left goes to that check, whose margin then shrinks.
    """
    rest = 1 - task.search.spent
    offsets = np.linspace(-_NUDGE, _NUDGE, 3)
    _, spent = task.simulate([family(at + offset) for offset in offsets], 0.04 * rest)
    slope = (spent[-1] - spent[0]) / (2 * _NUDGE)
    if not slope > 0:
        return at
    for count in range(1, _SETTLINGS + 1):
        [spent] = task.simulate([family(at)], 0.38 * rest / _SETTLINGS)[1]
        room = np.nan_to_num(task.most(0.5 * rest) - spent)
        at += float(np.clip(room / slope, -1, 1)) / count
    # Levels move in steps, and a step may overshoot. Neighbours on the same random numbers show by how much.
    offsets = np.linspace(-_NUDGE, _NUDGE, 9) / 2
    _, spent = task.simulate([family(at + offset) for offset in offsets], 0.03 * rest)
    if not np.isfinite(spent).all():
        return at
    allowed = spent.mean() + 0.25 * np.diff(spent).mean()
    return float(at + offsets[spent <= max(allowed, spent.min())].max())


class _BudgetDescent(Descent):
    """The price of a shortage rises while money is left over. `overhead` is the spending that paths lack."""

    def __init__(self, task: Budget, paths: Paths, levels: Array) -> None:
        super().__init__(task, paths, levels)
        self.most, self.overhead = task.most(), 0.0

    def excess(self, paths: list[Path], allowed: Array, spread: Array) -> Array:
        """The money that is left, as a share of what half a spread more everywhere would cost."""
        left = self.most - self.overhead - np.mean([path.spending for path in paths])
        return np.asarray(np.clip([left / (0.5 * self._holding @ spread)], -3, 3))


def _descend(task: Budget, levels: Array) -> Array:
    paths = Paths(task)
    descent = _BudgetDescent(task, paths, levels)

    def compare_with_the_engine() -> None:
        levels = task.rounded(descent.levels)
        [spent] = task.simulate([levels], 0.015)[1]
        if np.isfinite(spent):
            descent.overhead = spent - paths.spending(levels, 0.015)

    compare_with_the_engine()
    for number, _ in enumerate(descent.rounds(0.55 * (1 - task.search.spent)), 1):
        if number % _ROUNDS_A_CHECK == 0:
            compare_with_the_engine()
    return descent.levels


def _trade_tiers(task: Budget, ends: Family, inner: Array) -> Family:
    """A tier moves if that gains more fill rate than the same money does at the end of the chain."""
    tier = task.stock.network.tier
    tiers = [task.spread * (inner & (tier == each)) for each in np.unique(tier[inner])]
    strides, shift = np.full(len(tiers), -0.5), np.zeros(len(tier))

    def family(at: float) -> Array:
        return np.asarray(np.clip(ends(at) + shift, task.low, task.high))

    at = _approach(task, family, 0.08)
    for _ in range(_TIER_ROUNDS):
        moves = [stride * spreads for stride, spreads in zip(strides, tiers, strict=True)]
        tried = [family(at), family(at + 2 * _NUDGE), *(family(at) + move for move in moves)]
        filled, spent = task.simulate(tried, 0.5 / _TIER_ROUNDS)
        gains, costs = filled[1:] - filled[0], spent[1:] - spent[0]
        if not costs[0] > 0:
            break
        pays = gains[1:] > costs[1:] * gains[0] / costs[0]
        shift = shift + pays @ np.array(moves)
        room = task.most() - spent[0] - costs[1:][pays].sum()
        at += float(np.clip(2 * _NUDGE * room / costs[0], -1, 1))
        strides = np.where(pays, 1.3 * strides, -0.6 * strides)
        strides = np.sign(strides) * np.clip(np.abs(strides), 0.1, 1)
    return lambda offset: family(at + offset)
