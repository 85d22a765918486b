"""The length of the cycle in a log whose times have no unit, if its arrivals or its servers have one."""

import numpy as np
from scipy import stats

from disco_core.scenario import Log

from ..traffic import Floats
from .levels import Level

_ROUND = sorted({*range(10, 100), 10.08, 12.5, 14.4, 16.8, 60.48, 86.4})
"""The digits of the lengths that are tried.

They include the hours, minutes and seconds of a day and a week.
"""
_PHASES = 24
_FEWEST_TURNS, _MOST_TURNS = 4, 500
_MOST_SIGNS = 20_000
_MOST_POOLS = 4
_SURE = 1e-6
"""Some two hundred lengths are tried, so chance must be ruled out firmly."""


def find_period(log: Log, entries: Floats, end: float) -> float | None:
    """The round length whose phases explain most of when jobs enter, and of how many servers are at work."""
    powers = range(int(np.log10(end)) - 5, int(np.log10(end)) + 1)
    lengths = [float(f"{digits}e{power}") for power in powers for digits in _ROUND]
    shortest = max(end / _MOST_TURNS, _PHASES * log.resolution)
    lengths = [length for length in lengths if shortest <= length <= end / _FEWEST_TURNS]
    scores = np.zeros(len(lengths))
    gaps = np.diff(np.unique(entries))
    if len(gaps) > 100 and gaps.std() > 0.7 * gaps.mean():  # Even gaps would fit any multiple of themselves.
        thinned = np.random.default_rng(0).permutation(np.unique(entries))[:_MOST_SIGNS]
        scores += [_of_arrivals(thinned, length, end) for length in lengths]
    visits = log.visits
    for pool in visits["pool"].value_counts().index[:_MOST_POOLS]:
        own = visits[visits["pool"] == pool]
        queued = own["arrival"][own["waited"] > own["arrival"]].to_numpy()
        queued = queued[:: len(queued) // _MOST_SIGNS + 1]
        busy = Level(own["start"], own["freed"]).at(queued)
        if len(queued) > 2 * _PHASES and busy.std() > 0:
            scores += [_of_servers(queued, busy.astype(float), length) for length in lengths]
    if not scores.any():
        return None
    return lengths[int(scores.argmax())]


def _of_arrivals(entries: Floats, length: float, end: float) -> float:
    """The variance of the rate over the phases, relative to its mean; 0 if chance can explain it."""
    size = int(end / length) * _PHASES
    cells = (entries * (_PHASES / length)).astype(np.int64)
    counts = np.bincount(cells, minlength=size)[:size].reshape(-1, _PHASES)
    means = counts.mean(axis=0)
    noise = max(float(counts.var(axis=0, ddof=1).mean()), 1e-9) / len(counts)
    if stats.f.sf(means.var(ddof=1) / noise, _PHASES - 1, size - _PHASES) > _SURE:
        return 0.0
    return float((means.var(ddof=1) - noise) / means.mean() ** 2)


def _of_servers(epochs: Floats, busy: Floats, length: float) -> float:
    """The share of the variance in the servers at work that the phases explain, if that is much of it.

    Each turn is judged by the others alone, since the jobs of one long queue all see the same.
    """
    turn, phase = np.divmod((epochs * (_PHASES / length)).astype(np.int64), _PHASES)
    cell = turn * _PHASES + phase
    sums = np.bincount(phase, busy)[phase] - np.bincount(cell, busy)[cell]
    counts = np.bincount(phase)[phase] - np.bincount(cell)[cell]
    predicted = np.where(counts > 0, sums / np.maximum(counts, 1), busy.mean())
    share = 1 - float(np.mean((busy - predicted) ** 2) / busy.var())
    if share < 0.4:
        return 0.0
    return share
