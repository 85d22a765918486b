"""One period of a group of plain stages: orders climb the chain, then goods come down it.

Quantities on an arc are in kits: what the customer needs of that part to make one unit. Whatever is
on its way waits in a ring with a slot for each period, and all the rings lie in one array, `calendar`.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

NO_DEMAND, HISTORY, NORMAL, POISSON, GAMMA = range(5)
DEMAND_KINDS = {"none": NO_DEMAND, "history": HISTORY, "normal": NORMAL, "poisson": POISSON, "gamma": GAMMA}
OUTSIDE = 2**32 - 1


def record(*fields: tuple[str, str]) -> np.dtype[Any]:
    """A type whose fields are attributes, in compiled code and in plain Python alike."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


# Records keep the arguments of a kernel few: numba charges for each one on every call.
STAGE_FIELDS = (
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
    ("owed", "f8"),  # to all customers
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
)
STAGE = record(*STAGE_FIELDS, ("delivery_ring", "u4"), ("delivery_slots", "u4"))
# An arc at its customer and at its supplier. `goods` and `order` are its places in the messages.
INLET = record(("goods", "u4"), ("holding_cost", "f8"), ("raw", "f8"))
OUTLET = record(("goods", "u4"), ("order", "u4"), ("quantity", "f8"), ("owed", "f8"))

# The rows of a report, which has a column for each stage; DEMAND and FILLED, for each with outside demand.
REPORT_ROWS = 8
COST, ON_HAND, BACKORDERS, DEMAND, FILLED, HOLDING, STOCKOUT, IN_TRANSIT = range(REPORT_ROWS)

Array = NDArray[Any]

# No divisor is ever zero. Wrappers that nobody calls would only add to the time for compiling.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel: Any = njit(cache=True, **_OPTIONS)
# A period allocates nothing, so numba's reference counts can go. What is inlined follows its caller.
period_kernel: Any = njit(cache=True, _nrt=False, **_OPTIONS)
inlined: Any = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def machine_code(step: Any, period: int) -> Any:
    """What to call for a kernel. Finding it by the arguments' types takes as long as a small tier does.

    A node's types never change, so numba looks at them only in period 0, or if nodes have proved to differ.
    """
    versions = getattr(step, "overloads", {})
    if period and len(versions) == 1:
        [version] = dict.values(versions)  # An OrderedDict would hash each of the types, in Python.
        return version.entry_point
    return step


