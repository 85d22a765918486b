"""The sets of pools that can be overloaded: one by itself, or several that stand in for each other."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..traffic import Floats, Indices

Team = frozenset[str]

_MOST_UNIONS = 200


class Teams:
    """A team must do the work of each slot that no pool outside it could serve. If all can, so can the pools.

    `serving` has the pools among which each slot's work may be shared out, and `held` the one that it holds,
    or "". Each member of a load of `sizes` jobs takes that share of a server.
    """

    def __init__(self, serving: Sequence[Team], held: Sequence[str], sizes: Floats) -> None:
        holding = [Team([name]) for name in held if name]
        self.pools = sorted(_with_unions({*serving, *holding}), key=sorted)
        self.of_pool = defaultdict[str, list[int]](list)
        for number, pools in enumerate(self.pools):
            for name in pools:
                self.of_pool[name].append(number)

        duties = []
        for slot, pools in enumerate(serving):
            able = self.of_pool[min(pools)]
            duties += [(team, slot, 1 / sizes[slot]) for team in able if pools <= self.pools[team]]
            duties += [(team, slot, 1.0) for team in self.of_pool.get(held[slot], ())]
        columns = np.array(duties, float).reshape(-1, 3).T
        self._team, self._slot, self._share = columns[0].astype(int), columns[1].astype(int), columns[2]

    def __len__(self) -> int:
        return len(self.pools)

    def work(self, by_slot: Floats) -> Floats:
        """Each team's, from each slot's. It may have a column for each of several cases."""
        work = np.zeros((len(self), *by_slot.shape[1:]))
        np.add.at(work, self._team, (by_slot[self._slot].T * self._share).T)
        return work

    def have_any(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """By team: whether it works for one of the chosen slots."""
        return np.bincount(self._team, chosen[self._slot], len(self)) > 0

    def highest(self, by_team: Floats, slots: int) -> Floats:
        """For each slot, the highest figure of the teams that work for it."""
        highest = np.zeros(slots)
        np.maximum.at(highest, self._slot, by_team[self._team])
        return highest

    def memberships(self, names: Sequence[str]) -> tuple[Indices, Indices]:
        """For rows that each name a pool: each row as often as its pool is in a team, and that team."""
        pairs = [(row, team) for row, name in enumerate(names) for team in self.of_pool.get(name, ())]
        rows, teams = np.array(pairs, np.int64).reshape(-1, 2).T
        return rows, teams


def _with_unions(teams: set[Team]) -> set[Team]:
    """Teams that overlap may be overloaded together although neither is by itself."""
    shared = sorted((team for team in teams if len(team) > 1), key=sorted)
    unions, pending = set[Team](), list(shared)
    while pending and len(unions) < _MOST_UNIONS:
        team = pending.pop()
        fresh = {team | other for other in shared if team & other} - teams - unions
        unions |= fresh
        pending += sorted(fresh, key=sorted)
    return teams | unions
