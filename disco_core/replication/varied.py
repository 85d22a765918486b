"""Inputs that differ from one replication to the next: drawn by its number, or listed in a row of a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Literal

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.kernel.streams import entropy
from disco_core.scenario.distributions import UNIFORM, Distribution, Floats, parse
from disco_core.storage import keys

Operation = Literal["set", "times", "plus"]
Values = NDArray[Any]
Numbers = NDArray[np.int64]

_BLOCK = 256
_LEAST_SHARE = 2.0**-53


class InputTable(msgspec.Struct, frozen=True):
    """A table with a column for each of some inputs. The store has it under `digest`.

    `file` is where it was read, if it came from one.
    """

    digest: str
    rows: int
    names: tuple[str, ...]
    file: str = ""
    operations: tuple[Operation, ...] = ()
    """For each column. A title such as `rate (times)` makes it one of factors."""
    varying: tuple[str, ...] = ()
    """The columns that really differ from run to run, as far as a calibration's DataFrame says."""

    def inputs(self) -> list[Input]:
        """One for each column."""
        pairs = zip(self.names, self.operations, strict=True)
        return [Input(name, operation, table=self, varies=name in self.varying) for name, operation in pairs]


class Input(msgspec.Struct, frozen=True, omit_defaults=True):
    """A param or a path of cells. Its value is set, or else multiplies or is added to what is there.

    The value comes from a `distribution`, from `choices`, or from the column of its name in a `table`.
    With a `step`, a uniform one keeps to so many steps above its min, and any other to multiples.
    """

    name: str
    operation: Operation = "set"
    distribution: str = ""
    step: float = 0.0
    choices: tuple[Any, ...] = ()
    table: InputTable | None = None
    varies: bool = False
    """It really differs from run to run, and is not merely unknown."""
    has_whole_bounds: bool = False
    """Its min and its max were written with no decimal point."""
    partner: str = ""
    """The first input that is drawn from the same table, and whose row it takes."""
    is_cell: bool = False
    is_count: bool = False
    """What it sets must be a whole number. The preflight finds that out, and `is_signed` too."""
    is_signed: bool = True

    @property
    def law(self) -> Distribution:
        """Its distribution."""
        return parse(self.distribution, is_signed=True)._replace(is_signed=self.is_signed)

    @property
    def is_bounded(self) -> bool:
        """Whether its values are spread evenly between two ends, or are listed."""
        return not self.distribution or self.law.kind == UNIFORM

    def quantiles(self, shares: Floats, load: Callable[[str], pa.Table]) -> Values:
        """The values that these shares of its draws lie below. `load` gives a table by its digest."""
        if self.table:
            listed = np.sort(column_of(load(self.table.digest), self.name))
            return self.counted(listed[_places(shares, len(listed))])
        if self.choices:
            return _array_of(self.choices)[_places(shares, len(self.choices))]
        law, step = self.law, self.step
        is_whole = self.is_count and self.operation != "times"
        if law.kind == UNIFORM and (step or is_whole):
            return self._on_grid(shares, *law.numbers)
        values = law.quantiles(shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
        if step:
            values = _multiples(0.0, step, np.rint(values / step))
        if is_whole:
            return np.rint(values).astype(np.int64)
        return values

    def counted(self, values: Values) -> Values:
        """Listed values, as whole numbers if it is a count and they all are."""
        if self.is_count and self.operation == "set" and values.dtype.kind == "f" and not (values % 1).any():
            return values.astype(np.int64)
        return values

    def _on_grid(self, shares: Floats, low: float, high: float) -> Values:
        step = self.step
        if not step:
            low, step = math.ceil(low), 1
        count = math.floor((high - low) / step + 1e-9) + 1
        values = _multiples(low, step, _places(shares, count))
        if (self.has_whole_bounds or self.is_count) and not (low % 1 or step % 1):
            return values.astype(np.int64)
        return values


class Varied(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a job's replications differ in their inputs.

    The `drawn` inputs follow from the seed and the replication's number. The `listed` ones come from one row
    after another of their table, and `sharing` replications in a row have the same number, which counts from
    `first`. Cells are set in the frozen `tables`: those of `settings` before and after, and these between.
    """

    drawn: tuple[Input, ...] = ()
    listed: tuple[Input, ...] = ()
    sharing: int = 1
    first: int = 0
    shares: str = ""
    """A table with a row for each replication, which has the quantile to take of each drawn input."""
    tables: str = ""
    settings: bytes = b""
    """In MessagePack, as JSON would lose an infinity."""

    def number_of(self, repno: int) -> int:
        """What the random numbers of a job's replication are keyed by."""
        return self.first + repno // self.sharing

    def cells(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The cells of the experiment, which a varied value replaces, and those of the variant itself."""
        if not self.settings:
            return {}, {}
        return msgspec.msgpack.decode(self.settings, type=tuple[dict[str, Any], dict[str, Any]])

    def with_cells(self, cells: dict[str, Any], own: tuple[str, ...]) -> Varied:
        """For a variant with these cells, of which it sets the `own` ones itself."""
        if not self.tables:
            return self
        before = {path: value for path, value in cells.items() if path not in own}
        after = {path: value for path, value in cells.items() if path in own}
        return msgspec.structs.replace(self, settings=msgspec.msgpack.encode((before, after)))

    def blob_keys(self) -> list[str]:
        """Of the blobs that a worker needs for this."""
        digests = [each.table.digest for each in (*self.drawn, *self.listed) if each.table]
        return [
            keys.tables(digest)
            for digest in dict.fromkeys(filter(None, [*digests, self.shares, self.tables]))
        ]

    def values(
        self, seed: int, repnos: Numbers, load: Callable[[str], pa.Table]
    ) -> Iterator[tuple[Input, Values]]:
        """Each input, with its value in each of these replications. A blank is None or NaN."""
        for each in self.listed:
            assert each.table
            rows = load(each.table.digest).select([each.name]).take(repnos % each.table.rows)
            yield each, each.counted(column_of(rows, each.name))
        numbers = self.first + repnos // self.sharing
        for each in self.drawn:
            if self.shares:
                yield each, each.quantiles(column_of(load(self.shares), each.name)[repnos], load)
                continue
            shares = shares_of(each, seed, numbers)
            if each.table:
                rows = load(each.table.digest).select([each.name]).take(_places(shares, each.table.rows))
                yield each, each.counted(column_of(rows, each.name))
            else:
                yield each, each.quantiles(shares, load)


def shares_of(drawn: Input, seed: int, numbers: Numbers) -> Floats:
    """For each number, a uniform draw that no other input has, unless the two come from one table."""
    key = drawn.partner or drawn.name
    blocks, places = np.unique(numbers // _BLOCK, return_inverse=True)
    shares = np.empty((len(blocks), _BLOCK))
    for row, block in enumerate(blocks.tolist()):
        bits = np.random.PCG64(int.from_bytes(entropy("uncertain", seed, block, key), "little"))
        shares[row] = np.random.Generator(bits).random(_BLOCK)
    return shares[places, numbers % _BLOCK]


def column_of(table: pa.Table, name: str) -> Values:
    """A blank is NaN among numbers, and None elsewhere."""
    values: Values = table[name].to_numpy()
    return values


def _places(shares: Floats, count: int) -> Numbers:
    return np.minimum((shares * count).astype(np.int64), count - 1)


def _multiples(start: float, step: float, counts: Values) -> Floats:
    """With no more decimals than the two have, so that three steps of 0.1 make 0.3."""
    decimals = max(-int(Decimal(repr(float(each))).as_tuple().exponent) for each in (start, step))
    return np.asarray(np.round(start + counts * float(step), max(decimals, 0)), float)


def _array_of(choices: tuple[Any, ...]) -> Values:
    if len(set(map(type, choices))) == 1 and not isinstance(choices[0], str):
        return np.array(choices)
    return np.array(choices, object)
