"""Puts each job's visits in order, and gives each the arrival that follows from the step before it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from disco_core.tables.logs.log import Account

_NIGHT_S = 8 * 3600
_MOSTLY = 0.9


def without_markers(visits: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Leaves out the stations at which no time passes, such as Start and End.

    The first marker before a job's first real step tells when the job arrived.
    """
    takes_time = (visits["end"] > visits["start"]) | (
        visits["start"].isna() & (visits["exit"] > visits["arrival"])
    )
    has_ended = visits["end"].notna() & visits["start"].notna()
    # A coarse clock shows no time for many a real service, but hardly for all of them.
    shares = takes_time.groupby(visits["station"], observed=True).sum() / (
        (has_ended | takes_time).groupby(visits["station"], observed=True).sum().clip(lower=1)
    )
    is_open = (visits["outcome"] == "unfinished").groupby(visits["station"], observed=True).all()
    markers = shares.index[(shares < 0.02) & ~is_open]
    if not len(markers) or len(markers) == len(shares):
        return visits
    is_marker = visits["station"].isin(markers)
    begins = visits["arrival"].fillna(visits["start"]).fillna(visits["end"])
    marked = begins.where(is_marker).groupby(visits["job"]).transform("min")
    first = begins.mask(is_marker).groupby(visits["job"]).transform("min")
    visits = visits.assign(
        arrival=visits["arrival"].fillna(marked.where((begins == first) & (marked <= first)))
    )
    listed = ", ".join(markers[:5])
    if len(markers) > 5:
        listed += f" and {len(markers) - 5} more"
    return account.leave_out(visits, is_marker, f"they are markers, at which no time passes ({listed})")


def linked(visits: pd.DataFrame, has_unit: bool, account: Account) -> pd.DataFrame:
    """The visits with an arrival each, by job and step. `job` then counts from 0 in the order of arrival."""
    order = visits["start"].fillna(visits["exit"]).fillna(np.inf)
    visits = visits.assign(order=order).sort_values(["job", "order", "exit", "row"], kind="stable")
    is_later = visits["job"] == visits["job"].shift()
    before = visits["end"].fillna(visits["exit"]).shift()
    if is_later.any():
        is_later &= ~_comes_again(visits, is_later, before, has_unit, account)
    before = before.where(is_later)
    overlaps = int((visits["start"] < before).sum())
    if overlaps:
        account.notes.append(
            f"{overlaps:,} steps start before the job's last one has ended. The model takes them one after "
            "another."
        )
    arrival = np.fmin(np.fmax(visits["arrival"], before), visits["start"].fillna(visits["exit"]))
    arrival = arrival.where(visits["arrival"].notna() | before.notna() | visits["start"].notna())
    visits = visits.assign(arrival=arrival, job=(~is_later).cumsum())
    entered = visits.groupby("job")["arrival"].transform("first")
    visits = visits.iloc[np.argsort(entered.to_numpy(), kind="stable")]
    visits["job"] = (visits["job"] != visits["job"].shift()).cumsum() - 1
    return visits.drop(columns="order").reset_index(drop=True)


def _comes_again(
    visits: pd.DataFrame, is_later: pd.Series, before: pd.Series, has_unit: bool, account: Account
) -> pd.Series:
    """The rows that have an earlier job's name and are a new job, as a patient's next visit is."""
    gaps = visits["arrival"].fillna(visits["start"]) - before
    stations = visits["station"]
    entries = stations[~is_later].value_counts(normalize=True)
    is_entry = stations.isin(entries.index[entries >= 0.1])
    is_entry |= (~is_later).groupby(stations, observed=True).transform("mean") >= 0.25
    if stations.nunique() == 1:
        is_new = is_later & ~(gaps.abs() <= 1e-9 * before.abs())
        if is_new.sum() > 0.1 * is_later.sum():  # Equal times are then chance, and no loop.
            is_new = is_later
    else:
        inner = gaps[is_later & ~is_entry]
        if not len(inner):
            inner = gaps[is_later & (stations != stations.shift())]
        is_brisk = not (inner > _NIGHT_S).mean() > 1 - _MOSTLY
        has_single_steps = is_entry.all() and is_later.mean() < 0.5
        has_own_arrival = visits["arrival"] - before > _NIGHT_S
        is_new = is_later & is_entry & (gaps > _NIGHT_S) & has_unit
        is_new &= has_own_arrival | is_brisk | has_single_steps
    if is_new.any():
        account.notes.append(
            f"{int(is_new.sum()):,} rows have the name of an earlier job but do not follow on from it, so "
            "each is a new job."
        )
    return is_new
