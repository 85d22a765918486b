"""Stock with a shelf life.

The oldest units ship first, so what is on hand is the latest that was made. A ring of what was made in
each period of the shelf life is therefore enough to tell how much of it may stay.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..arrays import Array
from .compiling import inlined
from .records import ZERO
from .rings import slot


@inlined
def would_expire(period: int, stage: Any, made: float, on_hand: float, calendar: Array) -> float:
    """The part of `on_hand` whose shelf life ends with this period, in which `made` was made."""
    if stage.shelf_slots == 1:
        return on_hand
    oldest = calendar[stage.shelf_ring + slot(period + 1, stage.shelf_slots)]
    expiring = on_hand - (stage.shelf_total + made - oldest)
    if expiring > ZERO:
        return min(expiring, oldest, on_hand)
    return 0.0


@inlined
def throw_away(period: int, stage: Any, made: float, calendar: Array) -> Any:
    """Returns the waste."""
    if not stage.shelf_slots:
        return 0.0
    waste = would_expire(period, stage, made, stage.on_hand, calendar)
    stage.on_hand -= waste
    calendar[stage.shelf_ring + slot(period, stage.shelf_slots)] += made
    oldest = stage.shelf_ring + slot(period + 1, stage.shelf_slots)
    stage.shelf_total += made - calendar[oldest]
    calendar[oldest] = 0.0
    return waste
