"""The table `open_orders`."""

import numpy as np

from disco_core.scenario import Sheet, Source

from ..arrays import Array
from ..calendar import Calendar
from ..chain import Columns
from .names import rows_named, stage_rows
from .periods import read_dated


def read_open_orders(
    source: Source, stages: Sheet, calendar: Calendar | None, supplier: Array, customer: Array
) -> Columns:
    """`stage` and `supplier` are rows of `stages`, as the ends of the arcs are. No supplier is -1."""
    sheet, periods = read_dated(source, "open_orders", calendar)
    stage = stage_rows(source, sheet, stages)
    sheet.reject(periods["placed"] > np.maximum(periods["due"], 0), "placed", "it cannot be after due")
    named = _suppliers(sheet, stages, stage)
    is_arc = np.isin(named * len(stages) + stage, supplier * len(stages) + customer) & (named >= 0)
    # A stage that buys from outside has no arcs, so there the name is only that of the firm.
    is_firm = (named < 0) & ~np.isin(stage, customer)
    is_wrong = (sheet["supplier"] != "") & (stage >= 0) & ~is_arc & ~is_firm
    sheet.reject(is_wrong, "supplier", 'the table "arcs" has no arc from it to this stage')
    stage[sheet["quantity"] == 0] = -1
    return {"stage": stage, "supplier": named, "quantity": sheet["quantity"]} | periods


def _suppliers(sheet: Sheet, stages: Sheet, stage: Array) -> Array:
    """A supplier is a stage, or a location that holds the same product."""
    rows = rows_named(sheet["supplier"], stages)
    if "product" not in stages or not len(stages):
        return rows
    at_location = stages["product"][stage] + "@" + sheet["supplier"]
    return np.where(rows >= 0, rows, rows_named(at_location, stages))