@period_kernel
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
    goods stay in transit. Only stages with outside demand have a demand stream. Row k of
    `orders_out` is for the stage `senders[k]`.
    """
    seller = 0
    for index in range(len(stages)):
        stage = stages[index]
        if stage.demand_kind != NO_DEMAND:
            stage.demand = draw_demand(stage, history, history_period, demand_streams[seller])
            seller += 1
        stage.delay = draw_lead_time(stage, times, time_streams[index])

        demand = stage.demand
        for arc in range(stage.outlet, stage.outlet + stage.outlets):
            demand += orders_in[outlets[arc].order, 0] * outlets[arc].quantity
        stage.owed += demand
        stage.owed_outside += stage.demand

        # Receiving and assembling only move stock within the position, so they never change it.
        stage.position -= demand
        stage.order = 0.0
        if stage.position <= stage.reorder_point:
            stage.order = stage.batch_size or stage.order_up_to_level - stage.position
            stage.position += stage.order

        stage.order_due = stage.order
        if stage.order_slots > 1:
            now = slot(period, stage.order_slots)
            due = ahead(now, np.uint32(stage.order_slots - 1), stage.order_slots)
            calendar[stage.order_ring + due] = stage.order
            stage.order_due = calendar[stage.order_ring + now]

    for row in range(len(senders)):
        orders_out[row, 0] = stages[senders[row]].order_due
        orders_out[row, 1] = stages[senders[row]].delay


@period_kernel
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
) -> tuple[float, float, float]:
    """Receives, assembles and ships, and reports the closing state with its costs.

    Returns the holding, stock-out and in-transit costs of all the stages.
    """
    seller, all_holding, all_stockout, all_in_transit = 0, 0.0, 0.0, 0.0
    for index in range(len(stages)):
        stage = stages[index]
        made, parts_cost = _assemble(period, stage, inlets, calendar, goods_in)
        available = stage.on_hand + made
        _ship(period, by_priority, stage, available, outlets, calendar, orders_in, goods_out)
        stage.on_hand = max(0.0, available - stage.owed)
        stage.owed = backorders = max(0.0, stage.owed - available)

        holding = stage.holding_cost * stage.on_hand + parts_cost
        stockout = stage.stockout_cost * backorders
        in_transit = stage.holding_cost * stage.in_transit
        report[ON_HAND, index] = stage.on_hand
        report[BACKORDERS, index] = backorders
        report[DEMAND, seller] = stage.demand
        report[FILLED, seller] = max(0.0, stage.demand - stage.owed_outside)
        seller += stage.demand_kind != NO_DEMAND
        report[COST, index] = holding + stockout + in_transit
        report[HOLDING, index] = holding
        report[STOCKOUT, index] = stockout
        report[IN_TRANSIT, index] = in_transit
        all_holding += holding
        all_stockout += stockout
        all_in_transit += in_transit
    return all_holding, all_stockout, all_in_transit


@inlined
def _assemble(
    period: int, stage: Any, inlets: Array, calendar: Array, goods_in: Array
) -> tuple[float, float]:
    """Returns the units made, and the cost of holding the parts that are left over."""
    first, parts, slots = stage.inlet, stage.inlets, stage.goods_slots
    now = slot(period, slots)
    arriving = np.uint64(stage.goods_ring + now * parts)
    shipped = np.uint64(stage.goods_ring + ahead(now, stage.delay, slots) * parts)
    made, order = np.inf, stage.order_due
    for part in range(parts):
        inlet = inlets[first + part]
        calendar[shipped + part] += order if inlet.goods == OUTSIDE else goods_in[inlet.goods]
        inlet.raw = raw = inlet.raw + calendar[arriving + part]
        calendar[arriving + part] = 0.0
        made = raw if raw < made else made
    cost = 0.0
    for part in range(parts):
        inlet = inlets[first + part]
        inlet.raw -= made
        cost += inlet.holding_cost * inlet.raw
    return made, cost


@inlined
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
    ring, slots, in_transit = stage.delivery_ring, stage.delivery_slots, stage.in_transit
    now = slot(period, slots)
    delay, load = 0.0, 0.0
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        outlet = outlets[arc]
        ordered, its_delay = orders_in[outlet.order, 0], orders_in[outlet.order, 1]
        owed, quantity = outlet.owed + ordered, outlet.quantity
        if in_turn:
            kits = min(owed, available / quantity)
            available = max(0.0, available - kits * quantity)
        else:
            kits = owed * share
        outlet.owed = owed - kits
        goods_out[outlet.goods] = kits
        # Customers in a row often share a delay, so their goods are summed in a register first.
        if its_delay != delay:
            in_transit += load
            calendar[ring + ahead(now, np.uint32(delay), slots)] += load
            delay, load = its_delay, 0.0
        load += kits * quantity
    calendar[ring + ahead(now, np.uint32(delay), slots)] += load
    stage.owed_outside -= min(stage.owed_outside, available) if in_turn else stage.owed_outside * share
    stage.in_transit = max(0.0, in_transit + load - calendar[ring + now])
    calendar[ring + now] = 0.0


@inlined
def slot(period: int, slots: int) -> Any:
    """period % slots, unsigned, which spares the steps that negative numbers need."""
    return np.uint32(np.uint64(period) % np.uint64(slots))


@inlined
def ahead(now: int, delay: int, slots: int) -> Any:
    """(now + delay) % slots, without the division."""
    return np.uint32(now + delay - slots if now + delay >= slots else now + delay)


@inlined
def draw_demand(stage: Any, history: Array, history_period: int, stream: Any) -> Any:
    if stage.demand_kind == HISTORY:
        row = bisect(history, stage.history, stage.history_rows, history_period)
        return history[row, 1] if history[row, 0] == history_period else 0.0
    if stage.demand_kind == POISSON:
        return stream.poisson(stage.demand_mean)
    if stage.demand_kind == NORMAL:
        return max(0.0, stream.normal(stage.demand_mean, stage.demand_sd))
    return _draw_gamma(stage.demand_mean, stage.demand_sd, stream)


@inlined
def draw_lead_time(stage: Any, times: Array, stream: Any) -> int:
    """Rounds up with the probability of the fraction, which keeps the mean."""
    if stage.times_rows:
        time = times[bisect(times, stage.times, stage.times_rows, stream.random()), 1]
    else:
        time = _draw_gamma(stage.lead_time, stage.lead_time_sd, stream)
    time = min(time, stage.goods_slots - 1)
    whole = int(time)
    return whole + (stream.random() < time - whole) if time > whole else whole


@inlined
def _draw_gamma(mean: float, sd: float, stream: Any) -> Any:
    if sd <= 1e-9 * mean:
        return mean
    scale = sd * sd / mean
    return stream.gamma(mean / scale, scale)


@inlined
def bisect(table: Array, start: int, rows: int, x: float) -> Any:
    """The first of the rows from `start` that begins with x or more; failing that, the last."""
    low, high = np.int64(start), np.int64(start + rows) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] < x else (low, middle)
    return low
