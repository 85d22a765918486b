"""Setting each seller's level to just meet its target, while all other levels stay."""

import numpy as np

from ..arrays import Array
from .task import Gauge, Task

_APPROACHES = 14
_SETTLINGS = 8
_FOR_APPROACH = 0.4
LEAST_SLOPE = 0.3  # As a share of what is allowed. A sample with few shortages shows too little.


def tune(task: Task, gauge: Gauge, levels: Array, share: float, floor: Array) -> Array:
    """Uses at most about that share of the budget. No level goes below its `floor`."""
    if not task.is_tuned.any():
        return levels

    def moved(start: Array, spreads: Array) -> Array:
        wanted = start + task.by_stage(spreads) * gauge.spread
        return np.where(task.is_tuned, wanted.clip(floor, task.high), start)

    # Newton's method on the logarithm, as tails are nearly exponential. Where a sample shows no slope, the
    # reach doubles until the target is passed, and then halves.
    end = task.search.spent + share
    reach, move = np.ones(len(task.names)), np.zeros(len(task.names))
    has_turned = np.zeros(len(task.names), bool)
    for _ in range(_APPROACHES):
        seen = gauge.measure(levels, share * _FOR_APPROACH / _APPROACHES)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = np.log(seen.unfilled / seen.allowed) * seen.unfilled / seen.slope
        blind = np.where(seen.unfilled > seen.allowed, np.inf, -np.inf)
        wanted = np.where((seen.unfilled > 0) & (seen.slope > 0), newton, blind)
        heading = np.sign(wanted) * np.sign(move)
        has_turned |= heading < 0
        reach *= np.select([heading < 0, (np.abs(move) >= reach) & ~has_turned], [0.5, 2], 1)
        move = wanted.clip(-reach, reach)
        before, levels = levels, moved(seen.levels, move)
        is_near = np.all(np.abs(levels - before) <= np.maximum(gauge.spread / 4, task.step))
        if is_near or task.search.spent > end:
            break

    # The mean of the levels at which each sample would have met its target.
    slope, each = np.zeros(len(task.names)), max(end - task.search.spent, 0) / _SETTLINGS
    for count in range(1, _SETTLINGS + 1):
        if task.search.spent >= 1:
            break
        seen = gauge.measure(levels, each)
        slope += (seen.slope - slope) / count
        move = (seen.unfilled - seen.allowed) / np.maximum(slope, LEAST_SLOPE * seen.allowed)
        levels = levels + (moved(seen.levels, move.clip(-1, 2)) - levels) / count
    return levels
