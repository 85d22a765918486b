"""Whether the model could have produced what was observed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from disco_core.study.analysis.gauges import Gauge
from disco_core.study.analysis.inputs.pooling import as_observed
from disco_core.study.analysis.inputs.values import inputs_as_numbers
from disco_core.study.analysis.intervals import Floats, t_quantile
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.stored import StoredRounds
from disco_core.study.plan.labels import Measures

ENOUGH_RUNS = 39
"""With fewer, one more run would lie beyond them all more than 5% of the time."""

_SAMPLE_VALUES = 400_000
_MOST_SAMPLES = 4000


class Validation(Struct, frozen=True):
    """An observed value beside the range of 95% of the model's. `inside` is None if there is no range.

    A curve has one for each `time`.
    """

    metric: str
    observed: float
    low: float | None
    high: float | None
    inside: bool | None
    time: float | None = None


class Match(NamedTuple):
    """One entry of `observed`. `is_possible` says whether the model could have produced it as a whole.

    Its `excess` is its distance from the model's median, where the edge of the 95% range is 1.
    """

    gauge: Gauge
    low: Floats
    middle: Floats
    high: Floats
    is_possible: bool | None
    excess: float = 0.0

    @property
    def is_inside(self) -> Floats:
        """For each value, 1 or 0; NaN where the model has no range."""
        slack = 1e-9 * np.abs(self.gauge.values)
        is_inside = (self.low - slack <= self.gauge.values) & (self.gauge.values <= self.high + slack)
        return np.where(np.isnan(self.low), np.nan, is_inside)

    def gap(self, measures: Measures) -> str:
        """How the observed and the model's range lie, as a clause."""
        if self.gauge.is_curve:
            outside = int((self.is_inside == 0).sum())
            return f"{outside:,} of its {len(self.low):,} values lie outside the model's 95% range"
        observed, low, high = measures(self.gauge.base).brief(self.gauge.values[0], self.low[0], self.high[0])
        if low == high:
            return f"it was observed as {observed}, and the model gives {low}"
        return f"it was observed as {observed}, and the model gives {low} to {high}"

    def rows(self) -> Iterator[Validation]:
        """One for each value."""
        times = self.gauge.times.tolist() or [None]
        for time, *figures in zip(times, self.gauge.values, self.low, self.high, self.is_inside, strict=True):
            observed, low, high, inside = figures
            is_inside = None
            if not np.isnan(inside):
                is_inside = bool(inside)
            yield Validation(self.gauge.metric, float(observed), plain(low), plain(high), is_inside, time)


def matches(results: StoredRounds) -> list[Match]:
    """For each entry of `observed` that the first variant has a metric for."""
    log = results.input_log
    if not log.repnos:
        return []
    sound = [pair for pair in zip(log.gauges, log.parts(), strict=True) if not pair[0].problem]
    unknown = inputs_as_numbers(results, log.variant, log.repnos, varies=False)
    gauges, parts = [gauge for gauge, _ in sound], [parts for _, parts in sound]
    return compared_with(gauges, parts, unknown, results.is_random(log.variant))


def compared_with(gauges: list[Gauge], parts: list[Floats], unknown: Floats, is_random: bool) -> list[Match]:
    """For each gauge, from its parts in runs that had these rows of the unknown inputs."""
    runs, values = len(unknown), sum(len(gauge.values) for gauge in gauges)
    copies = max(min(_SAMPLE_VALUES // max(values, 1), _MOST_SAMPLES) // runs, 1)
    samples = as_observed(gauges, parts, unknown, np.random.default_rng(0), copies)
    return [_match(gauge, sample, runs, is_random) for gauge, sample in zip(gauges, samples, strict=True)]


def mismatches(results: StoredRounds, found: list[Match]) -> Iterator[str]:
    """A warning for each observation that the model could not have produced, unless it is a what-if."""
    if results.experiment.is_what_if:
        return
    measures = Measures.of(results.plan)
    for match in found:
        if match.is_possible is False:
            gap = match.gap(measures)
            yield f"The model could hardly have produced the observed {match.gauge.metric}: {gap}."


def spread_of(sample: Floats, runs: int, is_random: bool = True) -> Floats:
    """By column: where 95% of further values will lie, with the median between, from so many runs.

    Few runs have not shown their tails, so for those it is at least the range of a normal distribution.
    """
    spread = np.full((3, sample.shape[1]), np.nan)
    is_known = ~np.isnan(sample).all(axis=0)
    if not is_known.any() or (is_random and runs < 2):
        return spread
    known = sample[:, is_known]
    tail = max((0.025 * (runs + 1) - 1) / max(runs - 1, 1), 0)
    quantile = np.quantile
    if np.isnan(known).any():
        quantile = np.nanquantile
    low, middle, high = quantile(known, [tail, 0.5, 1 - tail], axis=0)
    if is_random and runs < ENOUGH_RUNS:
        mean = np.nanmean(known, axis=0)
        arm = t_quantile(np.array(runs - 1.0)) * np.nanstd(known, axis=0) * np.sqrt((runs + 1) / (runs - 1))
        low = np.maximum(np.minimum(low, mean - arm), np.where(low >= 0, 0.0, -np.inf))
        high = np.maximum(high, mean + arm)
    spread[:, is_known] = low, middle, high
    return spread


def _match(gauge: Gauge, sample: Floats, runs: int, is_random: bool) -> Match:
    evidence = runs
    if gauge.over > 1 and runs >= ENOUGH_RUNS:  # Its sample allows for how little the runs show of the mean.
        evidence = len(sample)
    if not is_random:
        evidence = len(sample)
    low, middle, high = spread_of(sample, evidence, is_random)
    match = Match(gauge, low, middle, high, None)
    is_known = ~np.isnan(low)
    if not is_known.any():
        return match
    if match.is_inside[is_known].all():
        return match._replace(is_possible=True)
    [seen] = _distances(gauge.values[np.newaxis], match)
    if not gauge.is_curve:
        return match._replace(is_possible=False, excess=math.sqrt(seen))
    # One in twenty of a curve's values lies outside by chance, so it is judged by its distance as a whole.
    edge = max(np.quantile(_distances(sample, match), 0.95) * (1 + 10 / runs), 1e-150)
    return match._replace(is_possible=bool(seen <= edge), excess=math.sqrt(seen / edge))


def _distances(curves: Floats, match: Match) -> Floats:
    """Of each curve from the median: the mean square, in units of the range on that side."""
    least = 0.01 * np.nanmax(match.high - match.low) + 1e-9 * np.nanmax(np.abs(match.middle)) + 1e-150
    sides = np.where(curves > match.middle, match.high - match.middle, match.middle - match.low)
    squares = ((curves - match.middle) / np.maximum(sides, least)) ** 2
    return np.asarray(np.nan_to_num(squares).mean(axis=1))
