"""When an experiment has the precision that it asks for, and when to look again if it has not.

A sample that has missed the rare large values has a narrow interval, so stopping at the first narrow one
would pick just those that are wrong. Hence the looks are few, and an early one must pass by a margin.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from disco_core.study.analysis.intervals import CONSTANT_AFTER, Interval
from disco_core.study.plan.definition import Target

TRUSTED_FROM = 40
"""Fewer replications say too little of their own spread."""

_MOST_GROWTH, _LEAST_GROWTH = 2.0, 1.1


def needed(interval: Interval, target: Target, rounds: int, least: int, most: int) -> float:
    """How many rounds a figure seems to need, judged after `rounds`. No more than those if it is precise.

    Unless it is constant, it needs `least`. At `most`, where the run ends anyway, it needs no margin.
    """
    if interval.is_constant[0]:
        return rounds
    if not interval.has_varied[0]:
        return rounds + CONSTANT_AFTER - float(interval.n[0])
    half_width, allowed = float(interval.half_width[0]), target.around(float(interval.mean[0]))
    if not (allowed > 0 and half_width < math.inf):
        return math.inf
    # A half-width falls with the root of the count.
    excess = min(half_width / allowed, 1e6)
    enough = rounds * excess**2
    if rounds >= most:
        return enough
    if enough < TRUSTED_FROM:
        # Before that count, the half-width may be only n / TRUSTED_FROM of what is allowed.
        enough = (enough * TRUSTED_FROM**2) ** (1 / 3)
    return max(enough, least)


def next_look(needs: Iterable[float], rounds: int, most: int) -> int:
    """After how many rounds to look again, given what each figure has `needed`. It is `rounds` to stop."""
    need = max(needs, default=0)
    if need <= rounds:
        return rounds
    # An early guess is rough, so the count at most doubles.
    growth = min(max(need / rounds, _LEAST_GROWTH), _MOST_GROWTH)
    look = math.ceil(rounds * growth - 1e-9)
    if rounds < CONSTANT_AFTER:
        look = min(look, CONSTANT_AFTER)
    return min(look, most)
