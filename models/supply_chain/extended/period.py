"""One period of a group of stages, step by step.

As in the plain kernels, quantities on an arc are in kits. A stage's position changes by demand, orders,
lost sales and waste alone: everything else only moves goods within it.

The steps that only some chains need are kernels of their own, so that the others never compile them.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..kernels import (
    HOLDING,
    IN_TRANSIT,
    NO_DEMAND,
    STOCKOUT,
    Array,
    draw_demand,
    draw_lead_time,
    period_kernel,
)
from .costs import report_costs, report_demand
from .inbound import make, makeable, receive
from .perishing import throw_away, would_expire
from .policies import order_quantity, round_to_lots
from .records import ASSEMBLY, DUAL_INDEX, ECHELON, ORDER_PAUSE, SHUTDOWN
from .serving import drop_unserved, echelon_below, outside_share, serve, take_orders
from .sourcing import divide_order, order_by_dual_index, send_orders


@period_kernel
def take_demand(
    history_period: int,
    stages: Array,
    outlets: Array,
    history: Array,
    times: Array,
    demand_streams: Any,
    time_streams: Any,
    orders_in: Array,
) -> None:
    """Draws the period's demand and lead times, and takes the customers' orders."""
    seller = 0
    for index in range(len(stages)):
        stage = stages[index]
        if stage.demand_kind != NO_DEMAND:
            stage.demand = draw_demand(stage, history, history_period, demand_streams[seller])
            seller += 1
        stage.delay = draw_lead_time(stage, times, time_streams[index])
        take_orders(stage, outlets, orders_in)


@period_kernel
def look_ahead(
    period: int, by_priority: bool, stages: Array, inlets: Array, sources: Array, calendar: Array
) -> None:
    """Finds the demand that each stage would lose, less its waste, with only the goods shipped before now."""
    for index in range(len(stages)):
        stage = stages[index]
        if not (stage.loses_demand or stage.shelf_slots):
            continue
        made = makeable(stage, inlets, sources, calendar)
        stock = stage.on_hand + made
        available = 0.0 if stage.disrupted & SHUTDOWN else stock
        is_instant = stage.has_instant_inlet or (stage.has_own_inlet and stage.delay == 0)
        stage.foreseen = 0.0
        if stage.loses_demand and not is_instant:
            stage.foreseen += stage.owed_outside - outside_share(by_priority, stage, available)
        if stage.shelf_slots:
            stage.foreseen -= would_expire(period, stage, made, stock - min(available, stage.owed), calendar)


@period_kernel
def place_orders(
    period: int,
    stages: Array,
    inlets: Array,
    sources: Array,
    outlets: Array,
    calendar: Array,
    orders_in: Array,
    orders_out: Array,
) -> None:
    """Orders against each stage's position, and writes the messages to the suppliers."""
    for index in range(len(stages)):
        stage = stages[index]
        position = echelon_position = stage.position + stage.foreseen
        if orders_in.shape[1] > ECHELON:
            echelon_position += echelon_below(stage, outlets, orders_in)
        position = (echelon_position if stage.is_echelon else position) - stage.rise

        is_review = stage.review_period == 1 or period % stage.review_period == 0
        may_order = is_review and not stage.disrupted & ORDER_PAUSE
        if stage.sourcing == DUAL_INDEX:
            stage.order = order_by_dual_index(period, stage, may_order, position, inlets, sources, calendar)
        else:
            stage.order = round_to_lots(stage, order_quantity(stage, position)) if may_order else 0.0
        stage.purchases = stage.purchase_cost * stage.order
        if stage.sourcing != ASSEMBLY:
            stage.purchases += divide_order(stage, sources)

        stage.position += stage.order
        stage.echelon_position = echelon_position + stage.order
        send_orders(period, stage, inlets, sources, calendar, orders_out)


@period_kernel
def move_goods(
    period: int,
    by_priority: bool,
    stages: Array,
    inlets: Array,
    sources: Array,
    outlets: Array,
    calendar: Array,
    goods_in: Array,
    orders_out: Array,
    goods_out: Array,
    report: Array,
) -> tuple[float, float, float, float]:
    """Receives, makes, serves and throws away, and reports the closing state with its costs.

    Returns the holding, stock-out, in-transit and waste costs of all the stages.
    """
    seller = np.int64(0)  # For a plain 0, numba would compile a second report_demand.
    all_holding, all_stockout, all_in_transit, all_waste = 0.0, 0.0, 0.0, 0.0
    for index in range(len(stages)):
        stage = stages[index]
        kits, door_cost = receive(stage, inlets, sources, calendar, goods_in, orders_out)
        made, raw_cost = make(stage, kits, inlets)
        sold, set_aside = serve(by_priority, stage, made, outlets, goods_out)
        if stage.demand_kind != NO_DEMAND:
            report_demand(stage, report, seller)
            seller += 1
        lost = drop_unserved(stage) if stage.loses_demand else 0.0
        waste = throw_away(period, stage, made, calendar) if stage.shelf_slots else 0.0
        stage.position += lost - waste
        report_costs(stage, raw_cost + door_cost, set_aside, sold, lost, waste, report, index)
        all_holding += report[HOLDING, index]
        all_stockout += report[STOCKOUT, index]
        all_in_transit += report[IN_TRANSIT, index]
        all_waste += stage.waste_cost * waste
    return all_holding, all_stockout, all_in_transit, all_waste
