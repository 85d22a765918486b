"""What each key delivers, beside the target that the model's description gives it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from disco_core.model.description import Targets
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.study.analysis.intervals import Flags, Floats, interval_of
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import parts_of
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.verdicts import Verdict, among_many, verdict

_MAX_VARIANTS = 3
"""That get a warning of their own, on each side of their targets."""
Word = Literal["below", "above", "undecided", "on"]
_VERDICTS: tuple[Word, ...] = ("below", "above", "undecided", "on")


class Attainment(Struct, frozen=True):
    """A key's figure over the replications, and its target.

    It is "on" target if its whole interval lies within the model's tolerance of that. If none of it does,
    allowing for the number of keys, it is "below" or "above", with a likely `cause`. Else it is "undecided".
    """

    variant: str
    metric: str
    key: str
    target: float
    mean: float
    half_width: float | None
    verdict: Word
    cause: str | None


class Delivery:
    """One variant's figures at the keys of some targets."""

    def __init__(self, variant: str, targets: Targets) -> None:
        self.variant, self.targets = variant, targets
        self._running = Running(len(targets.keys))
        self._count = 0
        self._is_additive = False
        self._is_random = False

    def add(self, metrics: Mapping[str, Metric], is_random: bool) -> None:
        """Takes a replication's metrics, and whether the variant is random as far as is known."""
        self._count += 1
        self._is_random = is_random
        metric = metrics.get(self.targets.metric)
        if metric is None:
            return
        self._is_additive = metric.kind in ADDITIVE
        parts = parts_of(metric)[:, 1:]
        if metric.keys != self.targets.keys:
            places = {key: place for place, key in enumerate(metric.keys)}
            with_nothing = np.column_stack([parts, (np.nan, 0.0)])
            parts = with_nothing[:, [places.get(key, -1) for key in self.targets.keys]]
        self._running.add(*parts)

    def attainments(self) -> Iterator[Attainment]:
        """Those below their target come first, then those above, and within each verdict the farthest off."""
        targets, running = self.targets, self._running
        if self._is_additive:
            running = running.padded(self._count)
        spread = running.spread()
        least = np.subtract(targets.values, targets.tolerance)
        most = np.add(targets.values, targets.tolerance)

        def is_off(comparisons: int) -> Flags:
            corrected = interval_of(spread, comparisons, self._is_random)
            found: Flags = verdict(corrected, least, most) == Verdict.MISSED
            return found

        interval = interval_of(spread, is_random=self._is_random)
        gap: Floats = interval.mean - targets.values
        is_missed = is_off(among_many(int(np.isfinite(gap).sum()), is_off))
        is_met = verdict(interval, least, most) == Verdict.MET
        ranks = np.select([is_missed & (gap < 0), is_missed, ~is_met], [0, 1, 2], 3)
        half_width = interval.half_width
        for at in np.lexsort((-np.abs(gap), ranks)).tolist():
            if np.isfinite(gap[at]):
                word = _VERDICTS[ranks[at]]
                yield Attainment(
                    self.variant,
                    targets.metric,
                    targets.keys[at],
                    targets.values[at],
                    float(interval.mean[at]),
                    plain(half_width[at]),
                    word,
                    self._cause(word, at),
                )

    def _cause(self, word: str, at: int) -> str | None:
        if word == "below":
            return self.targets.causes[self.targets.below[at]]
        if word == "above":
            return self.targets.causes[self.targets.above[at]]
        return None


def off_target(deliveries: list[Delivery], metrics: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """A warning for each of the first variants with keys below their targets, and the same for above."""
    found: dict[str, list[str]] = defaultdict(list)
    for delivery in deliveries:
        every = list(delivery.attainments())
        is_percent = metrics.get(delivery.targets.metric, {}).get("percent", False)
        expected = {delivery.targets.causes[at] for at in delivery.targets.expected}
        for side in ("below", "above"):
            off = [each for each in every if each.verdict == side and each.cause not in expected]
            if off:
                found[side].append(_warning(off, len(every), delivery.targets.noun, is_percent))
    for side in ("below", "above"):
        warnings, rest = found[side][:_MAX_VARIANTS], len(found[side][_MAX_VARIANTS:])
        if rest:
            warnings[-1] += f" The like holds for {rest:,} more of the variants."
        yield from warnings


def _warning(off: list[Attainment], count: int, noun: str, is_percent: bool) -> str:
    first, factor, unit = off[0], 1, ""
    if is_percent:
        factor, unit = 100, "%"
    figure = f"{first.mean * factor:.4g}{unit}"
    if first.half_width and first.half_width > 1e-9:
        figure += f" ± {first.half_width * factor:.2g}"
    where = f"at the {noun}"
    if len(off) > 1:
        where = f"at {len(off):,} of {count:,} {noun}s; the farthest off is"
    warning = (
        f'{first.metric} of "{first.variant}" is {first.verdict} its target {where} "{first.key}", with '
        f"{figure} for {first.target * factor:.4g}{unit}. Likely cause: {first.cause}."
    )
    usual, _ = Counter(each.cause for each in off).most_common(1)[0]
    if usual != first.cause:
        warning += f" At most of the others: {usual}."
    return warning
