"""Turns a node's rows and the params into the arrays that the kernels step."""

from itertools import pairwise

import numpy as np

from disco_core.scenario import NodeData, Rows

from .kernels import DEMAND_KINDS, INLET, OUTLET, OUTSIDE, STAGE, Array
from .levels import base_stock_levels, rounding_variance
from .params import Params, ring_slots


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


def lay_out_stages(data: NodeData, params: Params, duration: float) -> tuple[Array, Array]:
    """The stages in their opening state, and the empty calendar that holds their rings."""
    stages = np.zeros(len(data), STAGE)
    for name in ("batch_size", "demand_mean", "demand_sd", "lead_time"):
        stages[name] = data[name]
    if params.random_lead_times:
        stages["lead_time_sd"] = data["lead_time_sd"]
    distributions = data["demand_distribution"]
    kinds = DEMAND_KINDS | {"default": DEMAND_KINDS[params.demand_distribution]}
    stages["demand_kind"] = [kinds[name] for name in distributions]
    stages["holding_cost"] = _cost(data["holding_cost"], data["value"], params.holding_rate, params)
    value_sold = data["value"] * (distributions != "none")
    stages["stockout_cost"] = _cost(data["stockout_cost"], value_sold, params.stockout_rate, params)

    levels = _levels(data, params)
    stages["reorder_point"] = _given(data["reorder_point"], levels)
    stages["order_up_to_level"] = levels
    stages["position"] = opening = _given(data["initial_inventory"], levels)
    stages["on_hand"] = np.maximum(opening, 0)
    stages["owed"] = stages["owed_outside"] = np.maximum(-opening, 0)

    stages["inlets"], stages["outlets"] = data["inlets"], data["outlets"]
    stages["inlet"], stages["outlet"] = _starts(data["inlets"]), _starts(data["outlets"])
    slots, sizes = ring_slots(data, duration)
    stages["order_slots"], stages["goods_slots"], stages["delivery_slots"] = slots.T
    stages["order_ring"], stages["goods_ring"], stages["delivery_ring"] = _starts(sizes).reshape(-1, 3).T
    return stages, np.zeros(sizes.sum())


def lookup_tables(data: NodeData, params: Params, stages: Array) -> tuple[Array, Array]:
    """The rows (period, demand) and (cumulative probability, lead time). Points the stages at theirs."""
    history, times = data.table("demand"), data.table("lead_times")
    stages["history_rows"], stages["history"] = data["history_rows"], _starts(data["history_rows"])
    if params.random_lead_times:
        stages["times_rows"], stages["times"] = data["times_rows"], _starts(data["times_rows"])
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
    holding_cost = _cost(arcs["holding_cost"], arcs["value"], params.holding_rate, params)
    inlets["holding_cost"][: len(arcs)] = holding_cost * arcs["quantity"]
    return inlets[np.argsort(np.concatenate([arcs["customer"], buying_outside]), kind="stable")]


def outlets_of(arcs: Rows, routes: Routes, params: Params) -> Array:
    """By supplier, then in the order in which it serves its customers."""
    outlets = np.zeros(len(arcs), OUTLET)
    outlets["goods"], outlets["order"], outlets["quantity"] = routes.goods, routes.order, arcs["quantity"]
    turn = arcs["priority" if params.allocation == "priority" else "customer"]
    return outlets[np.lexsort((turn, arcs["supplier"]))]


def _levels(data: NodeData, params: Params) -> Array:
    """The order-up-to levels: as given, and derived where the stage has no policy."""
    shortfall = data["shortfall"]
    if params.service_level is not None:
        shortfall = data["shortfall_share"] * (1 - params.service_level)
    time_variance = (
        data["lead_time_variance"] if params.random_lead_times else rounding_variance(data["lead_time"])
    )
    time = data["order_lead_time"] + data["lead_time"]
    levels = data["order_up_to_level"].copy()
    derived = np.isnan(levels)
    levels[derived] = base_stock_levels(
        *(
            values[derived]
            for values in (data["flow_mean"], data["flow_variance"], time, time_variance, shortfall)
        )
    )
    return levels


def _cost(given: Array, value: Array, yearly_rate: float, params: Params) -> Array:
    return _given(given, value * (yearly_rate / params.periods_per_year))


def _given(values: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(values), otherwise, values)


def _starts(lengths: Array) -> Array:
    return np.asarray(np.cumsum(lengths) - lengths.ravel())


def _spans(groups: Array) -> list[slice]:
    """The span of each group, were they sorted."""
    counts = np.bincount(groups)
    ends = np.cumsum(counts[counts > 0]).tolist()
    return [slice(start, end) for start, end in pairwise([0, *ends])]
