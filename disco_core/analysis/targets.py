"""What each key delivers, beside the target that the model's description gives it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from disco_core.analysis.statistics import Moments, plain
from disco_core.model.description import Targets
from disco_core.replication.output.totals import Metric

_MAX_VARIANTS = 3
"""That get a warning of their own, on each side of their targets."""


class Attainment(Struct, frozen=True):
    """A key's mean over the replications, and its target.

    It is "below" or "above" if they differ by more than the 95% half-width plus the model's tolerance, and
    then has a likely `cause`.
    """

    variant: str
    metric: str
    key: str
    target: float
    mean: float
    half_width: float | None
    verdict: Literal["below", "on", "above"]
    cause: str | None


class Delivery:
    """One variant's running means at the keys of some targets."""

    def __init__(self, variant: str, targets: Targets) -> None:
        self.variant, self.targets = variant, targets
        self._moments = Moments(len(targets.keys))

    def add(self, metrics: Mapping[str, Metric]) -> None:
        """Takes a replication's metrics."""
        if metric := metrics.get(self.targets.metric):
            values = metric.values
            if metric.keys != self.targets.keys:
                by_key = dict(zip(metric.keys, values.tolist(), strict=True))
                values = np.array([by_key.get(key, np.nan) for key in self.targets.keys])
            self._moments.add(values)

    def attainments(self) -> Iterator[Attainment]:
        """Those below their target come first, and within each verdict the farthest off."""
        targets, mean, half_width = self.targets, self._moments.mean, self._moments.half_width()
        gap = mean - targets.values
        is_off = np.abs(gap) > np.nan_to_num(half_width) + targets.tolerance + 1e-12
        for at in np.lexsort((-np.abs(gap), ~is_off, ~(is_off & (gap < 0)))).tolist():
            if np.isfinite(mean[at]):
                side, causes = ("below", targets.below) if gap[at] < 0 else ("above", targets.above)
                verdict: Any = side if is_off[at] else "on"
                yield Attainment(
                    self.variant,
                    targets.metric,
                    targets.keys[at],
                    targets.values[at],
                    float(mean[at]),
                    plain(half_width[at]),
                    verdict,
                    targets.causes[causes[at]] if is_off[at] else None,
                )


def off_target(deliveries: list[Delivery], metrics: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """A warning for each of the first variants with keys below their targets, and the same for above."""
    found: dict[str, list[str]] = defaultdict(list)
    for delivery in deliveries:
        every = list(delivery.attainments())
        is_percent = metrics.get(delivery.targets.metric, {}).get("percent", False)
        for side in ("below", "above"):
            if off := [each for each in every if each.verdict == side]:
                found[side].append(_warning(off, len(every), delivery.targets.noun, is_percent))
    for side in ("below", "above"):
        warnings, rest = found[side][:_MAX_VARIANTS], len(found[side][_MAX_VARIANTS:])
        if rest:
            warnings[-1] += f" The like holds for {rest:,} more of the variants."
        yield from warnings


def _warning(off: list[Attainment], count: int, noun: str, is_percent: bool) -> str:
    first, (factor, unit) = off[0], (100, "%") if is_percent else (1, "")
    width = f" ± {first.half_width * factor:.2g}" if first.half_width and first.half_width > 1e-9 else ""
    where = f" at {len(off):,} of {count:,} {noun}s; the farthest off is" if off[1:] else f" at the {noun}"
    usual, _ = Counter(each.cause for each in off).most_common(1)[0]
    return (
        f'{first.metric} of "{first.variant}" is {first.verdict} its target{where} "{first.key}", with '
        f"{first.mean * factor:.4g}{unit}{width} for {first.target * factor:.4g}{unit}. "
        f"Likely cause: {first.cause}."
        + (f" At most of the others: {usual}." if usual != first.cause else "")
    )
