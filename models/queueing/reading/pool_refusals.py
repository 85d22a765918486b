"""Finds what is at odds in the stations' use of pools: sharing, skills, loads and holding."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import suggestion
from disco_core.scenario import Source

from .names import bare
from .tables import MOST_AT_ONCE, Tables

_NO_POOLS = 'there is no table "pools" with a row for it, under pool and servers'
_OWN_NAME = "a station with servers of its own has that name too. Rename one, since metrics go by both"


def refuse_pools(tables: Tables, source: Source) -> None:
    """Adds to the source's problems and warnings."""
    held = [(name,) if name else () for name in tables.stations["holds"]]
    _names(tables, "pool", tables.skills)
    _names(tables, "holds", held)
    _unused(tables, source, {name for names in (*tables.skills, *held) for name in names})
    _agreement(tables)
    _loads(tables, source)
    _preemption(tables)
    _units(tables)


def has_endless_servers(tables: Tables) -> NDArray[np.bool_]:
    """By station: whether it may ever have so many that a supply would never fill them."""
    stations, pools = tables.stations, tables.pools
    endless = set(pools["pool"][pools["servers"] > MOST_AT_ONCE])
    is_pooled = np.array([not endless.isdisjoint(names) for names in tables.skills], bool)
    is_limited = np.array([name != "" and name not in endless for name in stations["holds"]], bool)
    is_endless: NDArray[np.bool_] = ((stations["servers"] > MOST_AT_ONCE) | is_pooled) & ~is_limited
    return is_endless


def _names(tables: Tables, column: str, named: Sequence[tuple[str, ...]]) -> None:
    stations, pools = tables.stations, tables.pools
    known, own = set(pools["pool"]), set(stations["station"][stations["pool"] == ""])
    causes = {}
    for row, names in enumerate(named):
        unknown = [name for name in names if name not in known]
        if unknown and pools.is_whole and not len(pools):
            causes[row] = _NO_POOLS
        elif unknown and pools.is_whole:
            which = f'pool "{unknown[0]}"' if names[1:] else "such pool"
            causes[row] = f"there is no {which} in {pools.place}.{suggestion(unknown[0], known)}"
        elif not own.isdisjoint(names):
            causes[row] = _OWN_NAME
    stations.reject(np.array(list(causes), np.int64), column, causes.__getitem__)


def _unused(tables: Tables, source: Source, named: set[str]) -> None:
    pools = tables.pools
    unused = sorted(set(pools["pool"]) - named - {""})
    used = {bare(name): name for name in sorted(named & set(pools["pool"]))}
    for name in unused:
        meant = used.get(bare(name))
        if meant:
            pools.reject(pools["pool"] == name, "pool", f'no station names it. Did you mean "{meant}"?')
    if unused:
        source.warnings.append(f"{pools.place}: no station names these pools: {', '.join(unused):.300}.")


def _agreement(tables: Tables) -> None:
    stations, sharers = tables.stations, defaultdict(list)
    for row, names in enumerate(tables.skills):
        for name in names:
            sharers[name].append(row)
    keys = stations["station"]
    for column in ("preemption", "shift_end"):
        words, causes = stations[column], {}
        for first, *others in sharers.values():
            for row in others:
                if words[row] and words[first] and words[row] != words[first]:
                    causes[row] = (
                        f'"{keys[first]}" has {words[first]}, and stations that share a pool must agree'
                    )
        stations.reject(np.array(list(causes), np.int64), column, causes.__getitem__)


def _loads(tables: Tables, source: Source) -> None:
    stations = tables.stations
    least, most = tables.load_sizes
    if not any(column in stations for column in ("load_min", "load_max", "load_wait")):
        return
    stations.reject(most < least, "load_max", "it cannot be below load_min")
    has_wait = np.isfinite(stations["load_wait"])
    is_futile = has_wait & np.isnan(stations["load_min"])
    if is_futile.any():
        place = stations.where(int(is_futile.argmax()))
        source.warnings.append(f"{place}: load_wait has no effect, as with no load_min one job is enough.")
    why = "no load could ever start, as capacity is below it. Lower it, or give a load_wait"
    stations.reject(~has_wait & (least > stations["capacity"]), "load_min", why)
    breaks_down = tables.laws(stations, "uptime").is_given
    stations.reject(breaks_down & (most > 1), "uptime", "a station with loads can have no breakdowns")


def _preemption(tables: Tables) -> None:
    stations = tables.stations
    preempts = np.isin(stations["preemption"], ("resume", "restart"))
    if not preempts.any():
        return
    has_skills = np.array([len(names) > 1 for names in tables.skills], bool)
    stations.reject(preempts & has_skills, "preemption", "a station with several pools can have none")
    stations.reject(preempts & (tables.load_sizes[1] > 1), "preemption", "a station with loads can have none")


def _units(tables: Tables) -> None:
    """Nothing takes a unit away from the job that holds it."""
    stations = tables.stations
    held = set(stations["holds"]) - {""}
    if not held:
        return
    is_shared = np.array([not held.isdisjoint(names) for names in tables.skills], bool)
    for column, word in (("preemption", "none"), ("shift_end", "finish")):
        why = f"jobs also hold this station's pool, so it must be {word}"
        stations.reject(is_shared & ~np.isin(stations[column], ("", word)), column, why)
