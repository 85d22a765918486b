"""Merges the workers' shares of the metrics. No sum depends on which worker held which node."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.merging import Merger
from disco_core.kernel.output.metrics import Ledger

Floats = NDArray[np.float64]

_FLOAT = struct.Struct("<d")

Share = tuple[int, bytes, bytes, bytes]
"""One node's part of one metric: the node's index, its keys, three floats for each key, and its sketch.

The keys are a list in MessagePack. Metrics often have the same ones, which are then unpacked once.
"""

ADDITIVE = ("count", "level")
"""The kinds of metric that are zero, rather than unknown, where a replication never logged them."""


class Buckets(msgspec.Struct, frozen=True, array_like=True):
    """A worker's exact sums over time for one metric: the limbs that are not zero, and their places."""

    kind: str
    places: bytes
    limbs: bytes


class Metric(msgspec.Struct, frozen=True, gc=False):
    """A metric over the whole network, by key, and over time. NaN stands for nothing observed."""

    kind: str
    value: float
    keys: list[str]
    raw_values: bytes
    raw_buckets: bytes
    sketch: bytes = b""
    """Of a tally with percentiles: all its observations, as `Distribution.pooled` reads them."""
    raw_parts: bytes = b""
    is_sketch_by_key: bool = False
    """Whether the sketch has a group for each of `keys`. Earlier releases stored one group."""
    raw_bucket_weights: bytes = b""
    """Of a ratio or a tally: the denominator of each of `buckets`. Earlier releases stored none."""
    raw_bucket_totals: bytes = b""
    """Of a ratio: the numerator of each of `buckets`, but only if one is not 0 while its denominator is."""
    curve_end: float | None = None
    """Of a function, which has a clock of its own: the time at which the last of `buckets` ends."""

    @property
    def network_parts(self) -> tuple[float, float]:
        """The numerator and the denominator over the whole network. Any other value is over 1."""
        if not self.raw_parts:
            return self.value, 1.0
        (top,) = _FLOAT.unpack_from(self.raw_parts)
        (bottom,) = _FLOAT.unpack_from(self.raw_parts, len(self.raw_parts) // 2)
        return top, bottom

    @property
    def parts(self) -> Floats | None:
        """Of a ratio or a tally: a row of numerators and one of denominators, the network's before the keys'.

        None for other kinds, and in a result that an earlier release stored.
        """
        if not self.raw_parts:
            return None
        return np.frombuffer(self.raw_parts, "<f8").reshape(2, -1)

    @property
    def values(self) -> Floats:
        """One for each of `keys`."""
        return np.frombuffer(self.raw_values, "<f8")

    @property
    def buckets(self) -> Floats:
        """One for each span of the run, the warm-up included. A percentile's are NaN.

        A level's and a tally's have about ten digits. With `sample-every` they are the samples instead.
        """
        return np.frombuffer(self.raw_buckets, "<f8")


def take_buckets(ledger: Ledger) -> dict[str, Buckets]:
    """The ledger's time buckets by metric, for a checkpoint or for the lead."""
    return {name: Buckets(ledger.kinds[name], *sums.to_bytes()) for name, sums in ledger.buckets.items()}


def add_buckets(ledger: Ledger, buckets: dict[str, Buckets]) -> None:
    """Raises ModelError if the ledger has one of the metrics as another kind."""
    for name, each in buckets.items():
        ledger.buckets_of(name, each.kind).add_bytes(each.places, each.limbs)


def merge_metrics(shares: Sequence[dict[str, list[Share]]], ledger: Ledger) -> dict[str, Metric]:
    """By name, in order, with the tallies' percentiles among them. `ledger` has all the time buckets.

    Each worker's shares are in the order of its nodes. Raises ModelError if a percentile's name is taken.
    """
    by_name = shares[0]
    if len(shares) > 1:
        by_name = defaultdict(list)
        for of_worker in shares:
            for name, of_nodes in of_worker.items():
                by_name[name] += of_nodes
        by_name = {name: sorted(of_nodes) for name, of_nodes in by_name.items()}
    return Merger(ledger, Metric).merge(by_name)
