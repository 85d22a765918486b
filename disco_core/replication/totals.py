"""Merges the workers' shares of the metrics. No sum depends on which worker held which node."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain

import msgspec
import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.metrics import BUCKETS, Ledger, bucket_sums

Floats = NDArray[np.float64]
Numbered = tuple[list[str], NDArray[np.intp]]
"""The distinct keys in order, and each cell's place among them."""


class Buckets(msgspec.Struct, frozen=True, array_like=True):
    """A worker's exact sums over time for one metric: the limbs that are not zero, and their places."""

    kind: str
    places: bytes
    limbs: bytes


class Share(msgspec.Struct, array_like=True):
    """One node's cells of one metric: three floats for each key."""

    node: int
    keys: list[str]
    cells: bytes


class Metric(msgspec.Struct, frozen=True):
    """A metric over the whole network, by key, and over time. NaN stands for nothing observed."""

    kind: str
    value: float
    keys: list[str]
    raw_values: bytes
    raw_buckets: bytes

    @property
    def values(self) -> Floats:
        """One for each of `keys`."""
        return np.frombuffer(self.raw_values, "<f8")

    @property
    def buckets(self) -> Floats:
        """One for each of 100 equal spans of the run, the warm-up included."""
        return np.frombuffer(self.raw_buckets, "<f8")


def take_buckets(ledger: Ledger) -> dict[str, Buckets]:
    places = {name: limbs.astype(bool).nonzero()[0] for name, limbs in ledger.buckets.items()}
    return {
        name: Buckets(ledger.kinds[name], places[name].tobytes(), limbs[places[name]].tobytes())
        for name, limbs in ledger.buckets.items()
    }


def add_buckets(ledger: Ledger, buckets: dict[str, Buckets]) -> None:
    for name, each in buckets.items():
        ledger.limbs(name, each.kind)[np.frombuffer(each.places, np.int64)] += np.frombuffer(
            each.limbs, np.int64
        )


def merge_metrics(
    shares: Iterable[dict[str, list[Share]]],
    buckets: Iterable[dict[str, Buckets]],
    warmup: float,
    duration: float,
) -> dict[str, Metric]:
    ledger = Ledger(warmup, duration)
    for each in buckets:
        add_buckets(ledger, each)
    by_name: dict[str, list[Share]] = defaultdict(list)
    for by_worker in shares:
        for name, nodes in by_worker.items():
            by_name[name] += nodes
    number = cache(_number)  # Metrics often have the same keys, and this is the serial end of a parallel run.
    return {name: _merge(ledger, name, by_name[name], number) for name in sorted(by_name)}


def _number(cell_keys: tuple[str, ...]) -> Numbered:
    keys = sorted(dict.fromkeys(cell_keys))
    place_of = dict(zip(keys, range(len(keys)), strict=True))
    return keys, np.fromiter(map(place_of.get, cell_keys), np.intp, len(cell_keys))


def _merge(
    ledger: Ledger, name: str, shares: Sequence[Share], number: Callable[[tuple[str, ...]], Numbered]
) -> Metric:
    kind, span = ledger.kinds[name], ledger.duration - ledger.warmup
    shares = sorted(shares, key=lambda share: share.node)
    cells = np.frombuffer(b"".join([share.cells for share in shares]), np.float64).reshape(-1, 3)
    keys, numbers = number(tuple(chain.from_iterable(share.keys for share in shares)))
    by_key = [np.bincount(numbers, cells[:, column], len(keys)).astype(float) for column in (0, 1)]
    overall = [np.array([math.fsum(cells[:, column].tolist())]) for column in (0, 1)]
    return Metric(
        kind,
        float(_value(kind, *overall, span=span)[0]),
        keys,
        _value(kind, *by_key, span=span).tobytes(),
        _value(kind, *bucket_sums(ledger.buckets[name]), span=ledger.duration / BUCKETS).tobytes(),
    )


def _value(kind: str, total: Floats, weight: Floats, *, span: float) -> Floats:
    if kind in ("count", "level"):
        return total / (span if kind == "level" else 1.0)
    return total / np.where(weight != 0, weight, np.nan)
