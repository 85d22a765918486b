from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

_Keys = Sequence[str] | NDArray[Any] | None

class DataLogger:
    """A node's output, as `Node.dlogger`: metrics, which ignore the warm-up, and rows, which do not.

    A metric is kept by `key`, by default the node's name. Values may be scalars or arrays, and `key` one
    text or one for each value. What a node knows in advance it can log in advance, in scalars: as an
    `interval`, or with `at`, an epoch that is now or later. It counts only if the run gets there.
    `dated` puts a scalar at an earlier epoch of the curve over time, and changes nothing else.

    Logging raises ModelError for a value that is not finite, a name or key that is not text, arrays of
    different lengths, an `at` in the past, a `dated` that is not from 0 to the observation's epoch, and a
    name that is in use for another kind of metric.
    """

    def tally(
        self,
        metric: str,
        value: ArrayLike,
        key: _Keys = ...,
        at: float | None = ...,
        dated: float | None = ...,
    ) -> None:
        """Adds an observation. The metric is their mean, and over the network they are pooled."""
    def level(self, metric: str, value: ArrayLike, key: _Keys = ...) -> None:
        """Sets a quantity that holds until it is set again, and is 0 before that.

        The metric is its mean over time. Over the network levels add, as do an array's values under one
        key.
        """
    def interval(
        self, metric: str, start: float, end: float, value: float = ..., key: str | None = ...
    ) -> None:
        """Adds `value` to a level from `start` until `end`. Raises ModelError unless now <= start <= end."""
    def count(self, metric: str, n: ArrayLike = ..., key: _Keys = ..., at: float | None = ...) -> None:
        """Adds `n`, which need not be whole. The metric is the total, and over the network counts add."""
    def ratio(
        self,
        metric: str,
        numerator: ArrayLike,
        denominator: ArrayLike,
        key: _Keys = ...,
        at: float | None = ...,
        dated: float | None = ...,
    ) -> None:
        """Adds to both parts of a ratio. The metric divides their sums, by key and over the network."""
    def record(self, table: str | None = None, /, **columns: Any) -> None:
        """Adds a row to a table, or as many rows as the arrays among the columns are long.

        The values are copied. A column holds numbers, text, bools or bytes, and None. Raises ModelError
        for any other value, a column that mixes these, arrays of different lengths, a table's name that
        is not made of letters, digits, spaces, - and _, and a column that disco adds itself: repid,
        variant, repno, node or epoch.
        """
    def _mark_opening(self) -> bool: ...
    def _state(self) -> tuple[int, list[tuple[Any, ...]]]: ...
    def _close(self, shares: dict[str, list[tuple[int, bytes, bytes, bytes]]]) -> None: ...
