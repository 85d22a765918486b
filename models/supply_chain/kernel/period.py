"""One period of a group of stages: orders climb the chain, then goods come down it.

A stage's position changes by demand, orders, lost sales and waste alone: all else only moves goods within it.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import by_rules
from .costs import report_demand, report_further_costs, report_stock
from .draws import draw_demand, draw_lead_time
from .inbound import make, receive
from .perishing import throw_away
from .policies import order_by_rules, order_quantity, watched_position
from .records import DELAY, HOLDING, IN_TRANSIT, NO_DEMAND, ORDER, STOCKOUT
from .rings import delayed
from .serving import drop_unserved, serve, take_orders
from .sourcing import tell_each_supplier


@by_rules
def place_orders(
    period: int,
    drawn_period: int,
    by_priority: bool,
    stages: Array,
    outlets: Array,
    calendar: Array,
    history: Array,
    times: Array,
    demand_streams: Any,
    time_streams: Any,
    orders_in: Array,
    senders: Array,
    orders_out: Array,
    rules: bool | None,
    inlets: Array,
    sources: Array,
    forecasts: Array,
) -> None:
    """Takes the period's demand, orders against it, and writes the messages to the suppliers.

    Only stages with outside demand have a demand stream. Where all of a stage's suppliers hear the same, one
    row of `orders_out` serves each node of them: row k is for the stage `senders[k]`.
    """
    seller = 0
    for index in range(len(stages)):
        stage = stages[index]
        if stage.demand_kind != NO_DEMAND:
            stage.demand = draw_demand(stage, history, period, drawn_period, demand_streams[seller])
            seller += 1
        stage.delay = draw_lead_time(stage, times, time_streams[index])
        take_orders(stage, outlets, orders_in)

        if rules is None:
            stage.order = order_quantity(stage, stage.position)
        else:
            position = watched_position(
                period, by_priority, stage, inlets, sources, outlets, calendar, forecasts, orders_in
            )
            stage.order = order_by_rules(period, stage, position, inlets, sources, calendar)
        stage.position += stage.order
        stage.order_due = delayed(period, stage.order, stage.order_ring, stage.order_slots, calendar)
        if rules is not None:
            tell_each_supplier(period, stage, inlets, sources, calendar, orders_out)

    for row in range(len(senders)):
        orders_out[row, ORDER] = stages[senders[row]].order_due
        orders_out[row, DELAY] = stages[senders[row]].delay


@by_rules
def move_goods(
    period: int,
    by_priority: bool,
    stages: Array,
    inlets: Array,
    outlets: Array,
    calendar: Array,
    orders_in: Array,
    goods_in: Array,
    goods_out: Array,
    report: Array,
    rules: bool | None,
    sources: Array,
) -> tuple[float, float, float, float]:
    """Receives, makes, serves and throws away, and reports the closing state with its costs.

    Returns the holding, stock-out, in-transit and waste costs of all the stages.
    """
    seller = np.int64(0)  # For a plain 0, numba would compile a second report_demand.
    all_holding, all_stockout, all_in_transit, all_waste = 0.0, 0.0, 0.0, 0.0
    for index in range(len(stages)):
        stage = stages[index]
        kits, door_cost = receive(stage, inlets, calendar, goods_in, rules, sources)
        made, raw_cost = make(stage, kits, inlets, rules)
        sold, set_aside = serve(
            period, by_priority, stage, made, outlets, calendar, orders_in, goods_out, rules
        )
        if stage.demand_kind != NO_DEMAND:
            report_demand(period, stage, report, seller)
            seller += 1

        lost, waste = 0.0, 0.0
        if rules is not None:
            lost = drop_unserved(stage)
            waste = throw_away(period, stage, made, calendar)
            stage.position += lost - waste
        report_stock(stage, raw_cost + door_cost + stage.holding_cost * set_aside, lost, report, index)
        if rules is not None:
            all_waste += report_further_costs(stage, sold, lost, waste, report, index)
        all_holding += report[HOLDING, index]
        all_stockout += report[STOCKOUT, index]
        all_in_transit += report[IN_TRANSIT, index]
    return all_holding, all_stockout, all_in_transit, all_waste
