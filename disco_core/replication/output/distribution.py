"""A tally's sketches, merged by key and over the network, and the percentiles that follow from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.sketches import BIN_BITS, bin_values, merged

Integers = NDArray[np.int64]
_BIN_MASK = (1 << BIN_BITS) - 1


class Distribution(NamedTuple):
    """How many observations fell in each bin, for some groups. Codes are as in a sketch, and rise."""

    codes: Integers
    counts: Integers

    @classmethod
    def pooled(cls, sketches: Iterable[bytes]) -> Distribution:
        """Merges sketches into one group."""
        return cls.of(merged(b"".join(sketches), is_pooled=True))

    @classmethod
    def of(cls, sketch: bytes) -> Distribution:
        """From a sketch that has been merged."""
        entries = np.frombuffer(sketch, np.int64)
        return cls(entries[0::2], entries[1::2])

    @property
    def values(self) -> NDArray[np.float64]:
        """The value that stands for each bin."""
        return bin_values(self.codes & _BIN_MASK)

    def to_bytes(self) -> bytes:
        """As a sketch."""
        return np.column_stack(self).tobytes()

    def percentile(self, rank: float | NDArray[np.float64], groups: int = 1) -> NDArray[np.float64]:
        """For each group, as `numpy.percentile` interpolates it; NaN for a group with no observations."""
        ends = np.cumsum(self.counts)
        edges = np.append(0, ends)[np.searchsorted(self.codes, np.arange(groups + 1) << BIN_BITS)]
        sizes = np.diff(edges)
        seen = sizes > 0
        place = ((sizes - 1) * (rank / 100))[seen]
        low, high = (
            self.values[np.searchsorted(ends, edges[:-1][seen] + neighbour.astype(np.int64), "right")]
            for neighbour in (np.floor(place), np.ceil(place))
        )
        share, percentiles = place % 1, np.full(groups, np.nan)
        percentiles[seen] = np.where(low == high, low, low * (1 - share) + high * share)
        return percentiles
