"""A period's closing state and its costs, as columns of the report."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..arrays import Array
from . import records
from .compiling import inlined


@inlined
def report_demand(period: int, stage: Any, report: Array, seller: int) -> None:
    """Call it before unserved demand is dropped. The oldest demand was served first."""
    unfilled = min(stage.demand, stage.owed_outside)
    report[records.DEMAND, seller] = stage.demand
    report[records.FILLED, seller] = stage.demand - unfilled
    if unfilled > records.ZERO * (1 + stage.demand):
        stage.first_shortage = min(stage.first_shortage, period)


@inlined
def report_stock(stage: Any, other_holding: float, lost: float, report: Array, index: int) -> None:
    """`other_holding` is the cost of the goods that the stage holds beside its own stock."""
    holding = stage.holding_cost * stage.on_hand + other_holding
    stockout = stage.stockout_cost * (stage.owed + lost)
    in_transit = stage.transit_holding_cost * stage.in_transit
    report[records.COST, index] = holding + stockout + in_transit
    report[records.ON_HAND, index] = stage.on_hand
    report[records.BACKORDERS, index] = stage.owed
    report[records.VALUE, index] = stage.unit_value * stage.on_hand
    report[records.HOLDING, index] = holding
    report[records.STOCKOUT, index] = stockout
    report[records.IN_TRANSIT, index] = in_transit


@inlined
def report_further_costs(
    stage: Any, sold: float, lost: float, waste: float, report: Array, index: int
) -> Any:
    """Adds to what `report_stock` wrote, and settles the period's orders. Returns the cost of the waste."""
    ordering = stage.ordering_cost * stage.has_ordered
    waste_cost = stage.waste_cost * waste
    report[records.COST, index] += ordering + stage.purchases + waste_cost
    report[records.ORDERING, index] = ordering
    report[records.PURCHASES, index] = stage.purchases
    report[records.REVENUE, index] = stage.price * sold
    report[records.PROFIT, index] = stage.price * sold - report[records.COST, index]
    report[records.LOST, index] = lost
    report[records.WASTE, index] = waste
    stage.has_ordered = 0
    stage.purchases = 0.0
    return waste_cost
