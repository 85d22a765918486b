"""Finds the cells that are at odds with their row, or with another table."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import suggestion
from disco_core.scenario import Sheet, Source

from ..choices import DEFAULT_CLASS
from ..laws import LARGEST, Distribution, stored
from .names import bare
from .pool_refusals import has_endless_servers, refuse_pools
from .tables import MOST_AT_ONCE, Laws, Tables

ROUNDING = 1e-6
"""Probabilities that add up to within this of 1 leave no remainder."""

NEEDS_SERVICE = "it needs a number or a distribution, such as exponential(mean=3), or else a service_mean"
_NEEDS_FINITE_SERVERS = "an unlimited supply needs a station with finite servers"
_MOST_BREAKABLE = 100_000


def refuse(tables: Tables, source: Source) -> None:
    """Adds to the source's problems and warnings."""
    if tables.stations.is_whole and not len(tables.stations):
        source.problems.append(f"{tables.stations.place} has no rows; a network needs at least one station.")
    _stations(tables, source)
    _breakdowns(tables)
    refuse_pools(tables, source)
    _periods(tables.pools)
    _steps(tables)
    _arrivals(tables)
    _routes(tables)
    _classes(tables, source)
    for sheet in (tables.stations, tables.classes):
        _service(sheet, tables.laws(sheet, "service"))


def _stations(tables: Tables, source: Source) -> None:
    stations = tables.stations
    stations.require_unique("station")
    has_servers, has_pool = ~np.isnan(stations["servers"]), stations["pool"] != ""
    stations.reject(
        ~has_servers & ~has_pool, "servers", 'it needs a number or "unlimited", or else name a pool'
    )
    stations.reject(
        has_servers & has_pool, "pool", "the station has servers of its own. Clear one of the two"
    )
    for column in ("servers", "initial_jobs"):
        too_small = (stations["capacity"] < stations[column]) & np.isfinite(stations[column])
        why = "it counts the jobs in service too"
        if tables.is_plain:
            stations.reject(too_small, "capacity", f"{why}, and cannot be below {column}")
        elif too_small.any():
            place = stations.where(int(too_small.argmax()))
            source.warnings.append(f"{place}: capacity is below {column}, although {why}.")
    if tables.is_plain:
        stations.reject(np.isnan(stations["service_mean"]), "service", NEEDS_SERVICE)
    is_supply = np.isinf(stations["arrival_rate"])
    if is_supply.any():
        stations.reject(is_supply & has_endless_servers(tables), "arrival_rate", _NEEDS_FINITE_SERVERS)


def _service(sheet: Sheet, service: Laws) -> None:
    if not any(f"service_{part}" in sheet for part in ("mean", "sd", "distribution")):
        return
    mean, sd = sheet["service_mean"], sheet["service_sd"]
    law = np.where(sheet["service_distribution"] == "", "exponential", sheet["service_distribution"])
    has_others = (sheet["service_distribution"] != "") | ~np.isnan(sd)
    why = "service_mean, service_distribution and service_sd stand in its place. Clear them, or clear it"
    sheet.reject(service.is_given & (has_others | ~np.isnan(mean)), "service", why)
    is_used = ~service.is_given
    sheet.reject(is_used & has_others & np.isnan(mean), "service_mean", "it needs a value")
    sheet.reject(mean < 1 / LARGEST, "service_mean", "it must be above 0")
    needs_sd = is_used & np.isin(law, ("gamma", "lognormal"))
    sheet.reject(needs_sd & np.isnan(sd), "service_sd", "gamma and lognormal need it")
    is_at_odds = ((law == "exponential") & (abs(sd - mean) > 1e-9 * mean)) | (
        (law == "deterministic") & (sd > 0)
    )
    sheet.reject(
        is_at_odds,
        "service_sd",
        lambda row: f"{law[row]} service fixes it. Leave it blank, or choose gamma or lognormal",
    )


