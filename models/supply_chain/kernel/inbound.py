"""Goods on their way into a stage: set aside, in transit, at the door, raw, and at last made into stock."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import inlined
from .records import (
    ASSEMBLY,
    BACKUP,
    OUTSIDE,
    OWN_LEAD_TIME,
    RECEIPT_PAUSE,
    SHIPMENT_PAUSE,
    SHUTDOWN,
    TRANSIT_PAUSE,
)
from .rings import ahead


@inlined
def lead_time_of(stage: Any, inlet: Any) -> Any:
    """That of what is shipped in this period."""
    if inlet.lead_time == OWN_LEAD_TIME:
        return stage.delay
    return inlet.lead_time


@inlined
def receive(
    stage: Any, inlets: Array, calendar: Array, goods_in: Array, rules: bool | None, sources: Array
) -> tuple[float, float]:
    """Books what the suppliers served, and takes in what is due.

    Returns the units that the raw parts would make, and the cost of holding those at the door.
    """
    first, parts, order = stage.inlet, stage.inlets, stage.order_due
    due = _slot_start(stage, np.uint32(0))
    arrival = _slot_start(stage, stage.delay)
    is_backup, has_pause = False, False
    if rules is not None:
        is_backup = stage.sourcing == BACKUP
        has_pause = bool((stage.disrupted | stage.was_disrupted) & (SHIPMENT_PAUSE | RECEIPT_PAUSE))

    least, total, door_cost = np.inf, 0.0, 0.0
    for part in range(parts):
        inlet = inlets[first + part]
        shipped = order
        if inlet.goods != OUTSIDE:
            shipped = goods_in[inlet.goods]
        if rules is not None:
            arrival = _slot_start(stage, min(lead_time_of(stage, inlet), np.uint32(stage.goods_slots - 1)))
            if is_backup:
                sources[first + part].owed -= shipped
            if has_pause:
                shipped = _leave_supplier(stage, sources[first + part], shipped)
        calendar[arrival + part] += shipped
        arrived = calendar[due + part]
        calendar[due + part] = 0.0
        if rules is not None and has_pause:
            arrived = _pass_door(stage, sources[first + part], arrived)
            door_cost += inlet.holding_cost * sources[first + part].at_door
        inlet.raw = raw = inlet.raw + arrived
        if raw < least:
            least = raw
        total += raw

    # A ring that stands still makes all that is in it a period late.
    stands_still = False
    if rules is not None:
        stands_still = bool(stage.disrupted & TRANSIT_PAUSE)
    if not stands_still:
        stage.now = ahead(stage.now, np.uint32(1), stage.goods_slots)
    if rules is not None and stage.sourcing != ASSEMBLY:
        return total, door_cost
    return least, door_cost


@inlined
def make(stage: Any, kits: float, inlets: Array, rules: bool | None) -> tuple[float, float]:
    """Returns the units made, and the cost of holding the parts that are left over."""
    made = kits
    if rules is not None:
        made = _within_capacity(stage, kits)
        if stage.sourcing != ASSEMBLY:
            return made, _take_in_turn(stage, made, kits, inlets)
    first, cost = stage.inlet, 0.0
    for part in range(stage.inlets):
        inlet = inlets[first + part]
        inlet.raw -= made
        cost += inlet.holding_cost * inlet.raw
    return made, cost


@inlined
def makeable(stage: Any, inlets: Array, sources: Array, calendar: Array) -> Any:
    """What the stage will make in this period, if nothing that is shipped now arrives now."""
    due = _slot_start(stage, np.uint32(0))
    least, total = np.inf, 0.0
    for part in range(stage.inlets):
        arrived = calendar[due + part]
        if stage.was_disrupted & RECEIPT_PAUSE:
            arrived += sources[stage.inlet + part].at_door
        raw = inlets[stage.inlet + part].raw
        if not stage.disrupted & RECEIPT_PAUSE:
            raw += arrived
        least = min(least, raw)
        total += raw
    if stage.sourcing == ASSEMBLY:
        return _within_capacity(stage, least)
    return _within_capacity(stage, total)


@inlined
def _slot_start(stage: Any, delay: int) -> Any:
    """The first inlet's place in the calendar, for goods that are due after this delay."""
    return np.uint64(stage.goods_ring + ahead(stage.now, delay, stage.goods_slots) * stage.inlets)


@inlined
def _leave_supplier(stage: Any, source: Any, served: float) -> Any:
    ready = source.set_aside + served
    if stage.disrupted & SHIPMENT_PAUSE:
        source.set_aside = ready
        return 0.0
    source.set_aside = 0.0
    return ready


@inlined
def _pass_door(stage: Any, source: Any, arrived: float) -> Any:
    waiting = source.at_door + arrived
    if stage.disrupted & RECEIPT_PAUSE:
        source.at_door = waiting
        return 0.0
    source.at_door = 0.0
    return waiting


@inlined
def _take_in_turn(stage: Any, made: float, kits: float, inlets: Array) -> float:
    """Takes `made` of the `kits` from one inlet after the other. Returns the cost of holding the rest."""
    wanted, cost = made, 0.0
    for arc in range(stage.inlet, stage.inlet + stage.inlets):
        inlet = inlets[arc]
        taken = inlet.raw
        if made < kits:
            taken = min(taken, wanted)
        inlet.raw -= taken
        wanted -= taken
        cost += inlet.holding_cost * inlet.raw
    return cost


@inlined
def _within_capacity(stage: Any, kits: float) -> Any:
    if stage.disrupted & SHUTDOWN:
        return 0.0
    return min(kits, stage.production_capacity)
