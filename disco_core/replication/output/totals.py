"""Merges the workers' shares of the metrics. No sum depends on which worker held which node."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain

import msgspec
import numpy as np
from numpy.typing import NDArray

from disco_core.errors import ModelError
from disco_core.kernel.output.metrics import Ledger, bucket_sums
from disco_core.kernel.output.percentiles import percentile_name, ranks_of
from disco_core.kernel.output.spans import span_edges
from disco_core.replication.output.distribution import Distribution

Floats = NDArray[np.float64]
Numbered = tuple[list[str], NDArray[np.intp]]
"""The distinct keys in order, and each cell's place among them."""

_CELL_BYTES = 3 * 8
_FLOAT = struct.Struct("<d")

ADDITIVE = ("count", "level")
"""The kinds of metric that are zero, rather than unknown, where a replication never logged them."""


class Buckets(msgspec.Struct, frozen=True, array_like=True):
    """A worker's exact sums over time for one metric: the limbs that are not zero, and their places."""

    kind: str
    places: bytes
    limbs: bytes


class Share(msgspec.Struct, array_like=True):
    """One node's cells of one metric: three floats for each key, and a sketch if it has percentiles.

    The keys are a list in MessagePack. Metrics often have the same ones, which are then unpacked once.
    """

    node: int
    keys: bytes
    cells: bytes
    sketch: bytes = b""


class Metric(msgspec.Struct, frozen=True):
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
        return np.frombuffer(self.raw_parts, "<f8").reshape(2, -1) if self.raw_parts else None

    @property
    def values(self) -> Floats:
        """One for each of `keys`."""
        return np.frombuffer(self.raw_values, "<f8")

    @property
    def buckets(self) -> Floats:
        """One for each of up to 100 spans of the run, the warm-up included. A percentile's are NaN.

        With `sample-every` they are the samples instead.
        """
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
    shares: Iterable[dict[str, list[Share]]], buckets: Iterable[dict[str, Buckets]], ledger: Ledger
) -> dict[str, Metric]:
    """By name, in order, with the tallies' percentiles among them. `ledger` is a new one for the run."""
    for each in buckets:
        add_buckets(ledger, each)
    by_name: dict[str, list[Share]] = defaultdict(list)
    for by_worker in shares:
        for name, nodes in by_worker.items():
            by_name[name] += nodes
    number = cache(_number)  # This is the serial end of a parallel run.
    return dict(
        sorted(chain.from_iterable(_merge(ledger, name, by_name[name], number) for name in sorted(by_name)))
    )


def _number(packed: tuple[bytes, ...]) -> Numbered:
    """A node's keys are often in order, and then sorting is far quicker than hashing."""
    cell_keys = list(chain.from_iterable(map(msgspec.msgpack.decode, packed)))
    order = np.array(sorted(range(len(cell_keys)), key=cell_keys.__getitem__), np.intp)
    ordered = np.array(cell_keys, object)[order]
    is_new, numbers = np.ones(len(order), bool), np.empty_like(order)
    is_new[1:] = ordered[1:] != ordered[:-1]
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new].tolist(), numbers


def _merge(
    ledger: Ledger, name: str, shares: Sequence[Share], number: Callable[[tuple[bytes, ...]], Numbered]
) -> Iterator[tuple[str, Metric]]:
    """The metric and its percentiles, each with its name."""
    kind, span = ledger.kinds[name], ledger.duration - ledger.warmup
    shares = sorted(shares, key=lambda share: share.node)
    cells = np.frombuffer(b"".join([share.cells for share in shares]), np.float64).reshape(-1, 3)
    keys, numbers = number(tuple(share.keys for share in shares))
    columns = cells.T[: 2 if kind in ("ratio", "tally") else 1]  # The others have no use for their weights.
    by_key = [np.bincount(numbers, column, len(keys)).astype(float) for column in columns]
    overall = [np.array([exact_sum(column.tolist())]) for column in columns]
    lengths = np.diff(span_edges(ledger.duration, ledger.horizon))
    over_time = [sums[: len(lengths)] for sums in bucket_sums(ledger.buckets[name])]
    metric = Metric(
        kind,
        float(_value(kind, *overall, span=span)[0]),
        keys,
        _value(kind, *by_key, span=span).tobytes(),
        _value(kind, *over_time, span=lengths).tobytes(),
    )
    if kind in ("ratio", "tally"):
        parts = np.hstack([overall, by_key]).tobytes()
        metric = msgspec.structs.replace(metric, raw_parts=parts, raw_bucket_weights=over_time[1].tobytes())
    if kind != "tally" or not (ranks := ranks_of(name, ledger.percentiles)):
        yield name, metric
        return
    sketches = [share.sketch for share in shares]
    pooled = Distribution.pooled(sketches)
    keyed = Distribution.by_key(sketches, [len(share.cells) // _CELL_BYTES for share in shares], numbers)
    yield name, msgspec.structs.replace(metric, sketch=keyed.to_bytes(), is_sketch_by_key=True)
    for rank in ranks:
        if (title := percentile_name(name, rank)) in ledger.kinds:
            raise ModelError(f'metric "{title}" is logged by the model, and is a percentile too. Rename it.')
        value, values = float(pooled.percentile(rank)[0]), keyed.percentile(rank, len(keys))
        yield (
            title,
            Metric("percentile", value, keys, values.tobytes(), np.full(len(lengths), np.nan).tobytes()),
        )


def exact_sum(values: list[float]) -> float:
    """Exact, and infinite where it overflows."""
    try:
        return math.fsum(values)
    except OverflowError:
        return exact_sum([value / 2.0**64 for value in values]) * 2.0**64
    except ValueError:  # Parts have overflowed in both directions.
        return math.inf


def _value(kind: str, total: Floats, weight: Floats | float = 0.0, *, span: float | Floats) -> Floats:
    if kind in ("count", "level"):
        return total / (span if kind == "level" else 1.0)
    with np.errstate(all="ignore"):
        return total / np.where(weight != 0, weight, np.nan)
