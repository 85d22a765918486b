"""What the replications say about the whole network: estimates, comparisons and expectations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from msgspec import Struct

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

    It is `undecided` if a bound lies inside the mean's 95% interval, or there is no interval.
    """

    variant: str
    metric: str
    mean: float | None
    min: float | None
    max: float | None
    met: bool
    undecided: bool = False
    half_width: float | None = None

    @property
    def doubt(self) -> str:
        """The warning for one that is undecided."""
        spread = ", with no interval" if self.half_width is None else f" ± {self.half_width:.2g}"
        return (
            f'Whether {self.metric} of "{self.variant}" is {self._bounds} is undecided: '
            f"it is {self.mean:.6g}{spread}. More replications may decide it."
        )

    @property
    def _bounds(self) -> str:
        sides = (("at least", self.min), ("at most", self.max))
        return " and ".join(f"{side} {bound:g}" for side, bound in sides if bound is not None)

    def __str__(self) -> str:
        found = "was not measured" if self.mean is None else f"is {self.mean:.6g}"
        return f'{self.metric} of "{self.variant}" {found}; it is expected to be {self._bounds}.'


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


def compare(samples: Mapping[str, Floats], metrics: list[str]) -> Iterator[Comparison]:
    """Pairs each variant with the first by repno, which is what shares their random numbers."""
    baseline, *others = samples
    for variant in others:
        with np.errstate(invalid="ignore"):
            moments = Moments.of(samples[variant] - samples[baseline])
        columns = zip(metrics, moments.mean, moments.half_width(len(others)), moments.n, strict=True)
        for metric, mean, half_width, n in columns:
            if n:
                significant = bool(abs(mean) > half_width)
                yield Comparison(
                    variant, baseline, metric, plain(mean), plain(half_width), int(n), significant
                )


def judge(
    estimates: list[Estimate], variants: list[str], expect: Mapping[str, Bounds]
) -> Iterator[Expectation]:
    intervals = {(each.variant, each.metric): (each.mean, each.half_width) for each in estimates}
    for variant in variants:
        for metric, bounds in expect.items():
            mean, half_width = intervals.get((variant, metric), (None, None))
            met = (
                mean is not None
                and (bounds.min is None or mean >= bounds.min)
                and (bounds.max is None or mean <= bounds.max)
            )
            undecided = mean is not None and any(
                half_width is None or abs(mean - bound) < half_width
                for bound in (bounds.min, bounds.max)
                if bound is not None
            )
            yield Expectation(variant, metric, mean, bounds.min, bounds.max, met, undecided, half_width)
