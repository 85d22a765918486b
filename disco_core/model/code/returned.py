"""What a function returns, logged as metrics and recorded tables."""

from __future__ import annotations

import inspect
import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from disco_core.errors import ModelError
from disco_core.kernel.logger import DataLogger
from disco_core.model.code.time_series import course_of, is_over_time
from disco_core.simpy.monitors.courses import Course

_FORMS = "a number, a sequence of numbers, a dict or a Series of those, or a DataFrame"
_PLAIN_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})


class FunctionFailed(ModelError):
    """The function raised the cause of this, or returned what it must not. No node is to blame."""


class Returned:
    """Logs what one call has returned. `key` is that of a metric that has no other."""

    def __init__(self, logger: DataLogger, key: str, warmup: float, duration: float) -> None:
        self._logger, self._key, self._warmup, self._duration = logger, key, warmup, duration
        self.forms: dict[str, str] = {}
        """The form of each value, by its name."""
        self.courses: dict[str, Course] = {}
        """Those of them that are levels over time. No logger has these."""

    def log(self, returned: Any) -> None:
        """Raises FunctionFailed for what a function must not return."""
        for name, value in _items(returned):
            if not (isinstance(name, str) and name):
                raise FunctionFailed(f"The function returned the key {name!r}; each key must be text.")
            try:
                self.forms[name] = self._log(name, value)
            except (ModelError, OverflowError) as error:
                raise FunctionFailed(f'The function returned "{name}", but {error}') from None

    def _log(self, name: str, value: Any) -> str:
        """Returns the value's form."""
        frame = _as_frame(value)
        if frame is not None:
            _record(self._logger, name, frame)
            return "a DataFrame"
        if isinstance(value, Mapping):
            _tally_by_label(self._logger, name, value.items())
            return "a dict"
        if _is_pandas(value, "Series") and is_over_time(value):
            levels = _numbers(value.to_numpy(object, na_value=math.nan).tolist())
            course = course_of(value, levels, self._key, self._warmup, self._duration)
            if course:
                self.courses[name] = course
            return "a Series over time"
        if _is_pandas(value, "Series") and _has_text_labels(value):
            _tally_by_label(self._logger, name, value.items())
            return "a sequence"  # As an empty one is, which has no labels to tell by.
        observations = _numbers(value)
        self._logger.tally(name, observations[~np.isnan(observations)])
        if observations.ndim:
            return "a sequence"
        return "a number"


def plain_numbers(returned: Any) -> dict[Any, float] | None:
    """None unless it is a dict of nothing but the commonest kinds of number."""
    if type(returned) is dict and _PLAIN_NUMBERS.issuperset(map(type, returned.values())):
        with suppress(OverflowError):
            return {key: float(value) for key, value in returned.items()}
    return None


def _items(returned: Any) -> list[tuple[Any, Any]]:
    """The keys and values of a dict, a Series or a table of one row."""
    frame = _as_frame(returned)
    if frame is not None:
        if len(frame) != 1:
            raise FunctionFailed(
                f"The function returned a table of {len(frame):,} rows. For metrics it must have one. "
                'To record it, return it under a name, as in {"visits": table}.'
            )
        items = [(name, column.iloc[0]) for name, column in frame.items()]
    elif isinstance(returned, Mapping) or _is_pandas(returned, "Series"):
        items = list(returned.items())
    else:
        problem = f'The function must return a dict, such as {{"wait": 1.5}}, not {_kind_of(returned)}.'
        if inspect.isgenerator(returned):
            problem += " A SimPy process needs a function around it that runs it."
        raise FunctionFailed(problem)
    for key, count in Counter(key for key, _ in items).items():
        if count > 1:
            raise FunctionFailed(f"The function returned the key {key!r} twice.")
    return items


