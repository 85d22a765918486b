"""A chain as its own tables again, with the derived levels in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from disco_core.scenario import Source

from .calendar import Calendar
from .chain import Chain, Columns, is_filled
from .levels.deriving import order_up_to_levels
from .params import Params, given
from .reader import as_tables, read_valid
from .reading.columns import TABLES


def write_chain(source: Source, given_params: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario writer. With the same params, the tables run to the same digest as the source."""
    params, (chain, made) = Params(**given_params), read_valid(source)
    network, keys = chain.network, chain.stages["stage"]
    levels = order_up_to_levels(made["stages"], made["arcs"], made.__getitem__, params)
    is_derived = np.isnan(made["stages"]["order_up_to_level"])
    stages = chain.stages | {
        "base_stock_level": np.where(is_derived, levels, chain.stages["base_stock_level"]),
        "service_level": given(params.targets(made["stages"]), chain.stages["service_level"]),
    }
    arcs = {"supplier": keys[network.supplier], "customer": keys[network.customer]} | chain.arcs
    as_given = np.argsort(network.row)
    tables = {
        "stages": stages,
        "arcs": {name: cells[as_given] for name, cells in arcs.items()},
    }
    for name in ("lead_times", "disruptions", "demand", "forecast", "open_orders"):
        rows = getattr(chain, name)
        if len(rows["stage"]):
            tables[name] = chain.keyed(rows, "stage")
    if "open_orders" in tables:
        suppliers = chain.open_orders["supplier"]
        tables["open_orders"]["supplier"] = np.where(suppliers < 0, "", keys[suppliers])
    if "disruptions" in tables:
        tables["disruptions"] = _from_period_zero(tables["disruptions"])
    if chain.calendar and (len(chain.past["stage"]) or _needs_dates(made["stages"], params)):
        tables |= _dated(chain, chain.calendar)
    return as_tables({name: _in_use(name, columns) for name, columns in tables.items()})


def _needs_dates(stages: Columns, params: Params) -> bool:
    return "looks_ahead" in stages or "resampled" in params.demand_kinds(stages)


def _from_period_zero(disruptions: Columns) -> Columns:
    """A date may lie before period 0, which a number of periods may not."""
    is_kept = ~(disruptions["to_period"] < 0)
    columns = disruptions | {"from_period": np.maximum(disruptions["from_period"], 0)}
    return {name: cells[is_kept] for name, cells in columns.items()}


def _dated(chain: Chain, calendar: Calendar) -> dict[str, Columns]:
    """The calendar, and the demand by date if it has a past."""
    row = {"start": str(calendar.start), "step": calendar.step}
    tables = {"calendar": {title: np.array([cell], object) for title, cell in row.items()}}
    if len(chain.past["stage"]):
        rows = chain.past
        if not chain.draws_only_the_past:
            rows = {name: np.concatenate([cells, chain.demand[name]]) for name, cells in rows.items()}
        dates = calendar.days(rows["period"]).astype(str).astype(object)
        tables["demand"] = {
            "date": dates,
            "stage": chain.stages["stage"][rows["stage"]],
            "quantity": rows["quantity"],
        }
    return tables


def _in_use(table: str, columns: Columns) -> Columns:
    """Without the optional columns that hold only blanks or their default."""
    unused = {
        each.name
        for each in TABLES.get(table, ())
        if not each.required
        and each.name in columns
        and not (is_filled(columns[each.name]) & (columns[each.name] != each.default)).any()
    }
    return {name: cells for name, cells in columns.items() if name not in unused}
