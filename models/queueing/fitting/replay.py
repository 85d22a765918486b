"""The tables that run the log itself: each job with its own times, and the servers that it really had."""

import math
from typing import Any

import numpy as np
import pandas as pd

from disco_core.scenario import Log
from disco_core.tables.logs.reading import round_up

from .cycles import Cycle, whole
from .levels import Level
from .rosters import Roster

_DRAWN = ["service", "patience", "baulk_at"]
"""A replay draws nothing, so that one replication says all."""


def replay_of(
    log: Log, cycle: Cycle, fitted: dict[str, pd.DataFrame], rosters: dict[str, tuple[Roster, list[str]]]
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables and the experiment's keys. `rosters` has each pool's, with its stations."""
    visits = log.visits
    duration = float(visits["left"].max())
    if not (visits["outcome"] == "unfinished").any():  # With fewer servers, the last jobs need longer.
        duration += 3 * (visits["left"] - visits["arrival"]).quantile(0.99)
    duration = round_up(max(duration, 1e-9))
    tables = {"stations": fitted["stations"].drop(columns=_DRAWN, errors="ignore")}
    if "priority" in fitted.get("classes", ()):
        tables["classes"] = fitted["classes"].drop(columns=_DRAWN, errors="ignore").dropna(subset="priority")
    tables["arrivals"] = _arrivals(log)
    shifts = [
        _shifts(log, roster, stations, math.ceil(duration / cycle.length))
        for roster, stations in rosters.values()
    ]
    tables["pools"] = pd.concat(shifts, ignore_index=True).dropna(axis=1, how="all")
    keys: dict[str, Any] = {}
    if log.origin:
        keys["start"] = str(log.origin.date())
    return tables, keys | {"duration": whole(duration), "warmup": "none"}


def _arrivals(log: Log) -> pd.DataFrame:
    """One who was turned away and went on is a new job from there. One who baulked has no patience."""
    visits = log.visits
    goes_on = ~visits["is_last"] & (visits["outcome"] == "served")
    is_first = ~goes_on.shift(fill_value=False)
    is_open = visits["outcome"] == "unfinished"
    service = visits["end"] - visits["start"]
    # Just before a server that comes free at the same tick of the log's clock.
    patience = visits["patience"].mask(
        visits["gave_up"], (visits["patience"] - log.resolution / 100).clip(lower=0)
    )
    patience = patience.mask(visits["outcome"] == "baulked", 0)
    if log.run_length:  # What a run left unfinished must not get in the way of the next.
        service = service.fillna(visits["left"] - visits["start"])
        patience = patience.mask(is_open & visits["start"].isna(), visits["wait"])
    else:
        service = service.fillna(2 * (visits["left"] - visits["start"]) + visits["work"].mean())
    table = pd.DataFrame({"job": is_first.cumsum(), "station": visits["station"], "class": visits["class"]})
    table["time"] = _rounded(visits["arrival"].where(is_first), log)
    table["service"] = _rounded(_with_stand_ins(service, visits), log)
    table["patience"] = _rounded(patience.where(np.isfinite(patience)), log)
    if is_first.all():
        table = table.drop(columns="job")
    if visits["class"].nunique() == 1 and visits["class"].iloc[0] == "default":
        table = table.drop(columns="class")
    return table.dropna(axis=1, how="all")


def _with_stand_ins(service: pd.Series, visits: pd.DataFrame) -> pd.Series:
    """A job that was not served gets the service of one like it, for a what-if in which it is."""
    rng, service = np.random.default_rng(0), service.copy()
    known = (visits["end"] - visits["start"]).to_numpy()
    for keys in (["station", "class"], ["station"], [np.zeros(len(visits))]):
        if service.notna().all():
            break
        for rows in visits.groupby(keys, observed=True).indices.values():
            lacking, pool = rows[service.iloc[rows].isna()], rows[~np.isnan(known[rows])]
            if len(pool):
                service.iloc[lacking] = known[rng.choice(pool, len(lacking))]
    return service


def _rounded(times: pd.Series, log: Log) -> pd.Series:
    """To far less than a tick of the log's clock."""
    if not log.resolution:
        return times
    return times.round(5 - math.floor(math.log10(log.resolution)))


def _shifts(log: Log, roster: Roster, stations: list[str], turns: int) -> pd.DataFrame:
    """The fitted roster, with a change wherever the log shows that there were more servers or fewer."""
    visits = log.visits
    served = visits[(visits["pool"] == roster.pool) & visits["start"].notna()]
    queue = visits[visits["station"].isin(stations)]
    changes, planned = roster.over(turns)
    end = float(visits["left"].max())
    changes, planned = changes[changes < end + 1e-9], planned[changes < end + 1e-9]
    epochs = np.unique(
        np.concatenate([served["start"], served["freed"], queue["arrival"], queue["waited"], changes])
    )
    busy = Level(served["start"], served["freed"]).at(epochs)
    most = np.where(Level(queue["arrival"], queue["waited"]).at(epochs) > 0, busy, 2**31)
    is_instant = np.isin(epochs, served["start"][served["freed"] <= served["start"]])
    least = np.minimum(np.where(np.isin(epochs, served["start"]), busy + is_instant, 0), most)
    plan = planned[np.searchsorted(changes, epochs, "right") - 1]

    firsts, servers = _fewest_changes(least, most, plan)
    is_change = np.diff(servers, prepend=-1) != 0
    is_change |= (servers == 0) & (np.diff(plan[firsts] > 0, prepend=False) != 0)
    firsts, servers = firsts[is_change], servers[is_change]
    # Servers leave before the epoch that shows them gone, so that rounding cannot hand them another job.
    leaves = (np.diff(servers, prepend=0) < 0) & ~np.isin(epochs[firsts], changes)
    begins = pd.Series(np.where(leaves, (epochs[firsts - 1] + epochs[firsts]) / 2, epochs[firsts]))
    begins = _rounded(begins, log)
    rows = pd.DataFrame({"pool": roster.pool, "servers": servers, "from": begins, "until": begins.shift(-1)})
    rows = rows[((servers > 0) | (plan[firsts] > 0)) & ~(rows["until"] <= rows["from"])]
    if rows.empty:
        return pd.DataFrame({"pool": [roster.pool], "servers": [1]})
    if not (visits["outcome"] == "unfinished").any():  # The last servers stay for whatever is left.
        rows = rows.loc[: rows["servers"].gt(0)[::-1].idxmax()].copy()
        rows.loc[rows.index[-1], "until"] = np.nan
    if len(rows) == 1 and rows["until"].isna().all() and rows["from"].iloc[0] <= queue["arrival"].min():
        return rows[["pool", "servers"]]
    return rows


def _fewest_changes(least: Any, most: Any, plan: Any) -> tuple[Any, Any]:
    """Where each stretch begins in which one number fits all the bounds, and that nearest to the plan's."""
    firsts, servers = [0], []
    low, high, planned = 0, 2**31, int(plan[0])
    tells = np.flatnonzero((least > 0) | (most < 2**31) | (np.diff(plan, prepend=plan[0]) != 0))
    for at, lower, upper, own in zip(
        *(each.tolist() for each in (tells, least[tells], most[tells], plan[tells])), strict=True
    ):
        if lower > high or upper < low or own != planned:
            firsts.append(at)
            servers.append(min(max(planned, low), high))
            low, high, planned = lower, upper, own
        else:
            low, high = max(low, lower), min(high, upper)
    servers.append(min(max(planned, low), high))
    return np.array(firsts), np.array(servers)
