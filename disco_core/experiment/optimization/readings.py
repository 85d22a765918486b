"""What a search keeps of a replication's metrics: just what the estimator needs for its goal."""

from __future__ import annotations

import zlib
from collections.abc import Mapping

import msgspec

from disco_core.replication.output.distribution import Distribution
from disco_core.replication.output.totals import Metric


class Reading(msgspec.Struct, array_like=True):
    """A metric in one replication. `keys` names a list in the journal; `quarters` are means over time."""

    kind: str
    value: float
    keys: str
    values: bytes = b""
    parts: bytes = b""
    sketch: bytes = b""
    """Compressed, as it is by far the largest part."""
    quarters: list[float] = []
    has_course: bool = True
    """False if it is read period by period, and came only at the end of the run."""

    @classmethod
    def of(cls, metric: Metric, keys: str, by_key: bool, with_sketch: bool) -> Reading:
        """What is kept of the metric: its figure for the network, and with `by_key` for each key too."""
        reading = cls(metric.kind, metric.value, keys)
        sketch = metric.sketch
        if by_key:
            reading.values, reading.parts = metric.raw_values, metric.raw_parts
        elif metric.parts is not None:
            reading.parts = metric.parts[:, :1].tobytes()
        if with_sketch and sketch:
            if not by_key:
                sketch = Distribution.pooled([sketch]).to_bytes()
            reading.sketch = zlib.compress(sketch, 1)
        return reading

    def metric(self, key_lists: Mapping[str, list[str]]) -> Metric:
        """The metric again, without its curve."""
        sketch = b""
        if self.sketch:
            sketch = zlib.decompress(self.sketch)
        keys = key_lists[self.keys]
        return Metric(
            self.kind, self.value, keys, self.values, b"", sketch, self.parts, is_sketch_by_key=bool(keys)
        )


Readings = dict[str, Reading]
