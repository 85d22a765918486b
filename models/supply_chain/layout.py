"""Turns a node's rows and the params into the arrays that the kernel steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from disco_core.scenario import NodeData, Rows

from . import rules_layout
from .arrays import Array, starts
from .kernel import records
from .levels.deriving import order_up_to_levels
from .params import Params, column, given, has_rules, ring_sizes


class Routes:
    """Where each arc has its numbers in the messages to and from the nodes at its far end.

    A message of goods has a number for each arc of its link. One of orders has a row for each of its
    `senders`, or with the further rules for each arc. Both ends sort them alike, so they need no labels.
    """

    def __init__(self, arcs: Rows, far_group: str, is_by_arc: bool) -> None:
        group, customer = arcs[far_group], arcs["customer"]
        self.goods = np.empty(len(arcs), int)
        self.goods[np.argsort(group, kind="stable")] = np.arange(len(arcs))
        self.goods_spans = _spans(group)
        if is_by_arc:
            self.order, self.order_spans, self.order_rows = self.goods, self.goods_spans, len(arcs)
            self.senders = customer[:0]
        else:
            _, first, self.order = np.unique(group << 32 | customer, return_index=True, return_inverse=True)
            self.order_spans, self.order_rows = _spans(group[first]), len(first)
            self.senders = customer[first]


class Opening(NamedTuple):
    """A node's arrays before period 0. `slots` is the size of its calendar."""

    stages: Array
    inlets: Array
    sources: Array
    outlets: Array
    slots: int
    history: Array
    times: Array
    forecasts: Array
    open_orders: Array


def routes_of(data: NodeData) -> tuple[Routes, Routes]:
    """Those to the suppliers, and those to the customers."""
    up = Routes(data.inbound("supply"), "supplier_group", has_rules(data))
    down = Routes(data.outbound("supply"), "customer_group", has_rules(data))
    return up, down


def keys_of(data: NodeData) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those of all stages, and of the ones with outside demand."""
    return tuple(data["key"].tolist()), tuple(data["key"][data["demand_distribution"] != "none"].tolist())


def opening_state(data: NodeData, params: Params, duration: float) -> Opening:
    """All that a node lays out from its rows, but for its opening pipelines."""
    up, down = data.derived(routes_of)
    stages = lay_out_stages(data, params)
    slots = len(lay_out_rings(data, stages, duration))
    inlets, sources = inlets_of(data, up, params)
    if has_rules(data):
        rules_layout.add_rules(data, stages, inlets, sources)
    history, times = lookup_tables(data, params, stages)
    forecasts = rules_layout.forecasts_of(data, stages)
    outlets, open_orders = outlets_of(data, down, params), rules_layout.open_orders_of(data, stages)
    return Opening(stages, inlets, sources, outlets, slots, history, times, forecasts, open_orders)


def lay_out_stages(data: NodeData, params: Params) -> Array:
    """The stages in their opening state, but without their rings and their further rules."""
    kind = records.STAGE
    if has_rules(data):
        kind = records.STAGE_WITH_RULES
    stages = np.zeros(len(data), kind)
    for name in ("batch_size", "demand_mean", "demand_sd", "lead_time", "history_periods"):
        stages[name] = data[name]
    if params.random_lead_times:
        stages["lead_time_sd"] = data["lead_time_sd"]
    stages["demand_kind"] = [records.DEMAND_KINDS.index(name) for name in params.demand_kinds(data)]
    stages["unit_value"] = column(data, "unit_value", 0)
    stages["holding_cost"] = params.holding_costs(data)
    stages["stockout_cost"] = params.stockout_costs(data)
    stages["transit_holding_cost"] = given(
        column(data, "transit_holding_cost", np.nan), stages["holding_cost"]
    )
    stages["first_shortage"] = records.NEVER

    levels = order_up_to_levels(data, data.inbound("supply"), data.table, params)
    stages["reorder_point"] = given(data["reorder_point"], levels)
    stages["order_up_to_level"] = levels
    stages["position"] = opening = given(data["initial_inventory"], levels)
    stages["on_hand"] = np.maximum(opening, 0)
    stages["owed"] = stages["owed_outside"] = np.maximum(-opening, 0)

    stages["inlets"], stages["outlets"] = data["inlets"], data["outlets"]
    stages["inlet"], stages["outlet"] = starts(data["inlets"]), starts(data["outlets"])
    return stages


def lay_out_rings(data: NodeData, stages: Array, duration: float) -> Array:
    """The empty calendar that holds the stages' rings. Points the stages at theirs."""
    slots, sizes = ring_sizes(data, duration)
    ring_starts = starts(sizes).reshape(sizes.shape)
    for kind, (name, count) in enumerate(slots.items()):
        stages[f"{name}_slots"], stages[f"{name}_ring"] = count, ring_starts[:, kind]
    return np.zeros(sizes.sum())


