"""Reads a planner's tables and finds everything that is wrong with them."""

from difflib import get_close_matches
from graphlib import CycleError
from typing import Any

import numpy as np

from disco_core.scenario import Sheet, Source
from disco_core.tables.arrays import text_array, to_arrow

from .arrays import Array
from .chain import Chain, Columns, Dates
from .network import Network
from .reading import advice, checks
from .reading.bottlenecks import Bottlenecks
from .reading.calendars import calendar_of_start
from .reading.columns import HISTORIES, NAMES, TABLES, cells, read_table
from .reading.histories import read_histories
from .reading.names import arc_ends, name_stages, stage_rows
from .reading.open_orders import read_open_orders
from .reading.periods import read_dated
from .reading.willems import from_willems
from .tables import engine_tables


def read_chain(source: Source) -> dict[str, Any]:
    """The scenario reader."""
    return as_tables(read_valid(source)[1])


def as_tables(tables: dict[str, Columns]) -> dict[str, Any]:
    """With text as Arrow's, since an empty array of objects has no type that a table could take."""
    return {name: {title: _typed(cells) for title, cells in table.items()} for name, table in tables.items()}


def _typed(cells: Array) -> Any:
    if cells.dtype != object:
        return cells
    codes = {text: code for code, text in enumerate(dict.fromkeys(cells))}
    indices = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    return text_array(list(codes)).take(to_arrow(indices))


def read_valid(source: Source) -> tuple[Chain, dict[str, Columns]]:
    """The chain, and the engine's tables for it. Raises InputError with every problem."""
    source = from_willems(source) or source
    _check_names(source)
    stages, arcs, times = (read_table(source, name) for name in ("stages", "arcs", "lead_times"))
    name_stages(source, stages)
    stages.require_unique("stage")
    if stages.is_whole and not len(stages):
        source.problems.append(f"{stages.place} has no rows; a chain needs at least one stage.")
    demand, forecast, calendar = read_histories(source, stages)
    calendar = calendar or calendar_of_start(source)
    disruptions, disrupted_periods = read_dated(source, "disruptions", calendar)
    spells = _columns(disruptions) | disrupted_periods
    time_rows, disrupted_rows = (stage_rows(source, sheet, stages) for sheet in (times, disruptions))
    arc_rows, supplier, customer = arc_ends(arcs, stages)

    open_orders = read_open_orders(source, stages, calendar, supplier, customer)

    checks.check_policies(stages)
    checks.check_capacities(stages)
    checks.check_demand(stages, demand, forecast)
    checks.check_cover(stages, forecast)
    checks.check_disruptions(disruptions, spells)
    takes_own = checks.named(stages, customer[np.isnan(arcs["lead_time"][arc_rows])])
    checks.check_lead_times(source, stages, times, time_rows, takes_own | ~checks.named(stages, customer))
    arcs.reject(arcs["quantity"] == 0, "quantity", "it must be above 0")
    follows_forecast = checks.draws_around_forecast(stages, forecast)
    idle = np.isnan(stages["demand_mean"]) & ~checks.named(stages, demand.stages) & ~follows_forecast
    if len(stages) > 1 and not source.has("arcs") and not demand.is_dated:
        stages.reject(idle, "stage", 'it has no demand, and there is no table "arcs" to give it customers')

    # From here on stages are numbered in key order, so that no sum depends on the order of the rows.
    by_key = np.argsort(stages["stage"], kind="stable")
    number = np.argsort(by_key)
    try:
        network = Network(len(stages), number[supplier], number[customer], arcs["quantity"][arc_rows])
    except CycleError as error:
        cycle = by_key[error.args[1][::-1]]
        row = arc_rows[(supplier == cycle[0]) & (customer == cycle[1])][0]
        names = " → ".join(stages["stage"][cycle])
        source.problems.append(
            f"{arcs.where(row)}: the arcs form a cycle, {names:.1000}. Remove one of them."
        )
    else:
        arc_rows = arc_rows[network.row]
        given = {name: cells(stages, name)[by_key] for name in stages.columns}
        given["demand_distribution"][follows_forecast[by_key]] = "forecast"
        open_orders["supplier"] = np.where(open_orders["supplier"] < 0, -1, number[open_orders["supplier"]])
        chain = Chain(
            network,
            given | {"order_lead_time": given["order_lead_time"].astype(np.int64)},
            _columns(arcs, arc_rows),
            Dates(calendar, source.start is not None or source.has("calendar"), source.time_unit),
            demand=_numbered(demand.rows, number),
            past=_numbered(demand.past, number),
            open_orders=_numbered(open_orders, number),
            forecast=_numbered(forecast.rows, number),
            lead_times=_numbered(_columns(times) | {"stage": time_rows}, number),
            disruptions=_numbered(spells | {"stage": disrupted_rows}, number),
        )
        checks.check_sourcing(chain, stages, number)
    source.raise_problems()

    tables = engine_tables(chain)
    bottlenecks = Bottlenecks(chain, stages, number, tables["stages"])
    if bottlenecks.falls_behind.any():
        tables["stages"]["falls_behind"] = bottlenecks.falls_behind[by_key].astype(float)
    source.warnings += [
        *advice.gaps(stages, idle & (network.customers[number] == 0) & ~idle.all(), demand),
        *advice.unused_cells(chain, stages, number, tables["stages"]),
        *advice.unused_shares(chain, arcs, arc_rows),
        *bottlenecks.warnings,
    ]
    return chain, tables


def _check_names(source: Source) -> None:
    known = [*TABLES, *HISTORIES]
    for other in source.names:
        for name in get_close_matches(other.lower(), known, n=1, cutoff=0.75):
            if not source.has(name) and name != "stages" and len(other) <= len(name) + 1:
                source.problems.append(
                    f'{source.path}: the table "{other}" is not known. Did you mean "{name}"?'
                )


def _columns(sheet: Sheet, rows: Array | slice = slice(None)) -> Columns:
    """Without those that only name a stage."""
    naming = {"supplier", "customer", *(column.name for column in NAMES)}
    return {name: cells(sheet, name)[rows] for name in sheet.columns if name not in naming}


def _numbered(table: Columns, number: Array) -> Columns:
    """Without the rows that were rejected for naming no stage."""
    known = table["stage"] >= 0
    return {name: column[known] for name, column in table.items()} | {"stage": number[table["stage"][known]]}
