"""Settings that belong to the whole process, and that no variable of a module shows."""

from __future__ import annotations

import csv
import decimal
import linecache
import locale
import os
import sys
import time
import warnings
from collections.abc import Callable, Container
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from disco_core.model.dependencies.variables import set_by_models, take_back
from disco_core.model.isolation.loggers import read_logging, write_logging

FILTERS = "the filters for warnings"
LOGGING, LINES, FIGURES = "logging's set-up", "linecache's lines", "pyplot's figures"
HARMLESS = frozenset({"sys.path", FILTERS, LOGGING, LINES, FIGURES})
"""Nodes may change these without sharing anything."""

_DECIMAL_SIGNALS = tuple(decimal.DefaultContext.traps)
_OWN_DIALECTS = ("excel", "excel-tab", "unix")
_DIALECT = (
    "delimiter", "doublequote", "escapechar", "lineterminator", "quotechar", "quoting", "skipinitialspace",
)  # fmt: skip
_OUTPUT_OPTIONS = ("display.", "styler.", "plotting.")


class Setting(NamedTuple):
    """`read` gives plain data for `write`. A setting that differs from `default()` is carried to workers."""

    library: str
    read: Callable[[], Any]
    write: Callable[[Any], Any]
    default: Callable[[], Any] | None = None
    is_rare: bool = False
    """Whether it is read only for a model that can get at its library, since each reading takes time."""


def _write_search_path(folders: list[str]) -> None:
    sys.path[:] = folders


def _write_filters(filters: list[Any]) -> None:
    warnings.resetwarnings()
    warnings.filters[:] = filters  # type: ignore[index]


def _read_decimal(context: decimal.Context | None = None) -> tuple[Any, ...]:
    context = context or decimal.getcontext()
    traps = [signal.__name__ for signal in _DECIMAL_SIGNALS if context.traps[signal]]
    return context.prec, context.rounding, context.Emin, context.Emax, traps


def _write_decimal(values: tuple[Any, ...]) -> None:
    digits, rounding, least, most, traps = values
    signals = [getattr(decimal, name) for name in traps]
    decimal.setcontext(decimal.Context(digits, rounding, least, most, traps=signals))


def _pandas_options() -> dict[str, Any]:
    options = sys.modules["pandas._config.config"]._registered_options
    return {name: option for name, option in options.items() if not name.startswith(_OUTPUT_OPTIONS)}


@cache
def _pandas_places() -> list[tuple[str, dict[str, Any], str, Any]]:
    """Each option's name, the dict and the key under which pandas keeps it, and its default."""
    places = []
    for name, option in _pandas_options().items():
        *groups, key = name.split(".")
        holder = sys.modules["pandas._config.config"]._global_config
        for group in groups:
            holder = holder[group]
        places.append((name, holder, key, option.defval))
    return places


def _read_pandas() -> dict[str, Any]:
    """Those that differ from their defaults. `get_option` would warn of the deprecated ones."""
    return {name: holder[key] for name, holder, key, default in _pandas_places() if holder[key] != default}


def _write_pandas(changed: dict[str, Any]) -> None:
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        for name in _read_pandas().keys() | changed.keys():
            pd.set_option(name, changed.get(name, _pandas_options()[name].defval))


def _write_sklearn(values: dict[str, Any]) -> None:
    sys.modules["sklearn"].set_config(**values)


def _read_zone() -> Any:
    return time.tzname, time.timezone


def _default_zone() -> Any:
    if "TZ" in os.environ:
        return None
    return _read_zone()


def _read_dialects() -> dict[str, Any]:
    names = (name for name in csv.list_dialects() if name not in _OWN_DIALECTS)
    return {name: {key: getattr(csv.get_dialect(name), key) for key in _DIALECT} for name in names}


def _write_dialects(dialects: dict[str, Any]) -> None:
    for name in _read_dialects():
        csv.unregister_dialect(name)
    for name, options in dialects.items():
        csv.register_dialect(name, **options)


def _forget_lines(kept: set[str]) -> None:
    for file in linecache.cache.keys() - kept:
        del linecache.cache[file]


def _close_figures(kept: list[int]) -> None:
    pyplot = sys.modules["matplotlib.pyplot"]
    for number in set(pyplot.get_fignums()) - set(kept):
        pyplot.close(number)


SETTINGS = {
    "the working folder": Setting("os", os.getcwd, os.chdir),
    "the environment": Setting("os", set_by_models, take_back),
    "the time zone": Setting("sys", _read_zone, lambda zone: time.tzset(), _default_zone),
    "sys.path": Setting("sys", lambda: list(sys.path), _write_search_path),
    "the recursion limit": Setting("sys", sys.getrecursionlimit, sys.setrecursionlimit, lambda: 1000),
    FILTERS: Setting("warnings", lambda: list(warnings.filters), _write_filters),
    "the locale": Setting(
        "locale",
        lambda: locale.setlocale(locale.LC_NUMERIC),
        lambda name: locale.setlocale(locale.LC_NUMERIC, name),
        lambda: "C",
    ),
    "decimal's context": Setting(
        "decimal", _read_decimal, _write_decimal, lambda: _read_decimal(decimal.DefaultContext)
    ),
    "NumPy's handling of errors": Setting(
        "numpy",
        np.geterr,
        lambda values: np.seterr(**values),
        lambda: {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"},
    ),
    "pandas' options": Setting("pandas._config.config", _read_pandas, _write_pandas, dict),
    "scikit-learn's configuration": Setting(
        "sklearn",
        lambda: sys.modules["sklearn"].get_config(),
        _write_sklearn,
        lambda: sys.modules["sklearn._config"]._global_config,
    ),
    "csv's dialects": Setting("csv", _read_dialects, _write_dialects, dict, is_rare=True),
    LOGGING: Setting("logging", read_logging, write_logging, is_rare=True),
    LINES: Setting("linecache", lambda: set(linecache.cache), _forget_lines, is_rare=True),
    FIGURES: Setting(
        "matplotlib.pyplot", lambda: sys.modules["matplotlib.pyplot"].get_fignums(), _close_figures
    ),
}
"""By a name for the user."""


def read_settings(reach: Container[str]) -> dict[str, Any]:
    """Those of the libraries that are loaded. `reach` has the libraries whose rare settings count."""
    return {
        name: setting.read()
        for name, setting in SETTINGS.items()
        if setting.library in sys.modules and (setting.library in reach or not setting.is_rare)
    }


def changed_settings(reach: Container[str]) -> dict[str, Any]:
    """Those that a new process would not have as this one does."""
    changed = {}
    for name, value in read_settings(reach).items():
        default = SETTINGS[name].default
        if default and value != default():
            changed[name] = value
    return changed
