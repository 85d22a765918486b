"""What the further rules add to a node's arrays, opening pipelines included."""

from collections import Counter

import numpy as np

from disco_core.scenario import NodeData

from .arrays import Array, starts
from .kernel import records
from .kernel.records import ASSEMBLY, DISRUPTIONS, OPENING_ECHELON, OUTSIDE, OWN_LEAD_TIME, SOURCING
from .params import column, given

_ZERO_IF_BLANK = (
    *("order_minimum", "order_multiple", "ordering_cost", "purchase_cost", "price", "waste_cost"),
    *("expedite_level", "periods_of_cover", "loses_demand", "is_echelon", "in_transit"),
)


def add_rules(data: NodeData, stages: Array, inlets: Array, sources: Array) -> None:
    """Fills in the fields that a plain stage lacks."""
    for name in _ZERO_IF_BLANK:
        stages[name] = column(data, name, 0)
    for name in ("order_capacity", "production_capacity"):
        stages[name] = column(data, name, np.inf)
    stages["review_period"] = column(data, "review_period", 1)
    stages["sourcing"] = [SOURCING.index(name) for name in data["sourcing"]]
    cost_of_parts = np.add.reduceat(sources["purchase_cost"], stages["inlet"])
    stages["purchase_cost"] += np.where(stages["sourcing"] == ASSEMBLY, cost_of_parts, 0)
    for name, time in (("has_instant_inlet", 0), ("has_own_inlet", OWN_LEAD_TIME)):
        stages[name] = np.logical_or.reduceat(inlets["lead_time"] == time, stages["inlet"])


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
        calendar[stage.order_ring : stage.order_ring + stage.order_slots] = orders[index]
        on_order = times * shipments[index] + stage.unreached
        if stage.sourcing == ASSEMBLY:
            stage.position += on_order.min()
        else:
            stage.position += on_order.sum()
            calendar[stage.choice_ring : stage.choice_ring + stage.choice_slots * stage.inlets] = orders[
                index
            ]


def open_echelons(
    data: NodeData, stages: Array, inlets: Array, outlets: Array, orders_in: Array, orders_out: Array
) -> None:
    """Gives echelon stages their default opening stock, which waits for their customers' first messages."""
    supplier = np.repeat(np.arange(len(stages)), stages["outlets"])
    theirs = orders_in[outlets["order"], OPENING_ECHELON] * outlets["quantity"]
    below = np.bincount(supplier, theirs, len(stages))
    lacking = np.maximum(stages["order_up_to_level"] - stages["position"] - below, 0)
    lacking *= column(data, "opens_at_level", 0)
    stages["on_hand"] += lacking
    stages["position"] += lacking
    opening = np.repeat(stages["position"] + below - stages["unreached"], stages["inlets"])
    is_arc = inlets["goods"] != OUTSIDE
    orders_out[inlets["goods"][is_arc], OPENING_ECHELON] = opening[is_arc]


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
        name = f"{stage}/{kind}"
        seen[name] += 1
        keys.append(f"{name}/{seen[name]}")
    return spells[np.argsort(~is_random, kind="stable")], keys


def open_orders_of(data: NodeData, stages: Array) -> Array:
    """The open orders. Adds those from before period 0 to the positions."""
    if "has_open_orders" not in data:
        return np.zeros(0, records.OPEN_ORDER)
    rows = data.table("open_orders")
    orders = np.zeros(len(rows), records.OPEN_ORDER)
    orders["stage"] = np.searchsorted(data["number"], rows["number"])
    orders["inlet"] = stages["inlet"][orders["stage"]] + rows["part"]
    for name in ("placed", "due", "kits", "gain", "cost"):
        orders[name] = rows[name]
    stages["position"] += np.bincount(orders["stage"], orders["gain"] * (orders["placed"] < 0), len(stages))
    return orders
