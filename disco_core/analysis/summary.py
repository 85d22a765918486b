"""What the replications say about the whole network: estimates, comparisons and expectations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from disco_core.analysis.statistics import Floats, Moments, plain, quantiles
from disco_core.plan.definition import Bounds

OF_REPLICATIONS = "of replications"


class Estimate(Struct, frozen=True):
    """A metric's mean over `n` replications, the half-width of its 95% interval, and their quantiles.

    `pooled` sums the parts of a ratio or a tally over all replications before it divides them.
    """

    variant: str
    metric: str
    mean: float | None
    half_width: float | None
    n: int
    p05: float | None
    p50: float | None
    p95: float | None
    pooled: float | None = None
    pooled_half_width: float | None = None
    quantiles: str = OF_REPLICATIONS


class Comparison(Struct, frozen=True):
    """The mean of variant minus baseline over `n` pairs. A metric's intervals hold together at 95%."""

    variant: str
    baseline: str
    metric: str
    difference: float | None
    half_width: float | None
    n: int
    significant: bool


class Expectation(Struct, frozen=True):
    """Whether a variant's mean lies within the bounds under `expect`. With no mean it does not.

    `change` is the paired difference from `earlier`, the archive's mean. It misses its bounds, which are in
    the metric's unit here, only if its whole 95% interval does. One is `undecided` if a bound lies inside
    an interval, or there is no interval.
    """

    variant: str
    metric: str
    mean: float | None
    min: float | None
    max: float | None
    met: bool
    undecided: bool = False
    half_width: float | None = None
    earlier: float | None = None
    change: float | None = None
    change_half_width: float | None = None
    min_change: float | None = None
    max_change: float | None = None

    @property
    def doubt(self) -> str:
        """The warning for one that is undecided."""
        if _straddles(self.mean, self.half_width, self.min, self.max):
            question = f"is {_range(self.min, self.max)}"
            found = f"it is {self.mean:.6g}{_spread(self.half_width)}"
        else:
            question, found = f"changed by {self._allowed}", f"it {self._changed}"
        return (
            f'Whether {self.metric} of "{self.variant}" {question} is undecided: {found}. '
            "More replications may decide it."
        )

    @property
    def _allowed(self) -> str:
        if not self.earlier:
            return _range(self.min_change, self.max_change, "+.4g")
        low, high = (
            None if x is None else 100 * x / abs(self.earlier) for x in (self.min_change, self.max_change)
        )
        return _range(low, high, "+.4g", "%")

    @property
    def _changed(self) -> str:
        share = f" ({(self.change or 0) / abs(self.earlier):+.1%})" if self.earlier else ""
        spread = _spread(self.change_half_width)
        return f"changed from {self.earlier or 0:.6g} by {self.change or 0:+.4g}{spread}{share}"

    def __str__(self) -> str:
        subject, bounds = f'{self.metric} of "{self.variant}"', _range(self.min, self.max)
        if self.mean is None:
            return f"{subject} was not measured; it is expected to be {bounds or 'near the archived value'}."
        if self.change is not None and _within(self.mean, 0, self.min, self.max):
            return f"{subject} {self._changed}; it is expected to change by {self._allowed}."
        return f"{subject} is {self.mean:.6g}; it is expected to be {bounds or 'near the archived value'}."


def _range(low: float | None, high: float | None, form: str = "g", unit: str = "") -> str:
    sides = (("at least", low), ("at most", high))
    return " and ".join(f"{side} {bound:{form}}{unit}" for side, bound in sides if bound is not None)


def _spread(half_width: float | None) -> str:
    return ", with no interval" if half_width is None else f" ± {half_width:.2g}"


def _within(value: float, slack: float, low: float | None, high: float | None) -> bool:
    return (low is None or value + slack >= low) and (high is None or value - slack <= high)


def _straddles(value: float | None, half_width: float | None, *bounds: float | None) -> bool:
    return value is not None and any(
        half_width is None or abs(value - bound) < half_width for bound in bounds if bound is not None
    )


