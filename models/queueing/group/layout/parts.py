"""What the parts of a layout share: the node in the making, and the numbers of its laws and entries."""

from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core.scenario import NodeData

from ...laws import CONSTANT, EMPIRICAL, SEQUENCE, stored
from ..distributions import BLANK, Law
from ..heaps import Entry
from ..records import Records, records
from ..state import OFFERS

Numbers = NDArray[np.int64]


class Draft:
    """`node` collects the attributes. `streams` has the name and the keys of those that are streams."""

    def __init__(self, data: NodeData) -> None:
        self.data = data
        self.node = SimpleNamespace()
        self.laws, self.entries = _Laws(), _Entries()
        self.streams: dict[str, tuple[str, list[str]]] = {}
        self.station_numbers = {name: number for number, name in enumerate(data["key"])}

    def stations_of(self, table: Any) -> list[int]:
        """The station of each row."""
        return [self.station_numbers[name] for name in table["key"]]

    def add_streams(self, attribute: str, name: str, keys: list[str], is_used: bool) -> None:
        """Keying a stream takes time in every replication, so those that nothing draws from get no keys."""
        self.streams[attribute] = name, keys if is_used else []


class _Laws:
    """Numbers the uses of distributions. Those of one text share a law, unless they keep a place in it."""

    def __init__(self) -> None:
        self._dtype = records(Law, 0).dtype
        self._packed = bytearray()
        self._count = 0
        self._values: list[float] = []
        self._thresholds: list[float] = []
        self._fields: dict[str, tuple[float, ...]] = {}

    def named(self, texts: NDArray[Any]) -> Numbers:
        numbers, shared, fresh = np.full(len(texts), BLANK), dict[str, int](), list[tuple[float, ...]]()
        given = np.flatnonzero(texts != "")
        for at, text in zip(given.tolist(), texts[given].tolist(), strict=True):
            if text not in shared or text.startswith("sequence"):
                shared[text] = self._count + len(fresh)
                fresh.append(self._fields.get(text) or self._describe(text))
            numbers[at] = shared[text]
        if fresh:
            self._add(np.array(fresh, self._dtype))
        return numbers

    def of_cells(self, table: Any, column: str) -> Numbers:
        """For a column whose plain numbers stand in a second one, since a log may have millions."""
        return np.maximum(self.named(table[column]), self.simple(CONSTANT, table[f"{column}_value"]))

    def simple(self, kind: int, firsts: NDArray[Any]) -> Numbers:
        """Laws with one parameter, which may be millions. NaN gives none."""
        is_given = ~np.isnan(firsts)
        if not is_given.any():
            return np.full(len(firsts), BLANK)
        numbers = np.where(is_given, self._count + np.cumsum(is_given) - 1, BLANK)
        self._add(records(Law, int(is_given.sum()), kind=kind, first=firsts[is_given]))
        return numbers

    def choice(self, thresholds: list[float], values: tuple[float, ...] = ()) -> int:
        """Where these thresholds start."""
        self._thresholds += thresholds
        self._values += values or thresholds
        return len(self._values) - len(thresholds)

    def finish(self) -> tuple[Any, NDArray[np.float64], NDArray[np.float64]]:
        laws = np.frombuffer(self._packed, self._dtype)
        return laws, np.array(self._values, float), np.array(self._thresholds, float)

    def _add(self, laws: Any) -> None:
        self._packed += laws.tobytes()
        self._count += len(laws)

    def _describe(self, text: str) -> tuple[float, ...]:
        law, start = stored(text), 0
        if law.kind in (EMPIRICAL, SEQUENCE):
            sums = list(accumulate(law.weights or [1.0] * len(law.numbers)))
            start = self.choice([part / sums[-1] for part in sums], law.numbers)
        self._fields[text] = law.kind, *law.arguments, start, len(law.numbers), 0
        return self._fields[text]


class _Entries:
    """Numbers the heaps and the entries that exist from the start."""

    def __init__(self) -> None:
        self._owners = [np.zeros(OFFERS + 1, np.int64)]
        self._count = OFFERS + 1
        self._filled: list[tuple[int, Numbers, Any, Any]] = []

    def add(self, count: int, first_owner: int = 0) -> Numbers:
        self._owners.append(np.arange(first_owner, first_owner + count))
        self._count += count
        return np.arange(self._count - count, self._count)

    def fill(self, heap: int, entries: Numbers, first: NDArray[Any], second: NDArray[Any]) -> None:
        """Each entry becomes the only child of the one before, so that taking them in turn costs little."""
        order = np.lexsort((second, first))
        order = order[first[order] < np.inf]
        if len(order):
            self._filled.append((heap, entries[order], first[order], second[order]))

    def finish(self) -> Records[Entry]:
        entries = records(Entry, self._count, first=np.inf, owner=np.concatenate(self._owners))
        for heap, chain, first, second in self._filled:
            parents = np.append(heap, chain[:-1])
            entries["first"][chain], entries["second"][chain] = first, second
            entries["first"][heap] = first[0]
            entries["child"][parents], entries["previous"][chain] = chain, parents
        return entries


def column_of(table: Any, name: str, absent: Any) -> NDArray[Any]:
    """A column that only scenarios with some further rule have."""
    if name in set(table):
        column: NDArray[Any] = table[name]
        return column
    return np.full(len(table), absent)


def filled(numbers: NDArray[Any], blank: float) -> NDArray[Any]:
    """With that number for each blank."""
    return np.where(np.isnan(numbers), blank, numbers)


def stream_key(*parts: object) -> str:
    """One text that no other parts give."""
    return "\x1f".join(map(str, parts))
