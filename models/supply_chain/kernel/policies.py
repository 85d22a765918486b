"""How much a stage orders."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..arrays import Array
from .compiling import inlined
from .forecasts import cover
from .inbound import makeable
from .lots import gap, round_to_lots
from .perishing import would_expire
from .records import ASSEMBLY, DUAL_INDEX, ECHELON, ORDER_PAUSE, SHUTDOWN, ZERO
from .serving import echelon_below, outside_share
from .sourcing import divide_order, order_by_dual_index


@inlined
def order_quantity(stage: Any, position: float) -> Any:
    """What the policy asks for. Base stock is an (s, S) policy with s = S."""
    if position > stage.reorder_point + ZERO:
        return 0.0
    if stage.batch_size:
        return stage.batch_size
    return gap(stage.order_up_to_level, position)


@inlined
def watched_position(
    period: int,
    by_priority: bool,
    stage: Any,
    inlets: Array,
    sources: Array,
    outlets: Array,
    calendar: Array,
    forecasts: Array,
    orders_in: Array,
) -> Any:
    """The position that the policy holds against its levels. Sets the echelon position before ordering."""
    position = stage.position
    if stage.loses_demand or stage.shelf_slots:
        position += _foreseen(period, by_priority, stage, inlets, sources, calendar)
    stage.echelon_position = position
    if orders_in.shape[1] > ECHELON:
        stage.echelon_position += echelon_below(stage, outlets, orders_in)
    if stage.is_echelon:
        position = stage.echelon_position
    if stage.periods_of_cover:
        position -= cover(period, stage, calendar, forecasts)
    return position


@inlined
def order_by_rules(
    period: int, stage: Any, position: float, inlets: Array, sources: Array, calendar: Array
) -> Any:
    """The order that reviews, pauses and lots allow. Divides it among the suppliers, and charges for it."""
    is_review = stage.review_period == 1 or period % stage.review_period == 0
    may_order = is_review and not stage.disrupted & ORDER_PAUSE
    order = 0.0
    if stage.sourcing == DUAL_INDEX:
        order = order_by_dual_index(period, stage, may_order, position, inlets, sources, calendar)
    elif may_order:
        order = round_to_lots(stage, order_quantity(stage, position))
    stage.purchases += stage.purchase_cost * order
    if stage.sourcing != ASSEMBLY:
        stage.purchases += divide_order(stage, order, sources)
    if order:
        stage.has_ordered = 1
    stage.echelon_position += order
    return order


@inlined
def _foreseen(
    period: int, by_priority: bool, stage: Any, inlets: Array, sources: Array, calendar: Array
) -> Any:
    """The demand that the stage would lose, less its waste, with only the goods shipped before now."""
    made = makeable(stage, inlets, sources, calendar)
    stock = available = stage.on_hand + made
    if stage.disrupted & SHUTDOWN:
        available = 0.0
    is_instant = stage.has_instant_inlet or (stage.has_own_inlet and stage.delay == 0)
    change = 0.0
    if stage.loses_demand and not is_instant:
        change += stage.owed_outside - outside_share(by_priority, stage, available)
    if stage.shelf_slots:
        change -= would_expire(period, stage, made, stock - min(available, stage.owed), calendar)
    return change
