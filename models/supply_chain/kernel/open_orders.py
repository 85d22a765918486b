"""Orders that the scenario gives with their dates, beside those of the policies."""

# mypy: disable-error-code="untyped-decorator"

from ..arrays import Array
from .compiling import period_kernel
from .records import RECEIPT_PAUSE, TRANSIT_PAUSE


@period_kernel
def book_open_orders(period: int, stages: Array, inlets: Array, sources: Array, open_orders: Array) -> None:
    """Places those of this period and takes in those that are due. The disruptions must be settled."""
    for index in range(len(open_orders)):
        order = open_orders[index]
        stage = stages[order.stage]
        if order.placed == period:
            stage.position += order.gain
            stage.purchases += order.cost
            stage.has_ordered = 1
        if order.due == period and stage.disrupted & RECEIPT_PAUSE:
            sources[order.inlet].at_door += order.kits
        elif order.due == period:
            inlets[order.inlet].raw += order.kits
        elif order.placed <= period < order.due and stage.disrupted & TRANSIT_PAUSE:
            order.due += 1
