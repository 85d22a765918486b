"""Turns a node's rows into the arrays that the extended kernels step, opening pipelines included."""

from collections import Counter

import numpy as np

from disco_core.scenario import NodeData

from ..kernels import Array
from ..layout import Routes, serving_order, starts
from ..params import Params, column, given
from . import records
from .records import ASSEMBLY, DISRUPTIONS, OWN_LEAD_TIME, SOURCING

_ZERO_IF_BLANK = (
    *("order_minimum", "order_multiple", "ordering_cost", "purchase_cost", "price", "waste_cost"),
    *("expedite_level", "periods_of_cover", "loses_demand", "is_echelon", "in_transit"),
)


def add_rules(data: NodeData, stages: Array) -> None:
    """Fills in the fields that a plain stage lacks."""
    for name in _ZERO_IF_BLANK:
        stages[name] = column(data, name, 0)
    for name in ("order_capacity", "production_capacity"):
        stages[name] = column(data, name, np.inf)
    stages["review_period"] = column(data, "review_period", 1)
    stages["transit_holding_cost"] = given(
        column(data, "transit_holding_cost", np.nan), stages["holding_cost"]
    )
    stages["sourcing"] = [SOURCING.index(name) for name in data["sourcing"]]


def inlets_of(data: NodeData, stages: Array, routes: Routes, params: Params) -> tuple[Array, Array]:
    """The inlets and their sources, by customer. A stage with no supplier has one, from outside.

    Only a choice among suppliers depends on the order of the rows, so only there is it kept.
    """
    arcs = data.inbound("supply")
    customer = np.searchsorted(data["number"], arcs["customer"])
    is_assembly = stages["sourcing"][customer] == ASSEMBLY
    outside = np.setdiff1d(np.arange(len(stages)), customer)
    inlets, sources = (np.zeros(len(arcs) + len(outside), kind) for kind in (records.INLET, records.SOURCE))
    inner = slice(len(arcs))
    inlets["place"] = np.arange(len(inlets))
    inlets["place"][inner] = routes.goods
    inlets["lead_time"] = OWN_LEAD_TIME
    inlets["lead_time"][inner] = column(arcs, "lead_time", OWN_LEAD_TIME)
    inlets["holding_cost"][inner] = params.holding_costs(arcs) * arcs["quantity"]
    sources["share"][inner] = arcs["share"]
    sources["purchase_cost"][inner] = costs = column(arcs, "purchase_cost", 0) * arcs["quantity"]
    stages["purchase_cost"] += np.bincount(customer, costs * is_assembly, len(stages))

    turn = np.where(is_assembly, arcs["supplier"], arcs["priority"])
    order = np.lexsort((np.concatenate([turn, outside]), np.concatenate([customer, outside])))
    inlets, sources = inlets[order], sources[order]
    for name, time in (("has_instant_inlet", 0), ("has_own_inlet", OWN_LEAD_TIME)):
        stages[name] = np.logical_or.reduceat(inlets["lead_time"] == time, stages["inlet"])
    return inlets, sources


def outlets_of(data: NodeData, routes: Routes, params: Params) -> Array:
    arcs = data.outbound("supply")
    outlets = np.zeros(len(arcs), records.OUTLET)
    outlets["place"], outlets["quantity"] = routes.goods, arcs["quantity"]
    return outlets[serving_order(arcs, params)]


def open_pipelines(data: NodeData, stages: Array, inlets: Array, calendar: Array) -> None:
    """Puts the opening orders and shipments in the calendar and in the positions."""
    shipments, orders = column(data, "initial_shipments", 0), column(data, "initial_orders", 0)
    stages["unreached"] = orders * data["order_lead_time"]
    for index in np.flatnonzero(shipments + orders):
        stage = stages[index]
        times = inlets["lead_time"][stage.inlet : stage.inlet + stage.inlets]
        times = np.where(times == OWN_LEAD_TIME, np.ceil(stage.lead_time), times)
        arriving = (np.arange(stage.goods_slots)[:, None] < times) * shipments[index]
        calendar[stage.goods_ring : stage.goods_ring + arriving.size] = arriving.ravel()
        calendar[stage.order_ring : stage.order_ring + (stage.order_slots - 1) * stage.inlets] = orders[index]
        on_order = times * shipments[index] + stage.unreached
        stage.position += on_order.min() if stage.sourcing == ASSEMBLY else on_order.sum()


def open_shelves(stages: Array, calendar: Array) -> None:
    """Opening stock counts as made in period 0."""
    perishes = stages["shelf_slots"] > 0
    stages["shelf_total"][perishes] = calendar[stages["shelf_ring"][perishes]] = stages["on_hand"][perishes]


def forecasts_of(data: NodeData, stages: Array) -> Array:
    """The rows (period, quantity, the sum of the stage's earlier quantities). Points the stages at theirs."""
    if "forecast_rows" not in data:
        return np.zeros((0, 3))
    rows = data.table("forecast")
    stages["forecast_rows"], stages["forecast"] = data["forecast_rows"], starts(data["forecast_rows"])
    stages["forecast_periods"] = data["forecast_periods"]
    earlier = np.concatenate([starts(own) for own in np.split(rows["quantity"], stages["forecast"][1:])])
    return np.column_stack([rows["period"], rows["quantity"], earlier]).astype(float)


def disruptions_of(data: NodeData) -> tuple[Array, list[str]]:
    """The disruptions, the random ones first, and a key for the stream of each of those."""
    if "is_disrupted" not in data:
        return np.zeros(0, records.DISRUPTION), []
    rows = data.table("disruptions")
    spells = np.zeros(len(rows), records.DISRUPTION)
    spells["stage"] = np.searchsorted(data["number"], rows["number"])
    spells["kind"] = [1 << DISRUPTIONS.index(kind) for kind in rows["kind"]]
    # A random one is as if its last spell had ended in time for the next to start in period 0.
    spells["first"], spells["last"] = given(rows["from_period"], -2), given(rows["to_period"], -2)
    spells["start_chance"] = given(1 / rows["mean_gap"], 0)
    spells["end_chance"] = given(1 / rows["mean_duration"], 0)
    is_random, keys, seen = spells["start_chance"] > 0, [], Counter[str]()
    for stage, kind in zip(rows["key"][is_random], rows["kind"][is_random], strict=True):
        seen[name := f"{stage}/{kind}"] += 1
        keys.append(f"{name}/{seen[name]}")
    return spells[np.argsort(~is_random, kind="stable")], keys