class PairedChange(NamedTuple):
    """Two means over the same `n` replication numbers, and their difference with its 95% half-width."""

    old: float | None
    new: float | None
    difference: float | None
    half_width: float | None
    n: int


def paired_change(old: Mapping[int, float], new: Mapping[int, float]) -> PairedChange | None:
    """Each has values by replication number. None if they have no number in common."""
    if not (pairs := [(old[repno], new[repno], new[repno] - old[repno]) for repno in new if repno in old]):
        return None
    moments = Moments.of(np.array(pairs))
    before, after, difference = map(plain, moments.mean)
    return PairedChange(before, after, difference, plain(moments.half_width()[2]), len(pairs))


def estimate(
    samples: Mapping[str, Floats],
    metrics: list[str],
    pooled: Callable[[str, str], tuple[float | None, float | None]],
) -> Iterator[Estimate]:
    """Each sample has a row for each repno and a column for each metric, NaN where a value is missing."""
    for variant, sample in samples.items():
        moments = Moments.of(sample)
        columns = zip(
            metrics, moments.mean, moments.half_width(), moments.n, quantiles(sample).T, strict=True
        )
        for metric, mean, half_width, n, (p05, p50, p95) in columns:
            if n:
                yield Estimate(
                    variant,
                    metric,
                    plain(mean),
                    plain(half_width),
                    int(n),
                    plain(p05),
                    plain(p50),
                    plain(p95),
                    *pooled(variant, metric),
                )


def compare(samples: Mapping[str, Floats], metrics: list[str], count: int = 0) -> Iterator[Comparison]:
    """Pairs each variant with the first by repno, which is what shares their random numbers.

    The intervals are corrected for `count` comparisons, by default for those that are made.
    """
    baseline, *others = samples
    for variant in others:
        with np.errstate(invalid="ignore"):
            moments = Moments.of(samples[variant] - samples[baseline])
        columns = zip(metrics, moments.mean, moments.half_width(count or len(others)), moments.n, strict=True)
        for metric, mean, half_width, n in columns:
            if n:
                significant = bool(abs(mean) > half_width)
                yield Comparison(
                    variant, baseline, metric, plain(mean), plain(half_width), int(n), significant
                )


def judge(
    estimates: list[Estimate],
    variants: list[str],
    expect: Mapping[str, Bounds],
    change_of: Callable[[str, str], PairedChange | None] = lambda variant, metric: None,
) -> Iterator[Expectation]:
    """`change_of` gives a variant's metric against the archive's. Where it has none, no change is judged."""
    intervals = {(each.variant, each.metric): (each.mean, each.half_width) for each in estimates}
    for variant in variants:
        for metric, bounds in expect.items():
            if not bounds.covers(variant):
                continue
            mean, half_width = intervals.get((variant, metric), (None, None))
            met = mean is not None and _within(mean, 0, bounds.min, bounds.max)
            undecided = _straddles(mean, half_width, bounds.min, bounds.max)
            judged = Expectation(variant, metric, mean, bounds.min, bounds.max, met, undecided, half_width)
            change = change_of(variant, metric) if bounds.limits_change else None
            yield _with_change(judged, bounds, change) if change else judged


def _with_change(judged: Expectation, bounds: Bounds, change: PairedChange) -> Expectation:
    earlier, difference, half_width = change.old or 0.0, change.difference or 0.0, change.half_width
    low, high = (each.since(earlier) if each else None for each in (bounds.min_change, bounds.max_change))
    if half_width is None and difference == 0:  # One replication that came out the same leaves no doubt.
        half_width = 0.0
    rounding = 1e-12 * abs(earlier)
    is_met = half_width is None or _within(difference, half_width + rounding, low, high)
    return replace(
        judged,
        met=judged.met and is_met,
        undecided=judged.undecided or _straddles(difference, half_width, low, high),
        earlier=earlier,
        change=difference,
        change_half_width=change.half_width,
        min_change=low,
        max_change=high,
    )