def _breakdowns(tables: Tables) -> None:
    stations = tables.stations
    uptime, repair = tables.laws(stations, "uptime"), tables.laws(stations, "repair")
    if not (uptime.is_given | repair.is_given).any():
        return
    stations.reject(uptime.is_given & ~repair.is_given, "repair", "a station with an uptime needs one")
    stations.reject(repair.is_given & ~uptime.is_given, "uptime", "a station with a repair needs one")
    stations.reject(_is_zero(uptime), "uptime", "its mean must be above 0")
    why = f"breakdowns need a number in servers, {_MOST_BREAKABLE:,} at most, and no pool"
    stations.reject(uptime.is_given & ~(stations["servers"] <= _MOST_BREAKABLE), "uptime", why)
    is_stoppable = uptime.is_given & np.isin(stations["preemption"], ("resume", "restart"))
    stations.reject(is_stoppable, "preemption", "a station with breakdowns can have none")


def _periods(sheet: Sheet) -> None:
    begin, end, every = np.nan_to_num(sheet["from"]), sheet["until"], sheet["every"]
    sheet.reject(every < 1 / LARGEST, "every", "it must be above 0")
    why = "it must come after from. Only a period with every may wrap round"
    sheet.reject(np.isnan(every) & (end <= begin), "until", why)
    for column, is_outside in (("from", begin >= every), ("until", (end > every) & np.isfinite(end))):
        sheet.reject(
            is_outside & (every > 0),
            column,
            lambda row: f"it is a place in a cycle, and every makes that only {every[row]:g} long",
        )
    why = "the period is empty, as from is the same. For the whole cycle, leave both blank"
    sheet.reject((every > 0) & (end == begin), "until", why)


def _steps(tables: Tables) -> None:
    """A later step may repeat what its job's first row says of the arrival, as an export would."""
    arrivals, itineraries = tables.arrivals, tables.itineraries
    if not itineraries.is_later.any():
        return
    first = itineraries.first

    def why(row: int) -> str:
        place = arrivals.where(first[row]).rpartition(", ")[2]
        return (
            f"this is a later step of the job in {place}. Leave it blank, or give this row a job of its own"
        )

    for column in ("time", "rate", "interarrival", "batch", "from", "until", "every"):
        numbers, words = arrivals[column], arrivals.words(column)
        differs = (~np.isnan(numbers) & (numbers != numbers[first])) | (
            (words != "") & (words != words[first])
        )
        arrivals.reject(itineraries.is_later & differs, column, why)


def _arrivals(tables: Tables) -> None:
    arrivals = tables.arrivals
    gaps, batch = tables.laws(arrivals, "interarrival"), tables.laws(arrivals, "batch")
    has_rate, has_time = ~np.isnan(arrivals["rate"]), ~np.isnan(arrivals["time"])
    why = "a row needs exactly one of rate, interarrival and time"
    column = next((name for name in ("rate", "interarrival", "time") if name in arrivals), "rate")
    arrivals.reject(~(has_rate | gaps.is_given | has_time | tables.itineraries.is_later), column, why)
    arrivals.reject(has_rate & gaps.is_given, "interarrival", why)
    arrivals.reject((has_rate | gaps.is_given) & has_time, "time", why)
    arrivals.reject(_is_zero(gaps), "interarrival", "its mean must be above 0")
    arrivals.reject(
        _where(batch, lambda law: not law.is_whole or max(law.numbers) > MOST_AT_ONCE),
        "batch",
        f"it must give whole numbers up to {MOST_AT_ONCE:,}, as 2 and empirical(1: 0.7, 2: 0.3) do",
    )
    for column in ("from", "until"):
        arrivals.reject(has_time & ~np.isnan(arrivals[column]), column, "a row with a time takes only every")
    _supplies(tables)
    _periods(arrivals)


