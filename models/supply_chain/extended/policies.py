"""How much a stage orders."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..kernels import inlined
from .records import ZERO


@inlined
def order_quantity(stage: Any, position: float) -> Any:
    """What the policy asks for. Base stock is an (s, S) policy with s = S."""
    if position > stage.reorder_point + ZERO:
        return 0.0
    return stage.batch_size or gap(stage.order_up_to_level, position)


@inlined
def gap(level: float, position: float) -> float:
    """What the position lacks of the level. Rounding, which grows with the level, is no cause to order."""
    return level - position if level - position > ZERO + 1e-14 * abs(level) else 0.0


@inlined
def round_to_lots(stage: Any, quantity: float) -> Any:
    """Up to the minimum, up to the multiple, and down to the capacity."""
    if quantity == 0:
        return 0.0
    quantity = max(quantity, stage.order_minimum)
    if stage.order_multiple:
        quantity = np.ceil((quantity - ZERO) / stage.order_multiple) * stage.order_multiple
    return min(quantity, stage.order_capacity)
