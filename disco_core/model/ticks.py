"""Repeating at a fixed step, without the drift of adding it up."""

import math


def next_tick(epoch: float, step: float) -> float:
    """The first multiple of `step` after `epoch`, as one would write it: after 0.6, steps of 0.3 give 0.9.

    So ten ticks of 0.1 end at exactly 1. It works in compiled nodes too. Raises ValueError unless the step
    is above zero, and large enough to tell two epochs apart.
    """
    if not (0 < step < math.inf and 0 <= epoch < 1e15 * step):
        raise ValueError("next_tick needs an epoch from 0 on, and a step above zero that is not lost in it")
    count, tick = math.floor(epoch / step), epoch
    while tick <= epoch:
        tick = count * float(step)
        places = 0
        if tick:
            places = 13 - math.floor(math.log10(tick))
        if 0 < places <= 22:  # Powers of ten are exact so far.
            scale = 10.0**places
            decimal = math.floor(tick * scale + 0.5) / scale
            if abs(decimal - tick) <= 4e-16 * tick:
                tick = decimal
        count += 1
    return tick


next_tick.is_compilable = True  # type: ignore[attr-defined]
