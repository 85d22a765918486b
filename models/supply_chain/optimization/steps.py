"""The steps towards the cheapest base-stock levels that meet their fill-rate targets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .budget import is_budget, spend_budget
from .descent import ROUNDS, Descent
from .paths import Paths, has_derivatives
from .task import Task
from .tiers import Replications, trade_tiers
from .tuning import tune

_FEW = 12  # A search from outside does better with so few levels than moves of whole tiers.


def propose_steps(search: Any) -> Iterator[dict[str, float]]:
    """Ever better settings; none for a problem that the model has no better way to solve than any other."""
    if is_budget(search):
        yield from spend_budget(search)
        return
    task = Task(search)
    if task.is_known and has_derivatives(task):
        yield from _by_stage(task)
    elif task.is_known and len(task.paths) > _FEW:
        yield from _by_tier(task)


def _by_stage(task: Task) -> Iterator[dict[str, float]]:
    def part(share: float) -> float:
        return float(share * (1 - task.search.spent))

    paths = Paths(task)
    levels = tune(task, paths, task.start, part(0.06), task.low)
    yield task.setting(levels)
    descent = Descent(task, paths, levels)
    for number, levels in enumerate(descent.rounds(part(0.55 if task.names else 0.9)), 1):
        if number % 4 == 0 and number < ROUNDS:
            yield task.setting(levels)
    levels = np.where(task.is_tuned, levels, task.rounded(levels))
    # What the last tuning does not need goes to the check, whose margins then shrink.
    paths.leaving = next(
        (part(share) for share in np.arange(0.9, 0, -0.1) if _suffices(task, paths, part(share))), 0.0
    )
    floor = np.where(task.by_stage(descent.binds), task.low, levels)
    yield task.setting(tune(task, paths, levels, part(0.95) - paths.leaving, floor))


def _suffices(task: Task, paths: Paths, leaving: float) -> bool:
    """Whether the rest buys enough paths to know the fill rates better than the check will."""
    rest = 0.95 * (1 - task.search.spent) - leaving
    return bool(paths.afford("measure", rest) >= 3 * task.search.checks(leaving))


def _by_tier(task: Task) -> Iterator[dict[str, float]]:
    gauge = Replications(task)
    levels = tune(task, gauge, task.start, 0.12, task.low)
    yield task.setting(levels)
    rounds = trade_tiers(task, gauge, levels, (0.45 if task.names else 0.95) * (1 - task.search.spent))
    for number, levels in enumerate(rounds, 1):
        if number % 6 == 0:
            yield task.setting(levels)
    # Where shortages cost so much that more stock is nearly free, the targets are not what holds it up.
    holding = task.stock.params.holding_costs(task.stock) * gauge.spread
    floor = task.low if gauge.price > 0.25 * holding[task.is_tuned].sum() else levels
    yield task.setting(tune(task, gauge, levels, 0.95 * (1 - task.search.spent), floor))