def lookup_tables(data: NodeData, params: Params, stages: Array) -> tuple[Array, Array]:
    """The rows (period, demand) and (cumulative probability, lead time). Points the stages at theirs."""
    histories = [data.table("demand")]
    stages["history_rows"], stages["history"] = data["history_rows"], starts(data["history_rows"])
    for name, kind in (("past", records.RESAMPLED), ("forecast", records.FORECAST)):
        reads_it = stages["demand_kind"] == kind
        if f"{name}_rows" in data and reads_it.any():
            rows, earlier = data[f"{name}_rows"], sum(len(each["period"]) for each in histories)
            stages["history"][reads_it] = earlier + starts(rows)[reads_it]
            stages["history_rows"][reads_it] = rows[reads_it]
            stages["history_periods"][reads_it] = data[f"{name}_periods"][reads_it]
            histories.append(data.table(name))
    times = data.table("lead_times")
    if params.random_lead_times:
        stages["times_rows"], stages["times"] = data["times_rows"], starts(data["times_rows"])
    return (
        np.concatenate(
            [np.column_stack([each["period"], each["quantity"]]) for each in histories], dtype=float
        ),
        np.column_stack([times["cumulative"], times["lead_time"]]).astype(float),
    )


def inlets_of(data: NodeData, routes: Routes, params: Params) -> tuple[Array, Array]:
    """The inlets and their sources, by customer. A stage with no supplier has one, from outside."""
    arcs = data.inbound("supply")
    customer = np.searchsorted(data["number"], arcs["customer"])
    buying_outside = np.setdiff1d(np.arange(len(data)), customer)
    count, inner = len(arcs) + len(buying_outside), slice(len(arcs))
    inlets, sources = np.zeros(count, records.INLET), np.zeros(count, records.SOURCE)
    inlets["goods"], inlets["lead_time"] = records.OUTSIDE, records.OWN_LEAD_TIME
    inlets["goods"][inner] = routes.goods
    inlets["lead_time"][inner] = column(arcs, "lead_time", records.OWN_LEAD_TIME)
    inlets["holding_cost"][inner] = params.holding_costs(arcs) * arcs["quantity"]
    sources["share"][inner] = column(arcs, "share", 1)
    sources["purchase_cost"][inner] = column(arcs, "purchase_cost", 0) * arcs["quantity"]

    # Only a choice among suppliers depends on the order of the rows, so only there is it kept.
    turn = arcs["supplier"]
    if has_rules(data):
        turn = np.where(data["sourcing"][customer] == "assembly", turn, arcs["priority"])
    order = np.lexsort((np.concatenate([turn, buying_outside]), np.concatenate([customer, buying_outside])))
    return inlets[order], sources[order]


def outlets_of(data: NodeData, routes: Routes, params: Params) -> Array:
    """The outlets, in the order in which they are served."""
    arcs, kind = data.outbound("supply"), records.OUTLET
    if has_rules(data):
        kind = records.OUTLET_WITH_RULES
    outlets = np.zeros(len(arcs), kind)
    outlets["goods"], outlets["order"], outlets["quantity"] = routes.goods, routes.order, arcs["quantity"]
    return outlets[serving_order(arcs, params)]


def serving_order(arcs: Rows, params: Params) -> Array:
    """By supplier, then in the order in which it serves its customers."""
    if params.allocation == "priority":
        return np.lexsort((arcs["priority"], arcs["supplier"]))
    return np.lexsort((arcs["customer"], arcs["supplier"]))


def _spans(groups: Array) -> list[slice]:
    """The span of each group, were they sorted."""
    counts = np.bincount(groups)
    ends = np.cumsum(counts[counts > 0]).tolist()
    return [slice(start, end) for start, end in pairwise([0, *ends])]
