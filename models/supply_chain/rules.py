"""What the further rules add to the engine's tables.

A column is there only if the scenario fills it, which is how a node learns what the whole chain uses.
"""

import numpy as np

from .arrays import Array
from .chain import Chain, Columns, is_filled
from .kernel.records import ZERO

_AS_GIVEN = (
    *("ordering_cost", "purchase_cost", "price", "transit_holding_cost", "shelf_life", "waste_cost"),
    *("review_period", "order_minimum", "order_multiple", "order_capacity", "production_capacity"),
    *("initial_shipments", "initial_orders", "periods_of_cover", "forecast_window", "expedite_level"),
)
_ON_ARCS = ("lead_time", "purchase_cost")


def uses_rules(chain: Chain) -> bool:
    """Whether the chain uses any of the further rules."""
    return bool(
        any(is_filled(chain.stages[name]).any() for name in (*_AS_GIVEN, "unmet_demand"))
        or any(is_filled(chain.arcs[name]).any() for name in _ON_ARCS)
        or (chain.stages["policy"] == "echelon_base_stock").any()
        or (chain.sourcing != "assembly").any()
        or len(chain.disruptions["stage"])
        or len(chain.open_orders["stage"])
        or (chain.stages["demand_distribution"] == "forecast").any()
    )


def add_rules(chain: Chain, tables: dict[str, Columns]) -> None:
    """Adds to the tables of the plain chain."""
    given, stages, arcs = chain.stages, tables["stages"], tables["arcs"]
    stages |= {name: given[name] for name in _AS_GIVEN if is_filled(given[name]).any()}
    arcs |= {name: chain.arcs[name] for name in _ON_ARCS if is_filled(chain.arcs[name]).any()}
    arcs["share"] = chain.shares
    stages |= {"sourcing": chain.sourcing, "customers_wait": chain.customers_wait}
    stages |= _supply_times(chain, stages["lead_time"])
    if "purchase_cost" in arcs:
        stages["purchase_cost"] = given["purchase_cost"]
    if "order_capacity" in stages:
        stages["order_capacity"] = whole_packs(given["order_capacity"], given["order_multiple"])
    if is_filled(given["unmet_demand"]).any():
        stages["loses_demand"] = (given["unmet_demand"] == "lost").astype(float)
    if "initial_shipments" in stages:
        stages["in_transit"] = _opening_transit(chain, stages["lead_time"])
    if (is_echelon := given["policy"] == "echelon_base_stock").any():
        opens_at_level = is_echelon & np.isnan(given["initial_inventory"])
        stages |= {"is_echelon": is_echelon.astype(float), "opens_at_level": opens_at_level.astype(float)}
        stages["initial_inventory"] = np.where(opens_at_level, 0, stages["initial_inventory"])

    everywhere = np.ones(chain.network.size, np.int64)
    if len(periods := chain.forecast["period"]):
        tables["forecast"] = chain.keyed(chain.forecast)
        stages["forecast_rows"] = chain.rows_of(chain.forecast)
        stages["forecast_periods"] = everywhere * (periods.max() + 1)
    if len(disrupted := chain.disruptions["stage"]):
        tables["disruptions"] = chain.keyed(chain.disruptions) | {"number": disrupted}
        stages["is_disrupted"] = chain.rows_of(chain.disruptions) > 0
        if is_filled(chain.disruptions["from_period"]).any():
            stages["is_watched"] = everywhere


def whole_packs(capacity: Array, multiple: Array) -> Array:
    """The largest order that fits the capacity."""
    packs = np.floor((capacity + ZERO) / np.where(multiple > 0, multiple, 1))
    return np.where(multiple > 0, packs * multiple, capacity)


def _supply_times(chain: Chain, lead_time: Array) -> Columns:
    """The mean time that a level must cover, and how much of the variance of the stage's own is in it."""
    network, customer = chain.network, chain.network.customer
    times, shares, is_own = chain.on_arcs(lead_time), chain.shares, np.isnan(chain.arcs["lead_time"])
    slowest, mixed = chain.slowest(lead_time), np.bincount(customer, shares * times, network.size)
    own_share = np.minimum(np.bincount(customer, shares * is_own, network.size), 1)
    gap = 2 * slowest - np.bincount(customer, times, network.size)
    return {
        "supply_time": np.where(chain.sourcing == "assembly", slowest, mixed),
        "own_time_weight": np.where(network.suppliers, own_share**2, 1),
        "lead_time_gap": np.where(chain.sourcing == "dual_index", gap, 0),
    }


def _opening_transit(chain: Chain, lead_time: Array) -> Array:
    """The units of each stage that are on their way when the run begins."""
    network = chain.network
    kits = np.nan_to_num(chain.stages["initial_shipments"])[network.customer] * np.ceil(
        chain.on_arcs(lead_time)
    )
    return np.bincount(network.supplier, kits * network.quantity, network.size).astype(float)
