"""When the whole network is seen, and what follows from the samples: curves, peaks and an end."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from disco_core.errors import ModelError
from disco_core.kernel.output.merging import exact_sum
from disco_core.model.ticks import next_tick
from disco_core.replication.output.totals import ADDITIVE, Floats, Metric
from disco_core.storage.records import pack, unpack

ENDED_AT = "ended_at"
MAX_POINTS = 10_000
"""Of a curve. With more samples, each point stands for several."""

Terms = dict[str, tuple[str, list[float], list[float]]]
"""A worker's share of a sample: each metric's kind, and the terms of its total and of its weight."""


class Sampling(msgspec.Struct, frozen=True):
    """`stop_when` has the least and the greatest value, either of which may be None, by metric."""

    every: float
    peaks: tuple[str, ...] = ()
    stop_when: dict[str, tuple[float | None, float | None]] = {}

    def as_keys(self) -> dict[str, object]:
        """As an experiment file would have them."""
        stop_when = {
            name: {
                side: bound for side, bound in zip(("min", "max"), bounds, strict=True) if bound is not None
            }
            for name, bounds in self.stop_when.items()
        }
        return {"sample-every": self.every, "peaks": list(self.peaks), "stop-when": stop_when}

    def grid(self, warmup: float, duration: float) -> Grid:
        first, beyond = (round(next_tick(epoch, self.every) / self.every) for epoch in (warmup, duration))
        return Grid(self.every, warmup, first, beyond - first)


class Grid(NamedTuple):
    """The epochs of a run's samples, which are numbered from 0. `first` counts the steps up to that one."""

    every: float
    warmup: float
    first: int
    samples: int

    @property
    def stride(self) -> int:
        """How many samples make one point of a curve."""
        return math.ceil(self.samples / MAX_POINTS) or 1

    def epoch(self, number: int) -> float:
        """Infinite past the last sample."""
        if number >= self.samples:
            return math.inf
        return next_tick((self.first + number - 0.5) * self.every, self.every)

    def edges(self) -> Floats:
        """The end of the warm-up, and then the last sample of each point."""
        starts = range(0, self.samples, self.stride)
        return np.array(
            [self.warmup, *(self.epoch(min(at + self.stride, self.samples) - 1) for at in starts)]
        )


class _Seen(msgspec.Struct):
    """`curves` has a total and a weight for each point, and `peaks` a value and its epoch."""

    taken: int = 0
    curves: dict[str, list[tuple[float, float]]] = {}
    peaks: dict[str, tuple[float, float]] = {}
    ends_at: float | None = None


class Sampler:
    """All that the lead keeps of the samples so far.

    `saved` is from `to_bytes`, and raises Damaged unless it is whole.
    """

    def __init__(self, sampling: Sampling, warmup: float, duration: float, saved: bytes = b"") -> None:
        self._sampling, self._duration, self._grid = sampling, duration, sampling.grid(warmup, duration)
        self._seen = _Seen()
        if saved:
            self._seen = unpack("samples", 1, saved, _Seen)
        self.next_epoch = self._grid.epoch(self._seen.taken)

    @property
    def ends_at(self) -> float | None:
        """The epoch of the first sample at which every condition held."""
        return self._seen.ends_at

    @property
    def epoch_after_next(self) -> float:
        return self._grid.epoch(self._seen.taken + 1)

    def to_bytes(self) -> bytes:
        return pack("samples", 1, self._seen)

    def rewind(self) -> None:
        """Forgets all but the end, for a run that starts again with that as its duration."""
        self._seen, self.next_epoch = _Seen(ends_at=self.ends_at), self._grid.epoch(0)

    def add(self, shares: Iterable[Terms]) -> None:
        """Takes the sample at `next_epoch`, from every worker's share."""
        merged: Terms = {}
        for share in shares:
            for name, (kind, totals, weights) in share.items():
                _, all_totals, all_weights = merged.setdefault(name, (kind, [], []))
                all_totals += totals
                all_weights += weights
        seen, values = self._seen, {}
        for name, (kind, totals, weights) in merged.items():
            total = exact_sum(totals)
            self._plot(name, kind, total, exact_sum(weights))
            values[name] = math.nan
            if kind in ADDITIVE:
                values[name] = total
        # A level or a count is 0 until it is first logged.
        for name in self._sampling.peaks:
            if name not in seen.peaks or values.get(name, 0.0) > seen.peaks[name][0]:
                seen.peaks[name] = values.get(name, 0.0), self.next_epoch
        conditions = self._sampling.stop_when
        if conditions and seen.ends_at is None:
            is_over = all(_lies_within(values.get(name, 0.0), *conditions[name]) for name in conditions)
            if is_over:
                seen.ends_at = self.next_epoch
        seen.taken += 1
        self.next_epoch = self._grid.epoch(seen.taken)

    def _plot(self, name: str, kind: str, total: float, weight: float) -> None:
        curve, point = self._seen.curves.setdefault(name, []), self._seen.taken // self._grid.stride
        curve += [(0.0, 0.0)] * (point + 1 - len(curve))
        if kind == "level":  # Of the samples in a point, the last one stands.
            curve[point] = 0.0, 0.0
        earlier_total, earlier_weight = curve[point]
        curve[point] = earlier_total + total, earlier_weight + weight

    def amend(self, metrics: dict[str, Metric]) -> dict[str, Metric]:
        """The metrics with their curves in place of their buckets, and with the peaks and the end."""
        added: dict[str, Metric] = {}
        for name, (value, epoch) in self._seen.peaks.items():
            if name not in metrics or metrics[name].kind in ADDITIVE:
                added |= {f"{name}.peak": _single("peak", value), f"{name}.peak_at": _single("time", epoch)}
        if self._sampling.stop_when:
            added[ENDED_AT] = _single("time", self.ends_at or self._duration)
        taken = sorted(added.keys() & metrics.keys())
        if taken:
            raise ModelError(
                f'metric "{taken[0]}" is logged by the model, and added by disco too. Rename it.'
            )
        for name, metric in metrics.items():
            added[name] = self._with_curve(name, metric)
        return dict(sorted(added.items()))

    def _with_curve(self, name: str, metric: Metric) -> Metric:
        """It is empty if no sample saw the metric. A count's point is its mean gain from sample to sample."""
        totals, weights = np.array(self._seen.curves.get(name, [])).reshape(-1, 2).T
        if metric.kind == "level":
            return msgspec.structs.replace(metric, raw_buckets=totals.tobytes())
        if metric.kind == "count":
            left = self._grid.samples - self._grid.stride * np.arange(len(totals))
            weights = np.minimum(left, self._grid.stride)
        else:
            metric = msgspec.structs.replace(
                metric, raw_bucket_weights=weights.tobytes(), raw_bucket_totals=b""
            )
            if totals[weights == 0].any():
                metric = msgspec.structs.replace(metric, raw_bucket_totals=totals.tobytes())
        with np.errstate(all="ignore"):
            curve = totals / np.where(weights != 0, weights, np.nan)
        return msgspec.structs.replace(metric, raw_buckets=curve.tobytes())


def _lies_within(value: float, least: float | None, greatest: float | None) -> bool:
    return (least is None or value >= least) and (greatest is None or value <= greatest)


def _single(kind: str, value: float) -> Metric:
    return Metric(kind, float(value), [], b"", b"")
