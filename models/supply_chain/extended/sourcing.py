"""Which suppliers get an order, and what they are told with it."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..kernels import Array, ahead, inlined, slot
from .inbound import lead_time_of
from .policies import gap
from .records import (
    ARRIVE_AT_ONCE,
    ARRIVING,
    ASSEMBLY,
    BACKUP,
    ECHELON,
    ORDER,
    ROUTE,
    SET_ASIDE,
    SHIPMENT_PAUSE,
    SPLIT,
    TRAVEL,
    ZERO,
)


@inlined
def order_by_dual_index(
    period: int, stage: Any, may_order: bool, position: float, inlets: Array, sources: Array, calendar: Array
) -> float:
    """Sets the orders of the fast arc and the slow one, and returns their sum.

    A ring keeps the slow orders that will arrive later than a fast one placed now.
    """
    first, second = stage.inlet, stage.inlet + 1
    first_is_fast = lead_time_of(stage, inlets[first]) < lead_time_of(stage, inlets[second])
    fast, slow = sources[first if first_is_fast else second], sources[second if first_is_fast else first]
    newest = stage.slow_ring + slot(period, stage.slow_slots)
    calendar[newest] = 0.0
    too_late = 0.0
    for at in range(stage.slow_ring, stage.slow_ring + stage.slow_slots):
        too_late += calendar[at]
    fast.order = gap(stage.expedite_level, position - too_late) if may_order else 0.0
    slow.order = gap(stage.order_up_to_level, position + fast.order) if may_order else 0.0
    calendar[newest] = slow.order
    return float(fast.order + slow.order)


@inlined
def divide_order(stage: Any, sources: Array) -> float:
    """Gives each supplier its part of the stage's order. Returns what the arcs charge for that."""
    chosen = _first_without_backorder(stage, sources) if stage.sourcing == BACKUP else -1
    cost = 0.0
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        source = sources[arc]
        if stage.sourcing == SPLIT:
            source.order = stage.order * source.share
        elif stage.sourcing == BACKUP:
            source.order = stage.order if int(arc) == chosen else 0.0
        cost += source.purchase_cost * source.order
    return cost


@inlined
def _first_without_backorder(stage: Any, sources: Array) -> int:
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        if sources[arc].owed <= ZERO:
            return int(arc)
    return int(stage.inlet)


@inlined
def send_orders(
    period: int, stage: Any, inlets: Array, sources: Array, calendar: Array, orders_out: Array
) -> None:
    """Writes each inlet's row of the messages.

    Besides the order that reaches it, a supplier learns what of its goods arrives now, and what will
    become of those that it serves. So it can cost them without keeping a calendar of its own.
    """
    slots = stage.order_slots
    now = slot(period, slots) if slots > 1 else np.uint32(0)
    placed = stage.order_ring + ahead(now, np.uint32(slots - 1), slots) * stage.inlets
    reaching = stage.order_ring + now * stage.inlets
    arriving = stage.goods_ring + stage.now * stage.inlets
    is_assembly, is_delayed = stage.sourcing == ASSEMBLY, stage.order_slots > 1
    is_paused = stage.disrupted & SHIPMENT_PAUSE
    order = 0.0
    for part in range(stage.inlets):
        inlet = inlets[stage.inlet + part]
        order = stage.order if is_assembly else sources[stage.inlet + part].order
        if is_delayed:
            calendar[placed + part] = order
            order = calendar[reaching + part]
        route = TRAVEL if lead_time_of(stage, inlet) else ARRIVE_AT_ONCE
        orders_out[inlet.place, ORDER] = order
        orders_out[inlet.place, ARRIVING] = calendar[arriving + part]
        orders_out[inlet.place, ROUTE] = SET_ASIDE if is_paused else route

    # No echelon stage lies above one that chooses among suppliers, so here all arcs have the same order.
    if orders_out.shape[1] > ECHELON:
        stage.unreached += stage.order - order
        for arc in range(stage.inlet, stage.inlet + stage.inlets):
            orders_out[inlets[arc].place, ECHELON] = stage.echelon_position - stage.unreached
