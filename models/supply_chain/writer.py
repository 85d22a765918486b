"""A chain as its own tables again, with the derived levels in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from disco_core.scenario import Source

from .chain import Columns, is_filled
from .levels import order_up_to_levels
from .params import Params, given
from .reader import as_tables, read_valid
from .reading.columns import TABLES


def write_chain(source: Source, given_params: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario writer. With the same params, the tables run to the same digest as the source."""
    params, (chain, made) = Params(**given_params), read_valid(source)
    network, keys = chain.network, chain.stages["stage"]
    levels = order_up_to_levels(made["stages"], made["arcs"], made["demand"], made["lead_times"], params)
    is_derived = np.isnan(made["stages"]["order_up_to_level"])
    stages = chain.stages | {
        "base_stock_level": np.where(is_derived, levels, chain.stages["base_stock_level"]),
        "service_level": given(params.targets(made["stages"]), chain.stages["service_level"]),
    }
    arcs = {"supplier": keys[network.supplier], "customer": keys[network.customer]} | chain.arcs
    as_given = np.argsort(network.row)
    tables = {
        "stages": _in_use("stages", stages),
        "arcs": _in_use("arcs", {name: cells[as_given] for name, cells in arcs.items()}),
    }
    for name in ("lead_times", "disruptions", "demand", "forecast"):
        if len((rows := getattr(chain, name))["stage"]):
            tables[name] = _in_use(name, chain.keyed(rows, "stage"))
    return as_tables(tables)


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
