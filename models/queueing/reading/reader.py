"""The scenario reader."""

from typing import Any

import numpy as np

from disco_core.scenario import Source

from .groups import Groups
from .plain import plain_tables
from .refusals import refuse
from .tables import Tables


def read_network(source: Source) -> dict[str, Any]:
    """Reads the user's tables, and finds everything that is wrong with them."""
    tables = Tables(source)
    refuse(tables, source)
    source.raise_problems()
    _warn_of_unused_stations(tables, source)
    _warn_of_ignored_routes(tables, source)
    if tables.is_plain:
        return plain_tables(tables)
    groups = Groups(tables)
    source.raise_problems()
    return groups.tables()


def _warn_of_ignored_routes(tables: Tables, source: Source) -> None:
    """A log may have a column `job` only to tell its rows apart."""
    arrivals, routes, itineraries = tables.arrivals, tables.routes, tables.itineraries
    if not itineraries.is_step.any() or itineraries.is_later.any():
        return
    sources = set(routes["source"][routes["when"] == "served"])
    if not sources.isdisjoint(arrivals["station"][itineraries.is_step]):
        source.warnings.append(
            f'{arrivals.place}: each job has one row, so it leaves after that visit and ignores "routes". '
            'For jobs that follow the routes, rename the column "job".'
        )


def _warn_of_unused_stations(tables: Tables, source: Source) -> None:
    stations, routes = tables.stations, tables.routes
    has_jobs = (stations["arrival_rate"] > 0) | (stations["initial_jobs"] > 0)
    has_jobs[tables.arrivals.lookup("station", stations, "station")] = True
    targets = routes.lookup("target", stations, "station")[routes["probability"] > 0]
    unused = stations["station"][~has_jobs & ~np.isin(np.arange(len(stations)), targets)]
    if has_jobs.any() and unused.size:
        source.warnings.append(
            f'{stations.place}: these stations have no arrivals, and no row of "routes" leads to them: '
            f"{', '.join(unused):.300}."
        )
