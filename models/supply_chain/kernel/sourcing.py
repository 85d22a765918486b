"""Which suppliers get an order, and what they are told with it."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import inlined
from .inbound import lead_time_of
from .lots import gap
from .records import (
    ARRIVING,
    ASSEMBLY,
    BACKUP,
    DELAY,
    ECHELON,
    ORDER,
    OUTSIDE,
    SET_ASIDE,
    SHIPMENT_PAUSE,
    SPLIT,
    ZERO,
)
from .rings import delayed, slot


@inlined
def order_by_dual_index(
    period: int, stage: Any, may_order: bool, position: float, inlets: Array, sources: Array, calendar: Array
) -> float:
    """Sets the orders of the fast arc and the slow one, and returns their sum.

    A ring keeps the slow orders that will arrive later than a fast one placed now.
    """
    first, second = stage.inlet, stage.inlet + 1
    fast, slow = sources[first], sources[second]
    if lead_time_of(stage, inlets[first]) > lead_time_of(stage, inlets[second]):
        fast, slow = slow, fast
    newest = stage.slow_ring + slot(period, stage.slow_slots)
    calendar[newest] = 0.0
    too_late = 0.0
    for at in range(stage.slow_ring, stage.slow_ring + stage.slow_slots):
        too_late += calendar[at]
    fast.order = slow.order = 0.0
    if may_order:
        fast.order = gap(stage.expedite_level, position - too_late)
        slow.order = gap(stage.order_up_to_level, position + fast.order)
    calendar[newest] = slow.order
    return float(fast.order + slow.order)


@inlined
def divide_order(stage: Any, order: float, sources: Array) -> float:
    """Gives each supplier its part of the order. Returns what the arcs charge for that."""
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        if stage.sourcing == SPLIT:
            sources[arc].order = order * sources[arc].share
        elif stage.sourcing == BACKUP:
            sources[arc].order = 0.0
    if stage.sourcing == BACKUP:
        sources[_first_without_backorder(stage, sources)].order = order
    cost = 0.0
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        cost += sources[arc].purchase_cost * sources[arc].order
    return cost


@inlined
def tell_each_supplier(
    period: int, stage: Any, inlets: Array, sources: Array, calendar: Array, orders_out: Array
) -> None:
    """Writes a row of the messages for each arc, in the place that the arc has among the goods.

    Besides the order that reaches it, a supplier learns what of its goods arrives now, and what will
    become of those that it serves. So it can cost them without keeping a calendar of its own.
    """
    # No echelon stage lies above one that chooses among suppliers, so there all arcs have the same order.
    stage.unreached += stage.order - stage.order_due
    if inlets[stage.inlet].goods == OUTSIDE:
        return
    first, order = stage.inlet, stage.order_due
    arriving = stage.goods_ring + stage.now * stage.inlets
    chooses, is_paused = stage.sourcing != ASSEMBLY, stage.disrupted & SHIPMENT_PAUSE
    for part in range(stage.inlets):
        inlet = inlets[first + part]
        if chooses:
            source = sources[first + part]
            ring = np.uint32(stage.choice_ring + part * stage.choice_slots)
            order = delayed(period, source.order, ring, stage.choice_slots, calendar)
            source.owed += order
        delay = float(lead_time_of(stage, inlet))
        if is_paused:
            delay = SET_ASIDE
        orders_out[inlet.goods, ORDER] = order
        orders_out[inlet.goods, DELAY] = delay
        orders_out[inlet.goods, ARRIVING] = calendar[arriving + part]
    if orders_out.shape[1] > ECHELON:
        for arc in range(first, first + stage.inlets):
            orders_out[inlets[arc].goods, ECHELON] = stage.echelon_position - stage.unreached


@inlined
def _first_without_backorder(stage: Any, sources: Array) -> int:
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        if sources[arc].owed <= ZERO:
            return int(arc)
    return int(stage.inlet)
