"""The parts of each metric over the whole network, replication by replication, in arrays."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping, Sequence
from itertools import chain
from operator import attrgetter, itemgetter
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.replication.output.distribution import Distribution
from disco_core.replication.output.totals import ADDITIVE, Metric

_SKETCH_ENTRY_BYTES = 16
_FEW_KEYS, _FEW_REPLICATIONS = 16, 8
_WITH_PARTS = ("ratio", "tally")
_sketch_of = attrgetter("sketch")


class Observed(msgspec.Struct, frozen=True):
    """What some replications observed of one metric: each one's number, numerator and denominator.

    A replication that observed nothing has NaN over 0. A percentile has its own value over 1, and its
    tally's sketch. If parts or sketches were not stored, it is not `is_whole`, and only `values` count.
    """

    raw_repnos: bytes
    raw_parts: bytes
    sketches: list[bytes] = []
    is_whole: bool = True

    def __post_init__(self) -> None:
        count, torn_number = divmod(len(self.raw_repnos), 8)
        has_torn_sketch = any([len(sketch) % _SKETCH_ENTRY_BYTES for sketch in self.sketches])
        if (
            torn_number
            or len(self.raw_parts) != 16 * count
            or len(self.sketches) not in (0, count)
            or has_torn_sketch
        ):
            raise ValueError("its figures are not one for each replication")

    @classmethod
    def of_values(cls, values: Mapping[int, float]) -> Observed:
        """From each replication's own value, by its number."""
        parts = np.array([(value, 1.0) for value in values.values()], "<f8")
        return cls(np.array(list(values), "<i8").tobytes(), parts.tobytes(), is_whole=False)

    @property
    def repnos(self) -> NDArray[np.int64]:
        """The replications' numbers."""
        return np.frombuffer(self.raw_repnos, "<i8")

    @property
    def parts(self) -> NDArray[np.float64]:
        """A numerator and a denominator for each replication."""
        return np.frombuffer(self.raw_parts, "<f8").reshape(-1, 2)

    @property
    def values(self) -> NDArray[np.float64]:
        """Each replication's own value, or NaN."""
        tops, bottoms = self.parts.T
        with np.errstate(all="ignore"):
            values: NDArray[np.float64] = tops / np.where(bottoms != 0, bottoms, np.nan)
        return values


class Column(NamedTuple):
    """One metric of some replications: which of them have logged it, and what."""

    rows: Sequence[int]
    metrics: list[Metric]


def columns_of(replications: Sequence[Mapping[str, Metric]]) -> dict[str, Column]:
    """The replications' metrics, by name."""
    columns = {}
    for name in dict.fromkeys(chain.from_iterable(replications)):
        try:
            columns[name] = Column(range(len(replications)), list(map(itemgetter(name), replications)))
        except KeyError:
            rows = [row for row, each in enumerate(replications) if name in each]
            columns[name] = Column(rows, [replications[row][name] for row in rows])
    return columns


class Observations:
    """Collects the network's figures from one variant's finished replications."""

    def __init__(self) -> None:
        self._repnos = array("q")
        self._rows: dict[str, array[int]] = {}
        self._parts: dict[str, array[float]] = {}
        self._sketches: dict[str, dict[int, bytes]] = {}
        self._without_parts: set[str] = set()

    def __len__(self) -> int:
        return len(self._repnos)

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def add(self, repno: int, metrics: Mapping[str, Metric]) -> None:
        """Takes a replication's metrics."""
        self.extend([repno], columns_of([metrics]))

    def extend(self, repnos: Sequence[int], columns: Mapping[str, Column]) -> None:
        """Takes the metrics of several replications."""
        first = len(self._repnos)
        self._repnos.extend(repnos)
        for name, (rows, metrics) in columns.items():
            if name not in self._rows:
                self._rows[name], self._parts[name] = array("q"), array("d")
            places = [first + row for row in rows]
            self._rows[name].extend(places)
            self._parts[name].frombytes(_network_parts(metrics))
            if any([each.kind in _WITH_PARTS for each in metrics if not each.raw_parts]):
                self._without_parts.add(name)
            if any(map(_sketch_of, metrics)):
                pairs = zip(places, metrics, strict=True)
                sketches = {place: _network_sketch(each) for place, each in pairs if each.sketch}
                self._sketches.setdefault(name, {}).update(sketches)

    def observed(self, name: str, kind: str) -> Observed:
        """A metric of this kind, which these replications need not have logged."""
        repnos, parts = self._repnos.tobytes(), self._raw_parts(name, kind)
        if kind != "percentile":
            return Observed(repnos, parts, is_whole=name not in self._without_parts)
        tally, _ = split_percentile(name) or ("", "")
        kept = self._sketches.get(tally, {})
        is_whole = len(kept) == len(self)
        if not is_whole:
            is_whole = kept.keys() >= set(np.flatnonzero(~np.isnan(np.frombuffer(parts)[::2])).tolist())
        return Observed(repnos, parts, [kept.get(row, b"") for row in range(len(self))], is_whole)

    def _raw_parts(self, name: str, kind: str) -> bytes:
        if name in self and len(self._rows[name]) == len(self):
            return self._parts[name].tobytes()
        parts = np.empty((len(self), 2), "<f8")
        parts[:] = (math.nan, 0.0)
        if kind in ADDITIVE:
            parts[:] = (0.0, 1.0)
        if name in self:
            parts[np.array(self._rows[name])] = np.array(self._parts[name]).reshape(-1, 2)
        return parts.tobytes()


def _network_parts(metrics: list[Metric]) -> bytes:
    """A numerator and a denominator for each."""
    raw = [metric.raw_parts for metric in metrics]
    if len(raw) > _FEW_REPLICATIONS and not any(raw):
        return np.column_stack([[metric.value for metric in metrics], np.ones(len(raw))]).tobytes()
    if len(raw) > _FEW_REPLICATIONS and len(set(map(len, raw))) == 1:
        return np.frombuffer(b"".join(raw), "<f8").reshape(len(raw), 2, -1)[:, :, 0].tobytes()
    return array("d", chain.from_iterable([metric.network_parts for metric in metrics])).tobytes()


def _network_sketch(metric: Metric) -> bytes:
    """Its groups count as one in any case. Merging those of many keys saves memory."""
    if len(metric.keys) <= _FEW_KEYS:
        return metric.sketch
    return Distribution.pooled([metric.sketch]).to_bytes()
