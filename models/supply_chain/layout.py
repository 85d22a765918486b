"""Turns a node's rows and the params into the arrays that the kernels step."""

from itertools import pairwise
from typing import Any

import numpy as np

from disco_core.scenario import NodeData, Rows

from .kernels import DEMAND_KINDS, INLET, OUTLET, OUTSIDE, Array
from .levels import order_up_to_levels
from .params import Params, given, ring_sizes


class Routes:
    """Where each arc has its numbers in the messages to and from the nodes at its far end.

    A message of goods has a number for each arc of its link, and one of orders a row for each
    customer. Both ends sort them alike, so the messages need no labels.
    """

    def __init__(self, arcs: Rows, far_group: str) -> None:
        group, customer = arcs[far_group], arcs["customer"]
        self.goods = np.empty(len(arcs), int)
        self.goods[np.argsort(group, kind="stable")] = np.arange(len(arcs))
        self.goods_spans = _spans(group)
        _, first, self.order = np.unique(group << 32 | customer, return_index=True, return_inverse=True)
        self.ordering_stages = customer[first]
        self.order_spans = _spans(group[first])


def routes_of(data: NodeData) -> tuple[Routes, Routes]:
    """Those to the suppliers, and those to the customers."""
    return Routes(data.inbound("supply"), "supplier_group"), Routes(data.outbound("supply"), "customer_group")


def keys_of(data: NodeData) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those of all stages, and of the ones with outside demand."""
    return tuple(data["key"].tolist()), tuple(data["key"][data["demand_distribution"] != "none"].tolist())


def opening_state(
    data: NodeData, params: Params, kind: np.dtype[Any], duration: float
) -> tuple[Array, int, Array, Array]:
    """The stages, the size of their calendar, and their two lookup tables."""
    stages = lay_out_stages(data, params, kind)
    return stages, len(lay_out_rings(data, stages, duration)), *lookup_tables(data, params, stages)


def plain_arcs(data: NodeData, up: Routes, down: Routes, params: Params) -> tuple[Array, Array, Array]:
    """The inlets, the outlets, and the stage of each row of the orders that go out."""
    inlets = inlets_of(data, data.inbound("supply"), up, params)
    outlets = outlets_of(data.outbound("supply"), down, params)
    return inlets, outlets, np.searchsorted(data["number"], up.ordering_stages)


def copied(records: Array) -> Array:
    """NumPy would copy them field by field."""
    copy = np.empty_like(records)
    copy.view(np.uint8)[:] = records.view(np.uint8)
    return copy


def lay_out_stages(data: NodeData, params: Params, kind: np.dtype[Any]) -> Array:
    """The stages in their opening state, as records of that kind, but without their rings."""
    stages = np.zeros(len(data), kind)
    for name in ("batch_size", "demand_mean", "demand_sd", "lead_time"):
        stages[name] = data[name]
    if params.random_lead_times:
        stages["lead_time_sd"] = data["lead_time_sd"]
    kinds = DEMAND_KINDS | {"default": DEMAND_KINDS[params.demand_distribution]}
    stages["demand_kind"] = [kinds[name] for name in data["demand_distribution"]]
    stages["holding_cost"] = params.holding_costs(data)
    stages["stockout_cost"] = params.stockout_costs(data)

    levels = order_up_to_levels(
        data, data.inbound("supply"), data.table("demand"), data.table("lead_times"), params
    )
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
    for column, (name, count) in enumerate(slots.items()):
        stages[f"{name}_slots"], stages[f"{name}_ring"] = count, ring_starts[:, column]
    return np.zeros(sizes.sum())


def lookup_tables(data: NodeData, params: Params, stages: Array) -> tuple[Array, Array]:
    """The rows (period, demand) and (cumulative probability, lead time). Points the stages at theirs."""
    history, times = data.table("demand"), data.table("lead_times")
    stages["history_rows"], stages["history"] = data["history_rows"], starts(data["history_rows"])
    if params.random_lead_times:
        stages["times_rows"], stages["times"] = data["times_rows"], starts(data["times_rows"])
    return (
        np.column_stack([history["period"], history["quantity"]]).astype(float),
        np.column_stack([times["cumulative"], times["lead_time"]]).astype(float),
    )


def inlets_of(data: NodeData, arcs: Rows, routes: Routes, params: Params) -> Array:
    """By customer, then by supplier. A stage with no supplier has one inlet, from outside."""
    buying_outside = data["number"][~np.isin(data["number"], arcs["customer"])]
    inlets = np.zeros(len(arcs) + len(buying_outside), INLET)
    inlets["goods"] = OUTSIDE
    inlets["goods"][: len(arcs)] = routes.goods
    inlets["holding_cost"][: len(arcs)] = params.holding_costs(arcs) * arcs["quantity"]
    return inlets[np.argsort(np.concatenate([arcs["customer"], buying_outside]), kind="stable")]


def outlets_of(arcs: Rows, routes: Routes, params: Params) -> Array:
    outlets = np.zeros(len(arcs), OUTLET)
    outlets["goods"], outlets["order"], outlets["quantity"] = routes.goods, routes.order, arcs["quantity"]
    return outlets[serving_order(arcs, params)]


def serving_order(arcs: Rows, params: Params) -> Array:
    """By supplier, then in the order in which it serves its customers."""
    return np.lexsort((arcs["priority" if params.allocation == "priority" else "customer"], arcs["supplier"]))


def starts(lengths: Array) -> Array:
    """Where each piece begins, if they lie end to end."""
    return np.asarray(np.cumsum(lengths) - lengths.ravel())


def _spans(groups: Array) -> list[slice]:
    """The span of each group, were they sorted."""
    counts = np.bincount(groups)
    ends = np.cumsum(counts[counts > 0]).tolist()
    return [slice(start, end) for start, end in pairwise([0, *ends])]
