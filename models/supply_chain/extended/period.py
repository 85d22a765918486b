"""One period of a group of stages, step by step.

As in the plain kernels, quantities on an arc are in kits. A stage's position changes by demand, orders,
lost sales and waste alone: everything else only moves goods within it.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..kernels import HOLDING, IN_TRANSIT, NO_DEMAND, STOCKOUT, Array, draw_demand, draw_lead_time
from .costs import report_costs, report_demand
from .disruptions import settle_disruptions
from .forecasts import level_rise
from .inbound import make, makeable, receive
from .perishing import throw_away, would_expire
from .policies import order_quantity, round_to_lots
from .records import ASSEMBLY, DUAL_INDEX, ECHELON, ORDER_PAUSE, SHUTDOWN, inlined, kernel
from .serving import drop_unserved, echelon_below, outside_share, serve, take_orders
from .sourcing import divide_order, order_by_dual_index, send_orders


@kernel
def place_orders(
    period: int,
    history_period: int,
    by_priority: bool,
    stages: Array,
    inlets: Array,
    sources: Array,
    outlets: Array,
    disruptions: Array,
    calendar: Array,
    history: Array,
    forecasts: Array,
    times: Array,
    demand_streams: Any,
    time_streams: Any,
    disruption_streams: Any,
    orders_in: Array,
    orders_out: Array,
) -> None:
    """Settles the disruptions, takes the period's demand, and orders against it."""
    settle_disruptions(period, stages, disruptions, disruption_streams)
    seller = 0
    for index in range(len(stages)):
        stage = stages[index]
        if stage.demand_kind != NO_DEMAND:
            stage.demand = draw_demand(stage, history, history_period, demand_streams[seller])
            seller += 1
        stage.delay = draw_lead_time(stage, times, time_streams[index])
        take_orders(stage, outlets, orders_in)

        position = stage.position
        if stage.loses_demand or stage.shelf_slots:
            position += _look_ahead(period, by_priority, stage, inlets, sources, calendar)
        echelon_position = position
        if orders_in.shape[1] > ECHELON:
            echelon_position += echelon_below(stage, outlets, orders_in)

        rise = level_rise(period, stage, calendar, forecasts) if stage.periods_of_cover else 0.0
        position = (echelon_position if stage.is_echelon else position) - rise
        _order(period, stage, position, inlets, sources, calendar)
        stage.position += stage.order
        stage.echelon_position = echelon_position + stage.order
        send_orders(period, stage, inlets, sources, calendar, orders_out)


@kernel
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
    seller, all_holding, all_stockout, all_in_transit, all_waste = 0, 0.0, 0.0, 0.0, 0.0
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


@inlined
def _look_ahead(
    period: int, by_priority: bool, stage: Any, inlets: Array, sources: Array, calendar: Array
) -> float:
    """The demand that the stage would lose, less its waste, with only the goods shipped before now."""
    made = makeable(stage, inlets, sources, calendar)
    stock = stage.on_hand + made
    available = 0.0 if stage.disrupted & SHUTDOWN else stock
    change = 0.0
    if stage.loses_demand and not (stage.has_instant_inlet or (stage.has_own_inlet and stage.delay == 0)):
        change += stage.owed_outside - outside_share(by_priority, stage, available)
    if stage.shelf_slots:
        change -= would_expire(period, stage, made, stock - min(available, stage.owed), calendar)
    return change


@inlined
def _order(period: int, stage: Any, position: float, inlets: Array, sources: Array, calendar: Array) -> None:
    """Sets the stage's order and its cost, and where it chooses among suppliers, each one's part."""
    is_review = stage.review_period == 1 or period % stage.review_period == 0
    may_order = is_review and not stage.disrupted & ORDER_PAUSE
    if stage.sourcing == DUAL_INDEX:
        stage.order = order_by_dual_index(period, stage, may_order, position, inlets, sources, calendar)
    else:
        stage.order = round_to_lots(stage, order_quantity(stage, position)) if may_order else 0.0
    stage.purchases = stage.purchase_cost * stage.order
    if stage.sourcing != ASSEMBLY:
        stage.purchases += divide_order(stage, sources)
