"""One period of a group of stages: orders climb the chain, then goods come down it.

Quantities on an arc are in kits: what the customer needs of that part to make one unit. Whatever is
on its way waits in a ring with a slot for each period, and all the rings lie in one array, `calendar`.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

NO_DEMAND, HISTORY, NORMAL, POISSON, GAMMA = range(5)
DEMAND_KINDS = {"none": NO_DEMAND, "history": HISTORY, "normal": NORMAL, "poisson": POISSON, "gamma": GAMMA}
OUTSIDE = -1

# Records keep the arguments of a kernel few: numba charges for each one on every call.
STAGE = np.dtype(
    [
        ("reorder_point", "f8"),
        ("order_up_to_level", "f8"),
        ("batch_size", "f8"),  # 0 where the stage orders up to its level
        ("holding_cost", "f8"),
        ("stockout_cost", "f8"),
        ("demand_mean", "f8"),
        ("demand_sd", "f8"),
        ("lead_time", "f8"),
        ("lead_time_sd", "f8"),
        ("position", "f8"),
        ("on_hand", "f8"),
        ("in_transit", "f8"),
        ("owed", "f8"),  # to all customers, this period's orders included
        ("owed_outside", "f8"),
        ("demand", "f8"),  # this period's, from outside
        ("order", "f8"),
        ("order_due", "f8"),  # the order that reaches the suppliers in this period
        ("delay", "u4"),  # the lead time of what the suppliers ship in this period
        ("demand_kind", "u4"),
        # Each pair is a start and a length.
        ("history", "u4"),
        ("history_rows", "u4"),
        ("times", "u4"),
        ("times_rows", "u4"),
        ("inlet", "u4"),
        ("inlets", "u4"),
        ("outlet", "u4"),
        ("outlets", "u4"),
        ("order_ring", "u4"),
        ("order_slots", "u4"),
        ("goods_ring", "u4"),  # a slot holds one number for each inlet
        ("goods_slots", "u4"),
        ("delivery_ring", "u4"),
        ("delivery_slots", "u4"),
    ],
    align=True,
)
# An arc at its customer and at its supplier. `goods` and `order` are its places in the messages.
INLET = np.dtype([("goods", "i8"), ("holding_cost", "f8"), ("raw", "f8")], align=True)
OUTLET = np.dtype([("goods", "u4"), ("order", "u4"), ("quantity", "f8"), ("owed", "f8")], align=True)

# The rows of a report, which has a column for each stage.
REPORT_ROWS = 8
ON_HAND, BACKORDERS, DEMAND, FILLED, COST, HOLDING, STOCKOUT, IN_TRANSIT = range(REPORT_ROWS)

Array = NDArray[Any]


@njit(cache=True)
def place_orders(
    period: int,
    history_period: int,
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
) -> None:
    """Takes the period's demand and orders against it.

    An order carries the lead time that its customer drew, so that the supplier knows how long its
    goods stay in transit. Row k of `orders_out` is for the stage `senders[k]`.
    """
    for index in range(len(stages)):
        stage = stages[index]
        if stage.demand_kind == HISTORY:
            stage.demand = _past_demand(stage, history, history_period)
        elif stage.demand_kind != NO_DEMAND:
            stage.demand = _draw_demand(stage, demand_streams[index])
        stage.delay = _draw_delay(stage, times, time_streams[index])

        stage.owed_outside += stage.demand
        demand, owed = stage.demand, stage.owed_outside
        for arc in range(stage.outlet, stage.outlet + stage.outlets):
            outlet = outlets[arc]
            kits = orders_in[outlet.order, 0]
            outlet.owed += kits
            demand += kits * outlet.quantity
            owed += outlet.owed * outlet.quantity
        stage.owed = owed

        # Receiving and assembling only move stock within the position, so they never change it.
        stage.position -= demand
        stage.order = 0.0
        if stage.position <= stage.reorder_point:
            stage.order = stage.batch_size or stage.order_up_to_level - stage.position
            stage.position += stage.order

        now = period % stage.order_slots
        calendar[stage.order_ring + _ahead(now, stage.order_slots - 1, stage.order_slots)] = stage.order
        stage.order_due = calendar[stage.order_ring + now]

    for row in range(len(senders)):
        orders_out[row, 0] = stages[senders[row]].order_due
        orders_out[row, 1] = stages[senders[row]].delay


@njit(cache=True)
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
) -> None:
    """Receives, assembles and ships, and reports the closing state with its costs."""
    for index in range(len(stages)):
        stage = stages[index]
        made, parts_cost = _assemble(period, stage, inlets, calendar, goods_in)
        available = stage.on_hand + made
        _ship(period, by_priority, stage, available, outlets, calendar, orders_in, goods_out)
        stage.on_hand = max(0.0, available - stage.owed)
        backorders = max(0.0, stage.owed - available)

        holding = stage.holding_cost * stage.on_hand + parts_cost
        stockout = stage.stockout_cost * backorders
        in_transit = stage.holding_cost * stage.in_transit
        report[ON_HAND, index] = stage.on_hand
        report[BACKORDERS, index] = backorders
        report[DEMAND, index] = stage.demand
        report[FILLED, index] = max(0.0, stage.demand - stage.owed_outside)
        report[COST, index] = holding + stockout + in_transit
        report[HOLDING, index] = holding
        report[STOCKOUT, index] = stockout
        report[IN_TRANSIT, index] = in_transit


@njit(forceinline=True)
def _assemble(
    period: int, stage: Any, inlets: Array, calendar: Array, goods_in: Array
) -> tuple[float, float]:
    """Returns the units made, and the cost of holding the parts that are left over."""
    now = period % stage.goods_slots
    arriving = stage.goods_ring + now * stage.inlets
    shipped = stage.goods_ring + _ahead(now, stage.delay, stage.goods_slots) * stage.inlets
    made = np.inf
    for part in range(stage.inlets):
        inlet = inlets[stage.inlet + part]
        calendar[shipped + part] += stage.order_due if inlet.goods == OUTSIDE else goods_in[inlet.goods]
        inlet.raw += calendar[arriving + part]
        calendar[arriving + part] = 0.0
        made = min(made, inlet.raw)
    cost = 0.0
    for part in range(stage.inlets):
        inlet = inlets[stage.inlet + part]
        inlet.raw -= made
        cost += inlet.holding_cost * inlet.raw
    return made, cost


@njit(forceinline=True)
def _ship(
    period: int,
    by_priority: bool,
    stage: Any,
    available: float,
    outlets: Array,
    calendar: Array,
    orders_in: Array,
    goods_out: Array,
) -> None:
    """Serves the customers. By priority, that is in the order of the outlets, and the outside last."""
    short = available < stage.owed
    in_turn = short and by_priority
    share = available / stage.owed if short else 1.0
    now = period % stage.delivery_slots
    in_transit = stage.in_transit
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        outlet = outlets[arc]
        if in_turn:
            kits = min(outlet.owed, available / outlet.quantity)
            available = max(0.0, available - kits * outlet.quantity)
        else:
            kits = outlet.owed * share
        outlet.owed -= kits
        goods_out[outlet.goods] = kits
        delay = int(orders_in[outlet.order, 1])
        calendar[stage.delivery_ring + _ahead(now, delay, stage.delivery_slots)] += kits * outlet.quantity
        in_transit += kits * outlet.quantity
    stage.owed_outside -= min(stage.owed_outside, available) if in_turn else stage.owed_outside * share
    stage.in_transit = max(0.0, in_transit - calendar[stage.delivery_ring + now])
    calendar[stage.delivery_ring + now] = 0.0


@njit(forceinline=True)
def _ahead(now: int, delay: int, slots: int) -> int:
    """(now + delay) % slots, without the division."""
    return now + delay - slots if now + delay >= slots else now + delay


@njit(forceinline=True)
def _past_demand(stage: Any, history: Array, period: int) -> Any:
    end = stage.history + stage.history_rows
    row = _bisect(history, stage.history, end, period)
    return history[row, 1] if history[row, 0] == period else 0.0


@njit(forceinline=True)
def _draw_demand(stage: Any, stream: Any) -> Any:
    if stage.demand_kind == POISSON:
        return stream.poisson(stage.demand_mean)
    if stage.demand_kind == NORMAL:
        return max(0.0, stream.normal(stage.demand_mean, stage.demand_sd))
    return _draw_gamma(stage.demand_mean, stage.demand_sd, stream)


@njit(forceinline=True)
def _draw_delay(stage: Any, times: Array, stream: Any) -> int:
    if stage.times_rows:
        time = times[_bisect(times, stage.times, stage.times + stage.times_rows, stream.random()), 1]
    else:
        time = _draw_gamma(stage.lead_time, stage.lead_time_sd, stream)
    time = min(time, stage.goods_slots - 1)
    whole = int(time)
    # Rounding up with the probability of the fraction keeps the mean.
    return whole + 1 if time > whole and stream.random() < time - whole else whole


@njit(forceinline=True)
def _draw_gamma(mean: float, sd: float, stream: Any) -> Any:
    if sd <= 1e-9 * mean:
        return mean
    scale = sd * sd / mean
    return stream.gamma(mean / scale, scale)


@njit(forceinline=True)
def _bisect(table: Array, start: int, end: int, x: float) -> int:
    """The first of the rows start..end-1 that begins with x or more; failing that, the last."""
    low, high = int(start), int(end) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] < x else (low, middle)
    return low
