"""What it means when a log's clock goes back: an afternoon, the rest of a night shift, or another run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from disco_core.errors import InputError
from disco_core.tables.arrays import Mask
from disco_core.tables.logs.log import DAY_S
from disco_core.tables.numbers import Floats

_HOUR_S = 3600.0
_FEWEST_ROWS = 20
_STRETCH = 6


def opening_on_a_dial(columns: Sequence[Floats], place: str) -> float | None:
    """If the times are of a 12-hour clock with no am or pm, the time of day below which they are pm.

    `columns` are in seconds from some midnight, in the order of a visit. Raises InputError if no pause tells
    morning from evening.
    """
    table = np.column_stack(columns)
    clocks = table % DAY_S
    known = clocks[clocks > 0]
    if len(table) < _FEWEST_ROWS or not known.size or known.min() < _HOUR_S or known.max() >= 13 * _HOUR_S:
        return None
    table = np.where(clocks > 0, table, np.nan)
    steps = np.diff(table).ravel()
    if _is_in_order(table[:, 0]):
        steps = np.append(steps, np.diff(table[:, 0]))
    if not ((steps > -12 * _HOUR_S) & (steps < -9 * _HOUR_S)).any():
        return None
    known = np.unique(known)
    pauses = np.diff(known)
    if pauses.max() < _HOUR_S / 2:
        raise InputError(
            f"{place}: the clock goes from 12 to 1, and nothing tells morning from evening. Export the times "
            "with am and pm, or with 24 hours."
        )
    return float(known[pauses.argmax() + 1])


def after_midnight(dates: Floats, clocks: Floats) -> Mask:
    """The rows whose date is that of the evening before, as where a night shift has one date."""
    rows = pd.DataFrame({"date": dates, "clock": clocks}).dropna()
    rows = rows[rows["clock"] > 0]
    is_drop = rows.groupby("date")["clock"].diff() < -18 * _HOUR_S
    is_later = np.zeros(len(dates), bool)
    if len(rows) < _FEWEST_ROWS or not is_drop.any() or not _is_in_order(rows["clock"].to_numpy()):
        return is_later
    drops = is_drop.groupby(rows["date"]).cumsum()
    opening = rows["clock"].where(drops == 0).groupby(rows["date"]).transform("min")
    takes_over_a_day = (drops > 1) | ((drops == 1) & (rows["clock"] > opening + _HOUR_S))
    if not takes_over_a_day.any():
        is_later[rows.index] = drops > 0
        is_later |= (clocks == 0) & np.isin(dates, rows["date"][is_drop])
    return is_later


def first_restart(times: pd.Series, groupings: Sequence[pd.Series]) -> int | None:
    """The label of the first row at which numbers that are mostly in order begin anew.

    None if they never do, or only since the rows are sorted by one of the `groupings`.
    """
    times = times.dropna()
    span = times.max() - times.min()
    is_restart = times.diff() < -span / 2
    if len(times) < _FEWEST_ROWS or not is_restart.any() or not _is_in_order(times.to_numpy()):
        return None
    for names in (pd.Series(0, times.index), *groupings):
        is_behind = times < times.groupby(names[times.index]).cummax() - span / 4
        if is_behind.mean() < 0.2:
            return None
    return int(is_restart.idxmax())


def shares_rows(columns: Sequence[Floats]) -> bool:
    """Whether stretches of rows come twice, as in exports that overlap. A single row may do so by chance."""
    rows = pd.util.hash_pandas_object(pd.DataFrame(np.column_stack(columns)), index=False)
    stretches = pd.DataFrame({back: rows.shift(back, fill_value=0) for back in range(_STRETCH)})
    return bool(stretches.duplicated().mean() > 0.1)


def _is_in_order(times: Floats) -> bool:
    steps = np.diff(times[~np.isnan(times)])
    return bool(np.count_nonzero(steps < 0) < len(steps) / 4)
