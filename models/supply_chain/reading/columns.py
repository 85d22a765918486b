"""The tables that a planner may give, and what each of their columns holds."""

from collections.abc import Sequence

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from ..arrays import Array
from ..kernel.records import DISRUPTIONS, SOURCING

LONGEST_TIME = 100_000
LARGEST_AMOUNT = 1e15

POLICY_NUMBERS = {
    "base_stock": ("base_stock_level",),
    "sS": ("reorder_point", "order_up_to_level"),
    "rQ": ("reorder_point", "batch_size"),
    "echelon_base_stock": ("base_stock_level",),
}


def _number(name: str, low: float = 0, high: float = LARGEST_AMOUNT, default: float | None = None) -> Column:
    return Column(name, "number", required=False, default=default, minimum=low, maximum=high)


def _time(name: str, low: float = 0, high: float = LONGEST_TIME, default: float | None = None) -> Column:
    return Column(name, "duration", required=False, default=default, minimum=low, maximum=high)


def _text(name: str, choices: Sequence[str] = ()) -> Column:
    return Column(name, required=False, choices=choices)


def _capacity(name: str) -> Column:
    return Column(name, "number", required=False, minimum=0, maximum=LARGEST_AMOUNT, unlimited=True)


NAMES = [_text("stage"), _text("product"), _text("location")]
TABLES = {
    "stages": [
        *NAMES,
        _time("lead_time"),
        _time("lead_time_sd", default=0),
        _time("order_lead_time", default=0),
        _text("policy", list(POLICY_NUMBERS)),
        _number("base_stock_level", low=-LARGEST_AMOUNT),
        _number("reorder_point", low=-LARGEST_AMOUNT),
        _number("order_up_to_level", low=-LARGEST_AMOUNT),
        _number("batch_size"),
        _number("service_level", high=1),
        _time("review_period", low=1),
        _number("order_minimum"),
        _number("order_multiple"),
        _capacity("order_capacity"),
        _capacity("production_capacity"),
        _time("periods_of_cover"),
        _time("forecast_window", low=1),
        _text("sourcing", SOURCING),
        _number("expedite_level", low=-LARGEST_AMOUNT),
        _number("initial_inventory", low=-LARGEST_AMOUNT),
        _number("initial_shipments"),
        _number("initial_orders"),
        _text("unmet_demand", ["backorder", "lost"]),
        Column("shelf_life", "duration", required=False, minimum=1, maximum=LONGEST_TIME, unlimited=True),
        _number("holding_cost"),
        _number("stockout_cost"),
        _number("added_cost", default=0),
        _number("transit_holding_cost"),
        _number("ordering_cost"),
        _number("purchase_cost"),
        _number("waste_cost"),
        _number("price"),
        _text("demand_distribution", ["normal", "poisson", "gamma", "history", "forecast"]),
        _number("demand_mean"),
        _number("demand_sd"),
    ],
    "arcs": [
        Column("supplier"),
        Column("customer"),
        _text("product"),
        _number("quantity", default=1),
        _time("lead_time"),
        _number("purchase_cost"),
        _number("share"),
    ],
    "lead_times": [
        *NAMES,
        Column("lead_time", "duration", minimum=0, maximum=LONGEST_TIME),
        Column("probability", "number", minimum=0, maximum=1),
    ],
    "disruptions": [
        *NAMES,
        Column("kind", choices=DISRUPTIONS),
        _time("from_period", high=LARGEST_AMOUNT),
        _time("to_period", high=LARGEST_AMOUNT),
        _time("mean_gap", low=1, high=1e12),
        _time("mean_duration", low=1, high=1e12),
    ],
    "open_orders": [
        *NAMES,
        Column("quantity", "number", minimum=0, maximum=LARGEST_AMOUNT),
        Column("due", "duration", minimum=-LARGEST_AMOUNT, maximum=LARGEST_AMOUNT),
        _text("supplier"),
        _time("placed", low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT),
    ],
    "calendar": [Column("start"), Column("step", choices=["day", "week", "month"])],
}
HISTORIES = ("demand", "forecast")
WHOLE_PERIODS = {
    "stages": ("order_lead_time", "review_period", "forecast_window", "shelf_life"),
    "arcs": ("lead_time",),
}
PERIODS = {"disruptions": ("from_period", "to_period"), "open_orders": ("due", "placed")}
"""The columns that hold a period, and so may hold a date."""


def read_table(source: Source, name: str, columns: Sequence[Column] = ()) -> Sheet:
    """Only `stages` must be there. Any other table that is absent has no rows."""
    columns = columns or TABLES[name]
    if name == "stages" or source.has(name):
        sheet = source.read(name, columns)
    else:
        sheet = Source(source.path, {name: {each.name: [] for each in columns}}).read(name, columns)
    for column in WHOLE_PERIODS.get(name, ()):
        sheet.reject(sheet[column] > np.floor(sheet[column]), column, "it must be a whole number of periods")
    return sheet


def cells(sheet: Sheet, column: str) -> Array:
    """A column's values, with "no limit" as the blank that it is the same as."""
    values = sheet[column]
    if values.dtype == object:
        return values
    return np.where(np.isinf(values), np.nan, values)
