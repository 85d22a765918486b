"""Reads the stations and the routes, and finds everything that is wrong with them."""

from difflib import get_close_matches
from typing import Any

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from .node import DISTRIBUTIONS
from .traffic import Indices, offered_rates

ROUNDING = 1e-6  # Probabilities that add up to within this of 1 leave no remainder.
LARGEST = 1e15

STATIONS = [
    Column("station"),
    Column("servers", "integer", minimum=1, maximum=LARGEST),
    Column("service_mean", "number", minimum=0, maximum=LARGEST),
    Column("service_distribution", required=False, default="exponential", choices=DISTRIBUTIONS),
    Column("service_sd", "number", required=False, minimum=0, maximum=LARGEST),
    Column("arrival_rate", "number", required=False, default=0, minimum=0, maximum=LARGEST),
    Column("initial_jobs", "integer", required=False, default=0, minimum=0, maximum=10**7),
    Column("capacity", "integer", required=False, minimum=1, maximum=LARGEST),
]
ROUTES = [Column("source"), Column("target"), Column("probability", "number", minimum=0, maximum=1)]


def read_network(source: Source) -> dict[str, Any]:
    """The scenario reader."""
    stations, routes = source.read("stations", STATIONS), _read_routes(source)
    if stations.is_whole and not len(stations):
        source.problems.append(f"{stations.place} has no rows; a network needs at least one station.")
    _check_stations(stations)
    origin, target = _check_routes(routes, stations)
    source.raise_problems()

    # Summed in the order of the names, so that nothing depends on the order of the rows.
    keys, share = stations["station"], routes["probability"].astype(float)
    used = np.argsort(routes["target"], kind="stable")
    used = used[share[used] > 0]
    origin, target, share = origin[used], target[used], share[used]
    remainder = 1 - np.bincount(origin, share, len(keys))
    columns = {name: stations[name] for name in stations.columns if name != "station"}
    columns |= {"key": keys, "exit_share": np.where(remainder > ROUNDING, remainder, 0)}
    rates = offered_rates(columns, origin, target, share)
    has_jobs = (stations["arrival_rate"] > 0) | (stations["initial_jobs"] > 0)
    if has_jobs.any() and (unused := keys[~has_jobs & ~np.isin(np.arange(len(keys)), target)]).size:
        source.warnings.append(
            f'{stations.place}: these stations have no arrivals, and no row of "routes" leads to them: '
            f"{', '.join(unused):.300}."
        )
    is_fixed = stations["service_distribution"] == "deterministic"
    return {
        "vertices": {"key": keys, "load": np.minimum(rates, stations["servers"] / stations["service_mean"])},
        "edges": {
            "simproc": ["jobs"] * len(share),
            "source_key": keys[origin].tolist(),
            "target_key": keys[target].tolist(),
            "weight": share,
            # A job is sent on when it arrives, so a fixed service time lets workers share a cycle.
            "min_delay": np.where(is_fixed, stations["service_mean"], 0)[origin],
        },
        "stations": columns | {"offered_rate": np.where(rates < np.inf, rates, np.nan)},
    }


def _read_routes(source: Source) -> Sheet:
    if source.has("routes"):
        return source.read("routes", ROUTES)
    for name in source.names:
        if get_close_matches(name.lower(), ["routes"]):
            source.problems.append(f'{source.path}: the table "{name}" is not known. Did you mean "routes"?')
    return Source(source.path, {"routes": {column.name: [] for column in ROUTES}}).read("routes", ROUTES)


def _check_stations(stations: Sheet) -> None:
    stations.require_unique("station")
    law, mean, sd = stations["service_distribution"], stations["service_mean"], stations["service_sd"]
    stations.reject(mean < 1 / LARGEST, "service_mean", "it must be above 0")
    stations.reject(
        np.isin(law, ("gamma", "lognormal")) & np.isnan(sd), "service_sd", "gamma and lognormal need it"
    )
    is_at_odds = ((law == "exponential") & (abs(sd - mean) > 1e-9 * mean)) | (
        (law == "deterministic") & (sd > 0)
    )
    stations.reject(
        is_at_odds,
        "service_sd",
        lambda row: f"{law[row]} service fixes it. Leave it blank, or choose gamma or lognormal",
    )
    for column in ("servers", "initial_jobs"):
        too_small = stations["capacity"] < stations[column]
        stations.reject(
            too_small, "capacity", f"it counts the jobs in service too, and cannot be below {column}"
        )


def _check_routes(routes: Sheet, stations: Sheet) -> tuple[Indices, Indices]:
    """Returns the stations' rows for each route's source and target."""
    origin, target = (routes.lookup(end, stations, "station") for end in ("source", "target"))
    routes.require_unique("source", "target")
    total = np.bincount(origin + 1, np.nan_to_num(routes["probability"]))[origin + 1]
    routes.reject(
        (origin >= 0) & (total > 1 + ROUNDING),
        "probability",
        lambda row: f'those from "{routes["source"][row]}" add up to {total[row]:.7g}, which is above 1',
    )
    return origin, target