def _is_pandas(value: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def _as_frame(value: Any) -> Any:
    """A DataFrame of pandas for any table, such as one of Polars or DuckDB; None for what is no table."""
    if _is_pandas(value, "DataFrame"):
        return value
    is_table = hasattr(type(value), "columns") or hasattr(type(value), "schema")
    if not (is_table and hasattr(value, "__arrow_c_stream__")):
        return None
    import pyarrow as pa

    return pa.table(value).to_pandas()


def _has_text_labels(series: Any) -> bool:
    index = series.index
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return any(isinstance(label, str) for level in levels if level.dtype.kind in "OU" for label in level)


def _tally_by_label(logger: DataLogger, metric: str, items: Iterable[tuple[Any, Any]]) -> None:
    for label, value in items:
        key = _label_text(label)
        try:
            observations = _numbers(value)
        except ModelError as error:
            raise ModelError(f'under "{key:.80}", {error}') from None
        logger.tally(metric, observations[~np.isnan(observations)], key)


def _label_text(label: Any) -> str:
    if isinstance(label, tuple):
        return "/".join(map(_label_text, label))
    if isinstance(label, Enum):
        return label.name
    if " at 0x" in str(label):  # An address differs from one replication to the next.
        raise ModelError(f"one of its keys is {_kind_of(label)}, which has no name; each must be text.")
    return str(label)


def _record(logger: DataLogger, table: str, frame: Any) -> None:
    if not frame.columns.is_unique:
        raise ModelError("two of its columns have one name.")
    frame = _with_index(frame)
    columns = {}
    for name, column in frame.items():
        values = column.to_numpy()
        if values.dtype.kind not in "biuf" or not isinstance(column.dtype, np.dtype):
            is_missing = column.isna()
            if column.dtype.kind in "Mm":
                column = column.astype(str)
            values = np.where(is_missing, None, column.astype(object))
        columns[str(name)] = values
    if len(frame) and columns:
        logger.record(table, **columns)


def _with_index(frame: Any) -> Any:
    """The index as columns, "index" if it has no name; unless it only counts the rows, or repeats columns."""
    index = frame.index
    if index.names == [None] and index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return frame
    repeated = [name for name in index.names if name is not None and name in frame]
    if len(repeated) == index.nlevels:
        return frame
    return frame.reset_index(repeated, drop=True).reset_index()


def _is_missing(value: Any) -> bool:
    if _is_masked(value):
        return value.ndim == 0 and bool(value.mask)
    return value is None or ("pandas" in sys.modules and value is sys.modules["pandas"].NA)


def _is_masked(value: Any) -> bool:
    return "numpy.ma" in sys.modules and isinstance(value, np.ma.MaskedArray)


def _numbers(value: Any) -> np.typing.NDArray[np.float64]:
    """NaN stands for no observation, and so do None and what is masked."""
    if _is_missing(value):
        numbers = np.array(math.nan)
    elif isinstance(value, Real | Decimal | np.bool_):
        numbers = np.array(float(value))
    elif _is_masked(value) and value.ndim == 1:
        return _numbers(value.compressed())
    elif isinstance(value, str | bytes | Mapping | set | frozenset) or not np.iterable(value):
        if getattr(value, "ndim", None) != 0:
            raise ModelError(f"it is {_kind_of(value)}; it must be {_FORMS}.")
        return _numbers(np.asarray(value).item())
    else:
        items = value
        if not (isinstance(value, list | tuple) or hasattr(value, "dtype")):
            items = list(value)
        try:
            numbers = np.asarray(items)
        except ValueError:
            numbers = np.empty((0, 0))
        if numbers.ndim != 1 or numbers.dtype.kind not in "biuf":
            given = [item for item in items if not _is_missing(item)]
            strangers = [item for item in given if not isinstance(item, Real | Decimal | np.bool_)]
            if strangers:
                raise ModelError(f"it holds {_kind_of(strangers[0])}; it must be {_FORMS}.")
            numbers = np.array(given)
        numbers = numbers.astype(float)
    if np.isinf(numbers).any():
        raise ModelError("it is or holds an infinity, which has no mean.")
    return numbers


def _kind_of(value: Any) -> str:
    if value is None:
        return "None"
    if isinstance(value, str):
        return "text"
    return f"a {type(value).__name__}"