def _supplies(tables: Tables) -> None:
    arrivals = tables.arrivals
    is_supply = np.isinf(arrivals["rate"])
    if not is_supply.any():
        return
    station, batch = arrivals.lookup("station", tables.stations, "station"), tables.laws(arrivals, "batch")
    for column in ("from", "until", "every"):
        arrivals.reject(
            is_supply & ~np.isnan(arrivals[column]), column, "an unlimited supply takes no period"
        )
    arrivals.reject(is_supply & batch.is_given, "batch", "an unlimited supply takes none")
    is_endless = is_supply & np.append(has_endless_servers(tables), False)[station]
    arrivals.reject(is_endless, "rate", _NEEDS_FINITE_SERVERS)


def _routes(tables: Tables) -> None:
    routes = tables.routes
    origin = routes.lookup("source", tables.stations, "station")
    first, seen = [], dict[tuple[str, ...], int]()
    for row, key in enumerate(
        zip(*(routes[name] for name in ("source", "target", "class", "becomes", "when")), strict=True)
    ):
        first.append(seen.setdefault(key, row))
    routes.reject(
        np.array(first, np.int64) != np.arange(len(routes)),
        "target",
        lambda row: f"{routes.where(first[row]).rpartition(', ')[2]} has the same source and target",
    )
    classes, kind = np.unique(routes["class"], return_inverse=True)
    ways, way = np.unique(routes["when"], return_inverse=True)
    codes = (origin.astype(np.int64) * len(classes) + kind) * len(ways) + way
    group = np.unique(codes, return_inverse=True)[1]
    is_choice = np.append(tables.stations["choose"] == "shortest", False)[origin] & (
        routes["when"] == "served"
    )
    is_drawn = (routes["probability"] > 0) & (routes["probability"] < 1)
    routes.reject(
        is_choice & is_drawn, "probability", "its source chooses the shortest queue. Leave it blank"
    )
    total = np.bincount(group, np.nan_to_num(routes["probability"]) * ~is_choice)[group]

    def why(row: int) -> str:
        whose = f' for "{classes[kind[row]]}"' if classes[kind[row]] else ""
        return f'those from "{routes["source"][row]}"{whose} add up to {total[row]:.7g}, which is above 1'

    routes.reject((origin >= 0) & (total > 1 + ROUNDING), "probability", why)


def _classes(tables: Tables, source: Source) -> None:
    """A class that does not exist is refused if it looks like a slip, and has a warning if not."""
    classes, stations = tables.classes, tables.stations
    classes.filter(classes["station"] == "").require_unique("class")
    classes.require_unique("station", "class")
    known = {
        name or DEFAULT_CLASS for name in dict.fromkeys(tables.itineraries.classes(tables.arrivals["class"]))
    } | set(tables.routes["becomes"]) - {""}
    if (stations["arrival_rate"] > 0).any() or (stations["initial_jobs"] > 0).any():
        known.add(DEFAULT_CLASS)
    by_spelling = {bare(name): name for name in sorted(known)}
    for sheet in (classes, tables.routes) if tables.arrivals.is_whole else ():
        names = sheet["class"]
        for name in sorted(set(names) - known - {""}):
            why = "no row of arrivals has that class, and no route's becomes"
            hint = suggestion(by_spelling.get(bare(name), name), known)
            if hint:
                sheet.reject(names == name, "class", f"{why}.{hint}")
            else:
                place = sheet.where(int((names == name).argmax()))
                source.warnings.append(f'{place}: class is "{name}", but {why}, so the row has no effect.')


def _is_zero(laws: Laws) -> NDArray[np.bool_]:
    return (laws.numbers < 1 / LARGEST) | _where(laws, lambda law: law.mean < 1 / LARGEST)


def _where(laws: Laws, test: Callable[[Distribution], bool]) -> NDArray[np.bool_]:
    """Of the cells that are no plain number."""
    rows, found = np.flatnonzero(laws.texts != ""), np.zeros(len(laws.texts), bool)
    verdicts = {text: test(stored(text)) for text in dict.fromkeys(laws.texts[rows])}
    found[rows] = [verdicts[text] for text in laws.texts[rows]]
    return found
