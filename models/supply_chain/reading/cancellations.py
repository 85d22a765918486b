"""Negative lines, which take back what earlier lines asked for."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernel.records import ZERO


class Netted(NamedTuple):
    """By line: what is left of its quantity, and the units that it lost in either way.

    `unmatched` has, at a negative line, the units for which there was nothing to take back.
    """

    quantity: Array
    cancelled: Array
    returned: Array
    unmatched: Array


def netted(stage: Array, quantity: Array, day: Array, order: Array) -> Netted:
    """A negative line cancels its stage's latest earlier line of that quantity, or else is a return.

    A return comes off the stage's lines up to its own day, the latest first. `order` lists the lines in the
    order of time. Those of the stage -1 stay as they are.
    """
    result = Netted(quantity.astype(float), *np.zeros((3, len(quantity))))
    concerned = order[np.isin(stage[order], stage[(quantity < 0) & (stage >= 0)])]
    concerned = concerned[np.argsort(stage[concerned], kind="stable")]
    for lines in np.split(concerned, np.flatnonzero(np.diff(stage[concerned])) + 1):
        _cancel(lines, result)
        if (result.quantity[lines] < 0).any():
            _take_off(lines, day, result)
    return result


def _cancel(lines: Array, result: Netted) -> None:
    """Among one stage's lines, in the order of time."""
    amounts = result.quantity[lines]
    may_match = np.isin(np.abs(amounts), -amounts[amounts < 0])
    standing = defaultdict[float, list[int]](list)
    for line, amount in zip(lines[may_match].tolist(), amounts[may_match].tolist(), strict=True):
        if amount > 0:
            standing[amount].append(line)
        elif standing[-amount]:
            earlier = standing[-amount].pop()
            result.quantity[[earlier, line]] = 0
            result.cancelled[earlier] = -amount


def _take_off(lines: Array, day: Array, result: Netted) -> None:
    """Among one stage's lines, in the order of time."""
    left = result.quantity
    lines = lines[np.lexsort((left[lines] < 0, day[lines]))]  # Each day's returns come after its sales.
    standing: list[int] = []
    for line, amount in zip(lines.tolist(), left[lines].tolist(), strict=True):
        if amount >= 0:
            standing.append(line)
            continue
        owed, left[line] = -amount, 0
        while owed > ZERO and standing:
            latest = standing[-1]
            taken = min(owed, left[latest])
            owed -= taken
            left[latest] -= taken
            result.returned[latest] += taken
            if left[latest] <= ZERO:
                left[standing.pop()] = 0
        if owed > ZERO:
            result.unmatched[line] = owed
