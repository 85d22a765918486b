"""From what a position lacks to an order that can be placed."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from .compiling import inlined
from .records import ZERO


@inlined
def gap(level: float, position: float) -> float:
    """What the position lacks of the level. Rounding, which grows with the level, is no cause to order."""
    if level - position > ZERO + 1e-14 * abs(level):
        return level - position
    return 0.0


@inlined
def round_to_lots(stage: Any, quantity: float) -> Any:
    """Up to the minimum, up to the multiple, and down to the capacity."""
    if quantity == 0:
        return 0.0
    quantity = max(quantity, stage.order_minimum)
    if stage.order_multiple:
        quantity = np.ceil((quantity - ZERO) / stage.order_multiple) * stage.order_multiple
    return min(quantity, stage.order_capacity)
