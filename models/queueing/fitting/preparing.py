"""Puts a log's visits in the model's terms: its names, its few classes, and stations for the ways between."""

import numpy as np
import pandas as pd

from disco_core.scenario import Log

from ..choices import DEFAULT_CLASS
from .levels import Level

_MOST_CLASSES = 12
_OTHER_CLASS = "other"
_OFTEN = 0.2


def prepare(log: Log) -> None:
    """Changes the log's visits, and adds columns to them.

    `left` is when a visit ended, or else when its run did. `waited` is when its wait ended, and `freed` when
    its server was free again. `is_last` marks a job's last visit.
    """
    visits = log.visits
    visits["station"] = _renamed(visits["station"])
    visits["class"] = _classes(_renamed(visits["class"]), log)
    end = visits[["arrival", "start", "exit"]].max().max()
    if log.run_length:
        end = (visits["arrival"] // log.run_length + 1) * log.run_length
    is_open = visits["outcome"] == "unfinished"
    visits["left"] = visits["exit"].mask(is_open, end)
    visits["waited"] = visits["start"].fillna(visits["left"])
    visits["freed"] = visits["end"].fillna(visits["left"]).where(visits["start"].notna())
    visits["is_last"] = visits["job"] != visits["job"].shift(-1)
    visits["is_way"] = False
    _guess_unknown_exits(log)
    _leave_out_passers_by(log)


def add_ways(log: Log) -> list[str]:
    """Adds a visit for the time that a job takes from one station to the next. Returns the new stations."""
    visits = log.visits
    is_later = visits["job"] == visits["job"].shift()
    left = visits["freed"].fillna(visits["left"]).shift()
    gaps = (visits["arrival"] - left).clip(lower=0).where(is_later)
    by_station = pd.DataFrame({"gap": gaps, "is_gap": (gaps > log.resolution).where(is_later)})
    by_station["stay"] = visits["left"] - visits["arrival"]
    means = by_station.astype(float).groupby(visits["station"], observed=True).mean()
    targets = means.index[(means["is_gap"] > 0.05) & (means["gap"] > 0.02 * means["stay"])]
    if not len(targets):
        return []
    names = {station: f"to {station}" for station in targets}
    ways = visits[is_later & visits["station"].isin(targets)].copy()
    ways["station"] = ways["station"].astype(str).map(names)
    ways[["end", "exit", "left", "freed"]] = np.repeat(ways[["arrival"]].to_numpy(), 4, axis=1)
    ways[["arrival", "start", "waited"]] = np.repeat(
        (ways["end"] - gaps[ways.index]).to_numpy()[:, None], 3, axis=1
    )
    ways = ways.assign(outcome="served", server=np.nan, is_last=False, is_way=True).set_axis(ways.index - 0.5)
    joined = pd.concat([visits, ways]).sort_index().reset_index(drop=True)
    log.visits = joined.astype(dict.fromkeys(("station", "class", "server", "outcome"), "category"))
    log.account.notes.append(
        f'Jobs take time to get to their next step, so there are stations such as "{names[targets[0]]}" with '
        "unlimited servers. Nobody waits there, and the network's wait counts those visits too."
    )
    return list(names.values())


def _renamed(names: pd.Series) -> pd.Series:
    """Without the signs that mean something in a cell's path or in a list of pools."""
    plain = names.cat.categories.astype(str).str.replace(r"\s*[>;\n]\s*", " - ", regex=True)
    plain = plain.str.replace("[", "(").str.replace("]", ")").str.replace(r"^\*$", "any", regex=True)
    known = pd.Categorical(plain)
    return pd.Series(pd.Categorical.from_codes(np.append(known.codes, -1)[names.cat.codes], known.categories))


def _classes(names: pd.Series, log: Log) -> pd.Series:
    """A step with no class has that of its job's other steps. The rarest classes become one."""
    jobs = log.visits["job"]
    if names.isna().any() and names.notna().any():
        names = names.groupby(jobs).ffill().groupby(jobs).bfill()
    names = names.cat.set_categories(sorted({*names.cat.categories, DEFAULT_CLASS, _OTHER_CLASS}))
    names = names.fillna(DEFAULT_CLASS)
    counts = names.value_counts()
    if np.count_nonzero(counts) > _MOST_CLASSES:
        names = names.where(names.isin(counts.index[: _MOST_CLASSES - 1]), _OTHER_CLASS)
        log.account.notes.append(
            f'All but the {_MOST_CLASSES - 1} largest classes are joined as "{_OTHER_CLASS}".'
        )
    return names.cat.remove_unused_categories()


def _guess_unknown_exits(log: Log) -> None:
    """One who gave up at an unknown time waited half as long as those around it who were served."""
    visits = log.visits
    is_unknown = visits["left"].isna()
    visits["is_guess"] = is_unknown & (visits["outcome"] == "abandoned")
    if not is_unknown.any():
        return
    order = visits.sort_values("arrival")
    waits = (order["start"] - order["arrival"]).groupby(order["station"], observed=True)
    offered = ((waits.ffill() + waits.bfill()) / 2).fillna(0).reindex(visits.index)
    guess = visits["arrival"] + (offered / 2).clip(lower=log.resolution).where(visits["is_guess"], 0)
    for column in ("left", "waited"):
        visits[column] = visits[column].fillna(guess)
    if visits["is_guess"].any():
        log.account.notes.append(
            f"The log does not say how long {int(visits['is_guess'].sum()):,} jobs waited before they gave "
            "up, so "
            "their patience is a guess. If a column has it, give --column wait=TITLE or --column exit=TITLE."
        )


def _leave_out_passers_by(log: Log) -> None:
    """Those who left at once are no part of the queue, unless they left because all servers were taken."""
    visits = log.visits
    if (
        log.resolution > (visits["waited"] - visits["arrival"]).mean() / 2
    ):  # A coarse clock hides short waits.
        return
    is_instant = (
        (visits["outcome"] == "abandoned") & (visits["left"] <= visits["arrival"]) & ~visits["is_guess"]
    )
    is_passing = pd.Series(False, visits.index)
    for station in visits["station"][is_instant].unique():
        own = visits[visits["station"] == station]
        busy = Level(own["start"], own["freed"])
        usual = np.median(np.append(busy.found(own["arrival"][own["start"] == own["arrival"]]), 0))
        instant = own[is_instant[own.index]]
        if np.mean(busy.at(instant["arrival"]) <= usual) > _OFTEN:
            is_passing[instant.index] = instant["is_last"]
    cause = "they left at once, whether or not a server was free"
    kept = log.account.leave_out(visits, is_passing, cause).reset_index(drop=True)
    log.visits = kept.assign(is_last=kept["job"] != kept["job"].shift(-1))
