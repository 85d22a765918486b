"""Which places of a replay lie next to each other. The page fits that to its width."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from disco_core.study.report.parts.tiers import arrange, tiers_of
from disco_core.tables.arrays import Indices

MOST_CARDS = 60
"""More places than this are small tiles, with no links."""
_MOST_TIERS = 12
_MOST_LANES = 150
_MOST_RETURNS = 6

Links = list[tuple[int, int]]


class Layout(NamedTuple):
    """Places go by their numbers. Those in no `group` have no link, and lie apart.

    As "tiers", links lead from group to group. One that skips a tier passes through a *lane* there, which
    is a number past the places'. Each link's `route` is all that it passes through, with its ends. As a
    "grid", there is one group, with `positions` from 0 to 1 if it is a map, and none if it is a line.
    """

    form: Literal["tiers", "grid", "tiles"]
    groups: list[list[int]]
    routes: list[list[int]]
    positions: list[list[float]]


def lay_out(count: int, links: Links, entrances: list[int]) -> Layout:
    """`entrances` are where jobs come in, which decides where a cycle begins. No link is a loop."""
    linked = sorted({place for link in links for place in link})
    if count > MOST_CARDS:
        return Layout("tiles", _blocks(count, links, entrances), [], [])
    if not links:
        return Layout("tiers", [], [], [])
    tier = _tiers(count, links, entrances)
    direct = [list(link) for link in links]
    returns = sum(tier[source] > tier[target] for source, target in links)
    lanes = sum(abs(tier[source] - tier[target]) - 1 for source, target in links)
    if returns > _MOST_RETURNS or lanes > _MOST_LANES:
        return Layout("grid", [linked], direct, _map(linked, links))
    if len(set(tier[linked])) > _MOST_TIERS:
        return Layout("grid", [sorted(linked, key=tier.__getitem__)], direct, [])
    return _in_tiers(tier.tolist(), links, linked)


def _tiers(count: int, links: Links, entrances: list[int]) -> Indices:
    """No link lies within a tier, not even one that closes a cycle."""
    source, target = np.array(links).T
    outside = np.full(len(entrances), count)
    rough = tiers_of(count + 1, np.append(source, outside), np.append(target, entrances).astype(int))
    rank = np.argsort(np.argsort(rough[:count], kind="stable"))
    is_back = rank[source] > rank[target]
    earlier, later = source.copy(), target.copy()
    earlier[is_back], later[is_back] = target[is_back], source[is_back]
    return tiers_of(count, earlier, later)


def _in_tiers(tier: list[int], links: Links, linked: list[int]) -> Layout:
    count = len(tier)
    routes = []
    steps: Links = []
    for source, target in links:
        first, last = sorted((source, target), key=tier.__getitem__)
        lanes = list(range(len(tier), len(tier) + tier[last] - tier[first] - 1))
        tier += range(tier[first] + 1, tier[last])
        route = [first, *lanes, last]
        steps += pairwise(route)
        if first != source:
            route.reverse()
        routes.append(route)
    tiers = np.array(tier)
    shown = {*linked, *range(count, len(tier))}
    groups = [
        [each for each in group.tolist() if each in shown]
        for group in arrange(tiers, tiers, *np.array(steps).T)
    ]
    return Layout("tiers", [group for group in groups if group], routes, [])


def _blocks(count: int, links: Links, entrances: list[int]) -> list[list[int]]:
    """A block for each tier, or for each few."""
    if not links:
        return [list(range(count))]
    tier = _tiers(count, links, entrances)
    source, target = np.array(links).T
    if (tier[source] > tier[target]).mean() > 0.25:  # Such a network has no direction.
        return [list(range(count))]
    block = tier // (tier.max() // _MOST_TIERS + 1)
    return [group.tolist() for group in arrange(tier, block, source, target)]


def _map(places: list[int], links: Links) -> list[list[float]]:
    """Positions whose distances follow the number of links between places, by classical scaling."""
    from scipy.sparse.csgraph import shortest_path

    is_linked = np.zeros((max(places) + 1,) * 2)
    is_linked[tuple(np.array(links).T)] = 1
    distances = shortest_path(is_linked, directed=False)[np.ix_(places, places)]
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    centring = np.eye(len(places)) - 1 / len(places)
    _, directions = np.linalg.eigh(-centring @ distances**2 @ centring)
    points = directions[:, -2:]
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    positions: list[list[float]] = scaled.round(3).tolist()
    return positions
