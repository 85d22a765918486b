"""Goods on their way into a stage: set aside, in transit, at the door, raw, and at last made into stock."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..kernels import Array, ahead, inlined
from .records import (
    ASSEMBLY,
    BACKUP,
    ORDER,
    OWN_LEAD_TIME,
    RECEIPT_PAUSE,
    SHIPMENT_PAUSE,
    SHUTDOWN,
    TRANSIT_PAUSE,
)


@inlined
def lead_time_of(stage: Any, inlet: Any) -> Any:
    """That of what is shipped in this period."""
    return stage.delay if inlet.lead_time == OWN_LEAD_TIME else inlet.lead_time


@inlined
def receive(
    stage: Any, inlets: Array, sources: Array, calendar: Array, goods_in: Array, orders_out: Array
) -> tuple[float, float]:
    """Books what the suppliers served, and takes in what is due.

    Returns the units that the raw parts would make, and the cost of holding those at the door.
    """
    pauses = (stage.disrupted | stage.was_disrupted) & (SHIPMENT_PAUSE | RECEIPT_PAUSE)
    is_backup, last_slot = stage.sourcing == BACKUP, np.uint32(stage.goods_slots - 1)
    due = stage.goods_ring + stage.now * stage.inlets
    least, total, door_cost = np.inf, 0.0, 0.0
    for part in range(stage.inlets):
        arc = stage.inlet + part
        inlet = inlets[arc]
        # The outside supplier has a place after all others, and serves each order in full.
        shipped = goods_in[inlet.place] if inlet.place < len(goods_in) else orders_out[inlet.place, ORDER]
        if is_backup:
            sources[arc].owed = sources[arc].owed + orders_out[inlet.place, ORDER] - shipped
        if pauses:
            shipped = _leave_supplier(stage, sources[arc], shipped)
        arrival = ahead(stage.now, min(lead_time_of(stage, inlet), last_slot), stage.goods_slots)
        calendar[stage.goods_ring + arrival * stage.inlets + part] += shipped
        arrived = calendar[due + part]
        calendar[due + part] = 0.0
        if pauses:
            arrived = _pass_door(stage, sources[arc], arrived)
            door_cost += inlet.holding_cost * sources[arc].at_door
        inlet.raw = raw = inlet.raw + arrived
        least, total = min(least, raw), total + raw
    # A ring that stands still makes all that is in it a period late.
    if not stage.disrupted & TRANSIT_PAUSE:
        stage.now = ahead(stage.now, np.uint32(1), stage.goods_slots)
    return (least if stage.sourcing == ASSEMBLY else total), door_cost


@inlined
def _leave_supplier(stage: Any, source: Any, served: float) -> Any:
    ready = source.set_aside + served
    source.set_aside = ready if stage.disrupted & SHIPMENT_PAUSE else 0.0
    return ready - source.set_aside


@inlined
def _pass_door(stage: Any, source: Any, arrived: float) -> Any:
    waiting = source.at_door + arrived
    source.at_door = waiting if stage.disrupted & RECEIPT_PAUSE else 0.0
    return waiting - source.at_door


@inlined
def make(stage: Any, kits: float, inlets: Array) -> tuple[float, float]:
    """Returns the units made, and the cost of holding the parts that are left over."""
    made = wanted = _within_capacity(stage, kits)
    is_assembly, cost = stage.sourcing == ASSEMBLY, 0.0
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        inlet = inlets[arc]
        if is_assembly:
            inlet.raw -= made
        else:
            taken = inlet.raw if made == kits else min(inlet.raw, wanted)
            inlet.raw -= taken
            wanted -= taken
        cost += inlet.holding_cost * inlet.raw
    return made, cost


@inlined
def makeable(stage: Any, inlets: Array, sources: Array, calendar: Array) -> Any:
    """What the stage will make in this period, if nothing that is shipped now arrives now."""
    due = stage.goods_ring + stage.now * stage.inlets
    least, total = np.inf, 0.0
    for part in range(stage.inlets):
        arrived = calendar[due + part]
        if stage.was_disrupted & RECEIPT_PAUSE:
            arrived += sources[stage.inlet + part].at_door
        raw = inlets[stage.inlet + part].raw + (0.0 if stage.disrupted & RECEIPT_PAUSE else arrived)
        least, total = min(least, raw), total + raw
    return _within_capacity(stage, least if stage.sourcing == ASSEMBLY else total)


@inlined
def _within_capacity(stage: Any, kits: float) -> Any:
    return 0.0 if stage.disrupted & SHUTDOWN else min(kits, stage.production_capacity)
