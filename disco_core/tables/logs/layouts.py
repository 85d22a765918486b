"""Turns a row for each event, or a row for each job with all its steps, into a row for each visit."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from disco_core.errors import InputError
from disco_core.tables.logs.log import MOMENTS, Account
from disco_core.tables.logs.outcomes import outcome_named
from disco_core.tables.logs.roles import flag, moment_named
from disco_core.tables.logs.titles import parse_title
from disco_core.tables.spellings import letters

ONLY_STATION = "queue"
"""The name of the station of a log that names none."""


def visits_of_steps(jobs: pd.DataFrame, steps: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """`steps` has each station's own columns. A job that took no step stays, as a visit to the first."""
    visits = []
    is_first = pd.Series(True, jobs.index)
    for station, own in steps.items():
        is_taken = own.drop(columns="server", errors="ignore").notna().any(axis=1)
        visits.append(jobs.assign(station=station, **own)[is_taken])
        is_first &= ~is_taken
    visits.append(jobs.assign(station=next(iter(steps)))[is_first])
    table = pd.concat(visits, ignore_index=True)
    # What a row says of the job's outcome is about its last step, or about one that it never started.
    table.loc[table["start"].notna(), ["outcome"]] = np.nan
    table["server"] = table["server"].astype("category")
    return table.assign(job=table["row"], station=table["station"].astype("category"))


def visits_of_events(events: pd.DataFrame, abandoned: set[str], place: str, account: Account) -> pd.DataFrame:
    """`events` has the columns `time` and `event`.

    An event's name may hold its station, as triage_start does.
    """
    if events["job"].isna().all():
        raise InputError(
            f"{place} has a row for each event, so it needs the job: give {flag('job', 'TITLE')}."
        )
    names = list(events["event"].cat.categories)
    moments = np.array([*(_moment(name, abandoned) for name in names), -1])[events["event"].cat.codes]
    gives_up = {name for name in names if _gives_up(name, abandoned)}
    events = events.assign(moment=moments, station=_stations(events, names, gives_up))
    events = account.leave_out(events, events["moment"] < 0, "their event is no arrival, start or end")
    events = account.leave_out(events, events["time"].isna(), "they have no time")
    events = events.sort_values(["job", "time"], kind="stable")
    # An event with no station, such as an arrival, belongs to the job's step next to it.
    by_job = events["station"].groupby(events["job"])
    is_early = events["moment"] < MOMENTS.index("end")
    stations = by_job.bfill().where(is_early, by_job.ffill())
    events["station"] = stations.fillna(next(iter(stations.mode()), ONLY_STATION))
    events.loc[events["event"].isin(gives_up), "outcome"] = "abandoned"
    events = events.sort_values(["job", "station", "time"], kind="stable")
    events["visit"] = _visit_numbers(events)
    times = events.groupby(["visit", "moment"])["time"].min().unstack()
    visits = events.drop(columns=["time", "event", "moment", *MOMENTS]).groupby("visit").first()
    for number, role in enumerate(MOMENTS):
        visits[role] = times.get(number, np.nan)
    has_only_exit = visits["end"].isna() & visits["start"].notna()
    visits["end"] = visits["end"].mask(has_only_exit, visits["exit"])
    return visits.assign(station=visits["station"].astype("category")).reset_index(drop=True)


def _gives_up(name: str, abandoned: set[str]) -> bool:
    return letters(name) in abandoned or outcome_named("", name) == "abandoned"


def _moment(name: str, abandoned: set[str]) -> int:
    if _gives_up(name, abandoned):
        return MOMENTS.index("exit")
    title = parse_title(name)
    moment = moment_named(title)
    if title.is_waiting and not moment:
        moment = "arrival"
    if not moment or (title.is_waiting and moment == "exit"):
        return -1
    return MOMENTS.index(moment.replace("answer", "start"))


def _stations(events: pd.DataFrame, names: list[str], gives_up: set[str]) -> pd.Series:
    if events["station"].notna().any():
        return events["station"].astype("string")
    steps = {name: parse_title(name).step for name in names if name not in gives_up}
    started = {step for name, step in steps.items() if moment_named(parse_title(name)) in ("start", "answer")}
    return (
        events["event"]
        .astype("string")
        .map({name: step for name, step in steps.items() if step in started - {""}})
    )


def _visit_numbers(events: pd.DataFrame) -> np.typing.NDArray[np.int64]:
    """Of events in the order of job, station and time: the same number for those of one visit.

    Where each kind of event is there equally often, the first start goes with the first end, and so on,
    whatever the order of equal times. Elsewhere a visit ends where the events no longer follow each other.
    """
    stay = events.groupby(["job", "station"], sort=False).ngroup()
    kinds = events.groupby([stay, events["moment"]])["time"]
    counts = kinds.transform("size").groupby(stay)
    is_even = counts.transform("min") == counts.transform("max")
    previous = events["moment"].groupby(stay).shift()
    is_new = (events["moment"] < previous) | ((events["moment"] == previous) & (previous > 0))
    turn = kinds.cumcount().where(is_even, is_new.groupby(stay).cumsum())
    numbers: np.typing.NDArray[np.int64] = events.groupby([stay, turn]).ngroup().to_numpy()
    return numbers
