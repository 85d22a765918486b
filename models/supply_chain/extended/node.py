"""The node of a chain that uses more than the plain rules."""

from typing import Any

import numpy as np

from ..kernels import Array, machine_code
from ..layout import Routes
from ..node import StageGroup
from ..params import Params, column
from . import layout, records
from .disruptions import settle_disruptions
from .forecasts import raise_levels
from .period import look_ahead, move_goods, place_orders, take_demand
from .records import ECHELON, OPENING_ECHELON

# Each metric's row in the report, and the column of the stages that a scenario fills to get it.
METRICS = {
    "ordering_cost": (records.ORDERING, "ordering_cost"),
    "purchase_cost": (records.PURCHASES, "purchase_cost"),
    "revenue": (records.REVENUE, "price"),
    "profit": (records.PROFIT, "price"),
    "lost_sales": (records.LOST, "loses_demand"),
    "waste": (records.WASTE, "shelf_life"),
}


class ExtendedGroup(StageGroup):
    """Its messages of orders have a row for each arc, where the plain ones have one for each customer."""

    STAGE, REPORT_ROWS = records.STAGE, records.REPORT_ROWS

    def connect(self, up: Routes, down: Routes, params: Params) -> list[Array]:
        data = self.data
        layout.add_rules(data, self.stages)
        self.inlets, self.sources = layout.inlets_of(data, self.stages, up, params)
        self.outlets = layout.outlets_of(data, down, params)
        layout.open_pipelines(data, self.stages, self.inlets, self.calendar)
        self.forecasts = layout.forecasts_of(data, self.stages)
        self.disruptions, stream_keys = layout.disruptions_of(data)
        self.disruption_streams = self.stream("disruption", stream_keys)
        self.metrics = {name: self.report[row] for name, (row, behind) in METRICS.items() if behind in data}
        self.looks_ahead = bool(self.stages["loses_demand"].any() or self.stages["shelf_slots"].any())
        self.has_cover = bool(self.stages["periods_of_cover"].any())
        self.scheduled = self.disruptions[len(stream_keys) :].copy()
        self.is_watched = "is_watched" in data and bool(self.seller_keys or len(self.scheduled))

        width = OPENING_ECHELON + 1 if "is_echelon" in data else ECHELON
        self.orders_in, self.orders_out = np.zeros((0, width)), np.zeros((len(self.inlets), width))
        return [self.orders_out[span] for span in up.goods_spans]

    def place_orders(self, period: int) -> None:
        if period == 0:
            if "is_echelon" in self.data:
                self._open_echelons()
            layout.open_shelves(self.stages, self.calendar)
        stages, inlets, sources, calendar = self.stages, self.inlets, self.sources, self.calendar
        if len(self.disruptions):
            machine_code(settle_disruptions, period)(
                period, stages, self.disruptions, self.disruption_streams
            )
        machine_code(take_demand, period)(
            period % self.history_periods,
            stages,
            self.outlets,
            self.history,
            self.times,
            self.demand_streams,
            self.time_streams,
            self.orders_in,
        )
        if self.looks_ahead:
            machine_code(look_ahead, period)(period, self.by_priority, stages, inlets, sources, calendar)
        if self.has_cover:
            machine_code(raise_levels, period)(period, stages, calendar, self.forecasts)
        machine_code(place_orders, period)(
            period, stages, inlets, sources, self.outlets, calendar, self.orders_in, self.orders_out
        )

    def _open_echelons(self) -> None:
        """The default opening stock of an echelon stage waits for its customers' first messages."""
        stages, outlets = self.stages, self.outlets
        supplier = np.repeat(np.arange(len(stages)), stages["outlets"])
        theirs = self.orders_in[outlets["place"], OPENING_ECHELON] * outlets["quantity"]
        below = np.bincount(supplier, theirs, len(stages))
        lacking = np.maximum(stages["order_up_to_level"] - stages["position"] - below, 0)
        lacking *= column(self.data, "opens_at_level", 0)
        stages["on_hand"] += lacking
        stages["position"] += lacking
        opening = stages["position"] + below - stages["unreached"]
        self.orders_out[self.inlets["place"], OPENING_ECHELON] = np.repeat(opening, stages["inlets"])

    def move_goods(self, period: int, goods_in: Array) -> Any:
        return machine_code(move_goods, period)(
            period,
            self.by_priority,
            self.stages,
            self.inlets,
            self.sources,
            self.outlets,
            self.calendar,
            goods_in,
            self.orders_out,
            self.goods_out,
            self.report,
        )

    def log(self, period: int, costs: tuple[float, ...]) -> None:
        super().log(period, costs)
        for name, values in self.metrics.items():
            self.dlogger.level(name, values, self.keys)
        if "waste" in self.metrics:
            self.dlogger.level("report:waste_cost", costs[3])
        if self.is_watched:
            in_force = (self.scheduled["first"] <= period) & (period <= self.scheduled["last"])
            self.dlogger.record(
                "service", demand=self.demand.sum(), filled=self.filled.sum(), disrupted=in_force.sum()
            )

    def asked(self) -> Array:
        return self.stages["asked"]

    def closing_state(self) -> dict[str, Array]:
        columns = {name: values for name, values in self.metrics.items() if name != "profit"}
        return super().closing_state() | columns
