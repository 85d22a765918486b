"""Whatever is on its way waits in a ring with a slot for each period. All rings lie in one `calendar`."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import inlined


@inlined
def slot(period: int, slots: int) -> Any:
    """period % slots, unsigned, which spares the steps that negative numbers need."""
    return np.uint32(np.uint64(period) % np.uint64(slots))


@inlined
def ahead(now: int, delay: int, slots: int) -> Any:
    """(now + delay) % slots, without the division."""
    if now + delay >= slots:
        return np.uint32(now + delay - slots)
    return np.uint32(now + delay)


@inlined
def delayed(period: int, amount: float, ring: int, slots: int, calendar: Array) -> Any:
    """Puts the amount in the ring, and returns the one of `slots - 1` periods ago."""
    if slots == 1:
        return amount
    now = slot(period, slots)
    calendar[ring + ahead(now, np.uint32(slots - 1), slots)] = amount
    return calendar[ring + now]
