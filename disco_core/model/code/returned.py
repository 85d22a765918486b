"""What a function returns, logged as metrics and recorded tables."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from disco_core.errors import ModelError
from disco_core.kernel.logger import DataLogger

_FORMS = "a number, a sequence of numbers or a DataFrame"


class FunctionFailed(ModelError):
    """The function raised the cause of this, or returned what it must not. No node is to blame."""


def log_returned(logger: DataLogger, returned: Any) -> dict[str, str]:
    """Returns the form of each key's value. Raises FunctionFailed for what a function must not return."""
    if not isinstance(returned, Mapping):
        hint = " A SimPy process needs a function around it that runs it." * inspect.isgenerator(returned)
        raise FunctionFailed(
            f'The function must return a dict, such as {{"wait": 1.5}}, not {_kind_of(returned)}.{hint}'
        )
    return {key: _log(logger, key, value) for key, value in returned.items()}


def _log(logger: DataLogger, key: Any, value: Any) -> str:
    """Returns the value's form."""
    if not (isinstance(key, str) and key):
        raise FunctionFailed(f"The function returned the key {key!r}; each key must be text.")
    try:
        if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
            _record(logger, key, value)
            return "a DataFrame"
        observations = _numbers(value)
        logger.tally(key, observations[~np.isnan(observations)])
    except (ModelError, OverflowError) as error:
        raise FunctionFailed(f'The function returned "{key}", but {error}') from None
    return "a sequence" if observations.ndim else "a number"


def _record(logger: DataLogger, table: str, frame: Any) -> None:
    frame = frame.reset_index() if any(name is not None for name in frame.index.names) else frame
    if not frame.columns.is_unique:
        raise ModelError("two of its columns have one name.")
    columns = {}
    for name, column in frame.items():
        values = column.to_numpy()
        if values.dtype.kind not in "biuf" or not isinstance(column.dtype, np.dtype):
            is_time = column.dtype.kind in "Mm"
            values = np.where(column.isna(), None, (column.astype(str) if is_time else column).astype(object))
        columns[str(name)] = values
    if len(frame) and columns:
        logger.record(table, **columns)


def _numbers(value: Any) -> np.typing.NDArray[np.float64]:
    """NaN and None stand for no observation, as the mean of an empty list is."""
    if value is None or isinstance(value, Real | Decimal | np.bool_):
        numbers = np.array(math.nan if value is None else float(value))
    elif isinstance(value, str | bytes | Mapping | set | frozenset) or not np.iterable(value):
        if getattr(value, "ndim", None) != 0:
            raise ModelError(f"it is {_kind_of(value)}; it must be {_FORMS}.")
        return _numbers(np.asarray(value).item())
    else:
        items = value if isinstance(value, list | tuple) or hasattr(value, "dtype") else list(value)
        try:
            numbers = np.asarray(items)
        except ValueError:
            numbers = np.empty((0, 0))
        if numbers.ndim != 1 or numbers.dtype.kind not in "biuf":
            strangers = [item for item in items if not (item is None or isinstance(item, Real | Decimal))]
            if strangers:
                raise ModelError(f"it holds {_kind_of(strangers[0])}; it must be {_FORMS}.")
        numbers = numbers.astype(float)
    if np.isinf(numbers).any():
        raise ModelError("it is or holds an infinity, which has no mean.")
    return numbers


def _kind_of(value: Any) -> str:
    return "None" if value is None else "text" if isinstance(value, str) else f"a {type(value).__name__}"
