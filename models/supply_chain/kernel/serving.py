"""A stage and its customers: what they ask for, what they get, and what is lost."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import inlined
from .records import ARRIVING, DELAY, ECHELON, ORDER, SET_ASIDE, SHUTDOWN, ZERO
from .rings import ahead, slot


@inlined
def take_orders(stage: Any, outlets: Array, orders_in: Array) -> None:
    """Adds the period's demand to what is owed, and takes it off the position."""
    asked = stage.demand
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        asked += orders_in[outlets[arc].order, ORDER] * outlets[arc].quantity
    stage.asked = asked
    stage.owed += asked
    stage.owed_outside += stage.demand
    stage.position -= asked


@inlined
def echelon_below(stage: Any, outlets: Array, orders_in: Array) -> float:
    """What the customers add to the stage's echelon position."""
    below = 0.0
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        below += orders_in[outlets[arc].order, ECHELON] * outlets[arc].quantity
    return below


@inlined
def outside_share(by_priority: bool, stage: Any, available: float) -> Any:
    """What the outside customer gets of the stock. By priority, it comes last."""
    if available >= stage.owed:
        return stage.owed_outside
    if by_priority:
        return max(0.0, stage.owed_outside - (stage.owed - available))
    return stage.owed_outside * (available / stage.owed)


@inlined
def serve(
    period: int,
    by_priority: bool,
    stage: Any,
    made: float,
    outlets: Array,
    calendar: Array,
    orders_in: Array,
    goods_out: Array,
    rules: bool | None,
) -> tuple[float, float]:
    """Returns the units sold to the outside customer, and all those that now lie set aside for others.

    In a plain chain an order says when its goods will arrive, and the stage notes that in its ring of
    deliveries. The further rules can hold goods up, so there each customer says what arrives.
    """
    stock = available = stage.on_hand + made
    if rules is not None and stage.disrupted & SHUTDOWN:
        available = 0.0
    sold = outside_share(by_priority, stage, available)
    share, in_turn = 1.0, False
    if available < stage.owed:
        share, in_turn = available / stage.owed, by_priority

    left, set_aside, in_transit = available, 0.0, stage.in_transit
    now, delay, load = np.uint32(0), 0.0, 0.0
    if rules is None:
        now = slot(period, stage.delivery_slots)
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        outlet = outlets[arc]
        owed = outlet.owed + orders_in[outlet.order, ORDER]
        quantity, its_delay = outlet.quantity, orders_in[outlet.order, DELAY]
        if in_turn:
            kits = min(owed, left / quantity)
            left = max(0.0, left - kits * quantity)
        else:
            kits = owed * share
        outlet.owed = owed - kits
        goods_out[outlet.goods] = kits
        if rules is None:
            # Customers in a row often share a delay, so their goods are summed in a register first.
            if its_delay != delay:
                in_transit += _note_delivery(stage, now, delay, load, calendar)
                delay, load = its_delay, 0.0
            load += kits * quantity
        else:
            in_transit += _dispatch(outlet, kits, its_delay) - orders_in[outlet.order, ARRIVING] * quantity
            set_aside += outlet.set_aside
    if rules is None:
        in_transit += _note_delivery(stage, now, delay, load, calendar)
        in_transit -= calendar[stage.delivery_ring + now]
        calendar[stage.delivery_ring + now] = 0.0

    served = min(available, stage.owed)
    stage.on_hand = stock - served
    stage.owed -= served
    stage.owed_outside -= sold
    stage.in_transit = _above_zero(in_transit)
    return sold, set_aside


@inlined
def drop_unserved(stage: Any) -> Any:
    """Returns the outside demand that is lost."""
    if not stage.loses_demand:
        return 0.0
    lost = stage.owed_outside
    stage.owed = _above_zero(stage.owed - lost)
    stage.owed_outside = 0.0
    return lost


@inlined
def _note_delivery(stage: Any, now: int, delay: float, units: float, calendar: Array) -> float:
    """Returns the units."""
    calendar[stage.delivery_ring + ahead(now, np.uint32(delay), stage.delivery_slots)] += units
    return units


@inlined
def _dispatch(outlet: Any, kits: float, delay: float) -> Any:
    """Returns the units that set out and will not arrive at once."""
    ready = outlet.set_aside + kits * outlet.quantity
    outlet.set_aside = 0.0
    if delay == SET_ASIDE:
        outlet.set_aside = ready
    if delay > 0:
        return ready
    return 0.0


@inlined
def _above_zero(amount: float) -> float:
    if amount > ZERO:
        return amount
    return 0.0
