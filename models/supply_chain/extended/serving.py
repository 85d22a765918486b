"""A stage and its customers: what they ask for, what they get, and what is lost."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..kernels import Array, inlined
from .records import ARRIVING, ECHELON, ORDER, ROUTE, SET_ASIDE, SHUTDOWN, TRAVEL, ZERO


@inlined
def take_orders(stage: Any, outlets: Array, orders_in: Array) -> None:
    """Adds the period's demand to what is owed, and takes it off the position."""
    stage.owed_outside += stage.demand
    asked, owed, arriving = stage.demand, stage.owed_outside, 0.0
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        outlet = outlets[arc]
        order = orders_in[outlet.place, ORDER]
        outlet.owed += order
        outlet.route = int(orders_in[outlet.place, ROUTE])
        asked += order * outlet.quantity
        owed += outlet.owed * outlet.quantity
        arriving += orders_in[outlet.place, ARRIVING] * outlet.quantity
    stage.asked, stage.owed = asked, owed
    stage.position -= asked
    stage.in_transit = _above_zero(stage.in_transit - arriving)


@inlined
def echelon_below(stage: Any, outlets: Array, orders_in: Array) -> float:
    """What the customers add to the stage's echelon position."""
    below = 0.0
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        below += orders_in[outlets[arc].place, ECHELON] * outlets[arc].quantity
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
    by_priority: bool, stage: Any, made: float, outlets: Array, goods_out: Array
) -> tuple[float, float]:
    """Returns the units sold to the outside customer, and all those that now lie set aside for others."""
    stock = stage.on_hand + made
    available = left = 0.0 if stage.disrupted & SHUTDOWN else stock
    sold = outside_share(by_priority, stage, available)
    short = available < stage.owed
    in_turn = short and by_priority
    share = available / stage.owed if short else 1.0
    set_aside, dispatched = 0.0, 0.0
    for arc in range(stage.outlet, stage.outlet + stage.outlets):
        outlet = outlets[arc]
        if in_turn:
            kits = min(outlet.owed, left / outlet.quantity)
            left = max(0.0, left - kits * outlet.quantity)
        else:
            kits = outlet.owed * share
        outlet.owed -= kits
        goods_out[outlet.place] = kits
        ready = outlet.set_aside + kits * outlet.quantity
        outlet.set_aside = ready if outlet.route == SET_ASIDE else 0.0
        set_aside += outlet.set_aside
        dispatched += ready if outlet.route == TRAVEL else 0.0
    served = min(available, stage.owed)
    stage.on_hand = stock - served
    stage.owed -= served
    stage.owed_outside -= sold
    stage.in_transit += dispatched
    return sold, set_aside


@inlined
def drop_unserved(stage: Any) -> Any:
    """Returns the outside demand that is lost."""
    lost = stage.owed_outside
    stage.owed, stage.owed_outside = _above_zero(stage.owed - lost), 0.0
    return lost


@inlined
def _above_zero(amount: float) -> float:
    return amount if amount > ZERO else 0.0
