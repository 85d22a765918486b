"""Steps down the slope of the objective, from differences on common random numbers.

With many numbers and a small budget this gets near the bottom far sooner than ranks alone can.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.space import Point, Space, moved
from disco_core.study.analysis.statistics import Floats

_FEWEST_NUMBERS = 4
_FINE = 100  # With more values than this, a decision has a slope.
_FEWEST_STEPS, _MOST_STEPS = 8, 60
_NUDGE = 0.1  # All lengths are in logits of the range, so steps shrink near a bound.
_FIRST_RATE, _LAST_RATE = 1.5, 0.4
_MOMENTUM, _MEMORY = 0.5, 0.6
_ROUGH = 0.3  # A second difference of this share of the first shows noise that the settings do not share.
_EDGE = 6


def slide(trials: Trials, space: Space, until: float) -> Point | None:
    """Where the steps end. None if there are too few numbers, or no slopes clear of the noise."""
    axes = [at for at in space.free if space.decisions[at].is_ordered and space.decisions[at].count > _FINE]
    steps = min(trials.budget.left(until) // (len(axes) + 1) - 1, _MOST_STEPS)
    if len(axes) < _FEWEST_NUMBERS or steps < _FEWEST_STEPS:
        return None
    tops = np.array([space.decisions[at].count - 1 for at in axes])

    def point(place: Floats) -> Point:
        return moved(space.start, dict(zip(axes, np.round(expit(place) * tops), strict=True)))

    def values(places: list[Floats]) -> Floats:
        samples = trials.samples(list(map(point, places)), 1, trials.new_stream())
        return np.array([sample.objective for sample in samples])

    place = logit(np.clip(np.array(space.start)[axes] / tops, 0.1, 0.9))
    nudges = _NUDGE * np.eye(len(axes))
    some = nudges[:_FEWEST_NUMBERS]
    first = values([place, *(place + some), *(place - some)])
    if not np.isfinite(first).all():
        return None
    up, down = (first[1:] - first[0]).reshape(2, -1)
    if np.abs(up + down).sum() >= _ROUGH * np.abs(up - down).sum():
        return None

    trials.listener.notice(f"Following the slopes of {len(axes)} numbers.")
    mean, square = np.zeros((2, len(axes)))
    places = [place]
    for step, rate in enumerate(np.geomspace(_FIRST_RATE, _LAST_RATE, steps), 1):
        side = (-1) ** step
        seen = values([place, *(place + side * nudges)])
        if not np.isfinite(seen).all():  # It has met settings that fail, which ranks cope with.
            places = places[:-1] or places
            break
        trials.lead(point(place), seen[0], True)
        gradient = side * (seen[1:] - seen[0])
        mean = _MOMENTUM * mean + (1 - _MOMENTUM) * gradient
        square = _MEMORY * square + (1 - _MEMORY) * gradient**2
        # A slope that has only ever been slight must not make a full step.
        size = np.sqrt((square + square.mean()) / 2 / (1 - _MEMORY**step))
        place = (place - rate * mean / np.where(size > 0, size, 1)).clip(-_EDGE, _EDGE)
        places.append(place)
        if trials.budget.left(until) <= len(axes):
            break
    return point(np.mean(places[-max(len(places) // 3, 1) :], axis=0))
