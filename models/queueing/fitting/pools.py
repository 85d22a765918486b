"""Which servers form a pool, and which pools serve each station."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from disco_core.scenario import Log
from disco_core.tables.logs.layouts import ONLY_STATION

_ONLY_POOL = "staff"
_MOST_POOLS = 6
"""Of those that share stations."""
_STRAY = 0.03
"""A server does not work at a station if each has less than this share of the other's visits."""
_BY_CHANCE = 3
"""A server may have the skills of a pool although it never used some, if so few of its visits would have."""

Skills = frozenset[str]


def find_pools(log: Log) -> dict[str, list[str]]:
    """Each station's pools, the most specialised first. Gives the visits a column `pool`.

    Servers that work at the same stations are a pool. A station with no named servers has its own.
    """
    visits = log.visits
    table = visits.groupby(["server", "station"], observed=True).size().unstack(fill_value=0)
    table = table.where((table.div(table.sum(axis=1), axis=0) > _STRAY) | (table / table.sum() > _STRAY), 0)
    table = table.loc[table.any(axis=1), table.any()]
    stations = [str(name) for name in visits["station"][~visits["is_way"]].unique()]
    members: dict[str, list[str]] = {}
    skills: dict[str, Skills] = {}
    for team in _teams(table):
        groups = _by_skills(team)
        if len(groups) > min(len(team.columns) + 1, _MOST_POOLS):
            log.account.notes.append(
                f"The servers of {', '.join(team.columns[:3]):.80} and others work at many mixes of "
                "stations. Each station gets its own, as many as were at work there together."
            )
            continue
        for own, servers in groups.items():
            name = _name(own, servers, {*members, *stations} - own, {*members})
            members[name], skills[name] = servers, own
    pools = {
        station: sorted(
            (name for name in skills if station in skills[name]), key=lambda name: len(skills[name])
        )
        or [_own_pool(station)]
        for station in stations
    }
    _assign(visits, pools, members)
    return pools


def _own_pool(station: str) -> str:
    if station == ONLY_STATION:
        return _ONLY_POOL
    return station


def _teams(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The parts of a table of servers and stations that share no server."""
    if table.empty:
        return
    works = (table > 0).to_numpy().astype(float)
    _, parts = connected_components(works.T @ works)
    for part in np.unique(parts):
        team = table.loc[:, parts == part]
        yield team[team.any(axis=1)]


def _by_skills(team: pd.DataFrame) -> dict[Skills, list[str]]:
    """The busiest servers found the groups, and each other one joins the first that it could be of."""
    groups: dict[Skills, list[str]] = {}
    totals = defaultdict[Skills, pd.Series](lambda: pd.Series(0, team.columns))
    for server in team.sum(axis=1).sort_values(ascending=False).index:
        counts = team.loc[server]
        own = Skills(team.columns[counts > 0])
        kin = [skills for skills, servers in groups.items() if _stem(servers[0]) == _stem(server)]
        for skills in (*kin, *groups):
            unused = totals[skills][list(skills - own)].sum() / totals[skills].sum()
            if own == skills or (
                own < skills and unused * counts.sum() < _BY_CHANCE and (skills in kin or not kin)
            ):
                own = skills
                break
        groups.setdefault(own, []).append(server)
        totals[own] += counts
    return groups


def _stem(server: str) -> str:
    """Such as "Nurse" of "Nurse 27"."""
    return re.sub(r"[\s_#-]*\d+$", "", server).replace(";", " ").replace(">", " ").strip()


def _name(skills: Skills, servers: list[str], others: set[str], pools: set[str]) -> str:
    """What its servers are called, if they have a word in common; and else what its stations are."""
    stems = set(map(_stem, servers))
    names = [" and ".join(sorted(skills))]
    if len(names[0]) > 40 and len(skills) > 1:
        names = [f"{min(skills)} team"]
    if skills == {ONLY_STATION}:
        names = [_ONLY_POOL]
    if len(stems) == 1 and stems.isdisjoint(servers) and re.fullmatch(r"[^\W\d][\w .-]{2,}", min(stems)):
        names.insert(0, min(stems))
    names += [f"{names[-1]} {number}" for number in range(2, len(others) + len(pools) + 3)]
    taken = {name.casefold() for name in others | pools}
    return next(name for name in names if name.casefold() not in taken)


def _assign(visits: pd.DataFrame, pools: dict[str, list[str]], members: dict[str, list[str]]) -> None:
    """A visit with no server of its station's pools goes to the one of them that did most there."""
    pool_of = {server: name for name, servers in members.items() for server in servers}
    named = visits["server"].map(pool_of).astype(object)
    assigned = np.full(len(visits), None, object)
    for station, rows in visits.groupby("station", observed=True).indices.items():
        own = pools.get(str(station), [])
        if len(own) == 1:
            assigned[rows] = own[0]
        elif own:
            known = named.iloc[rows].where(named.iloc[rows].isin(own))
            assigned[rows] = known.fillna(known.mode().iloc[0]).to_numpy()
    visits["pool"] = pd.Categorical(assigned)
