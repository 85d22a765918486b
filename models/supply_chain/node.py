"""The model's node: a group of stages, its messages, and what it logs."""

from typing import Any

import numpy as np

from disco_core import Event, Node

from . import rules_layout
from .arrays import Array, copied
from .kernel import records
from .kernel.compiling import machine_code
from .kernel.disruptions import settle_disruptions
from .kernel.open_orders import book_open_orders
from .kernel.period import move_goods, place_orders
from .layout import Opening, keys_of, opening_state, routes_of
from .outlook import Outlook
from .params import Params, has_rules
from .resampling import Resampler
from .variance import RunningVariance

_NO_GOODS = np.zeros(0)
# Each metric's row in the report, and the column of the stages that a scenario fills to get it.
_FURTHER_METRICS = {
    "ordering_cost": (records.ORDERING, "ordering_cost"),
    "purchase_cost": (records.PURCHASES, "purchase_cost"),
    "revenue": (records.REVENUE, "price"),
    "profit": (records.PROFIT, "price"),
    "lost_sales": (records.LOST, "loses_demand"),
    "waste": (records.WASTE, "shelf_life"),
}


class StageGroup(Node):
    """Stages of one tier, held in arrays. In each period it sends one message over each of its links."""

    def initialize(self, **given: Any) -> None:
        """Lays out the stages, their links and the report."""
        params = Params(**given)
        self.by_priority, self.record = params.allocation == "priority", params.record
        self.keys, self.seller_keys = self.data.derived(keys_of)
        self.demand_streams = self.stream("demand", self.seller_keys)
        self.time_streams = self.stream("lead_time", self.keys)

        opening = self.data.derived(opening_state, params, self.duration)
        self.stages, self.calendar = copied(opening.stages), np.zeros(opening.slots)
        self.inlets, self.outlets = copied(opening.inlets), copied(opening.outlets)
        self.history, self.times = opening.history, opening.times
        self.has_steady_state = not (
            len(self.history) or "is_watched" in self.data or "looks_ahead" in self.data
        )
        self.resampler = None
        lengths = self.stages["history_periods"][self.stages["demand_kind"] == records.RESAMPLED]
        if len(lengths):
            self.resampler = self._resampler(int(lengths[0]), params.history_block)

        self.rules: bool | None = None
        self.sources: Array | None = None
        self.forecasts: Array | None = None
        self.disruptions: Array | None = None
        self.is_watched = False
        if has_rules(self.data):
            self._take_up_rules(opening)
        self._connect()
        self._open_report(params)

    def on_events(self, simproc: str, events: list[Event]) -> None:
        """Runs one of the period's two passes."""
        period = int(self.epoch)
        if simproc == "order":
            if events:
                self.orders_in = _joined(events)
            if self.rules:
                self._open_period(period)
            self._place_orders(period)
            for (node, layer), orders in self.suppliers:
                self.send_event(node, layer, period, orders)
        else:
            costs = self._move_goods(period, _joined(events))
            for (node, layer), goods in self.customers:
                self.send_event(node, layer, period, goods)
            self._log(period, costs)
        # Being hard, the wakeup tells other workers that nothing leaves here before the next period.
        self.wakeup(period + 1, hard=True)

    def _resampler(self, length: int, block: int | None) -> Resampler:
        week_begins = 0
        if "week_begins" in self.data:
            week_begins = int(self.data["week_begins"][0])
        if "closed_days" in self.data:
            length += int(self.data["closed_days"][0])
        stream = self.stream("history", "dates")
        resampler = Resampler(stream, length, block, "is_daily" in self.data, week_begins)
        if block is None and "chance_of_staying" in self.data:
            resampler.staying = float(self.data["chance_of_staying"][0])
        return resampler

    def _take_up_rules(self, opening: Opening) -> None:
        self.rules, self.sources, self.forecasts = True, copied(opening.sources), opening.forecasts
        self.open_orders = copied(opening.open_orders)
        rules_layout.open_pipelines(self.data, self.stages, self.inlets, self.calendar)
        if "is_disrupted" in self.data:
            disruptions, stream_keys = self.data.derived(rules_layout.disruptions_of)
            self.disruptions = copied(disruptions)
            self.disruption_streams = self.stream("disruption", stream_keys)
            self.scheduled = disruptions[len(stream_keys) :].copy()
            self.is_watched = "is_watched" in self.data and bool(self.seller_keys or len(self.scheduled))

    def _connect(self) -> None:
        """Node names sort as their groups do, so links and events come in the order of the routes."""
        up, down = self.data.derived(routes_of)
        columns = records.DELAY + 1
        if "is_echelon" in self.data:
            columns = records.OPENING_ECHELON + 1
        elif self.rules:
            columns = records.ARRIVING + 1
        self.senders = np.searchsorted(self.data["number"], up.senders)
        self.orders_in, self.orders_out = np.zeros((0, columns)), np.zeros((up.order_rows, columns))
        self.goods_out = np.zeros(len(down.goods))
        orders = [self.orders_out[span] for span in up.order_spans]
        goods = [self.goods_out[span] for span in down.goods_spans]
        self.suppliers = list(zip(self.successors("order"), orders, strict=True))
        self.customers = list(zip(self.successors("supply"), goods, strict=True))

    def _open_report(self, params: Params) -> None:
        """Views are made once, as slicing would cost as much in each period as a small tier does."""
        self.report = report = np.zeros((records.ALL_ROWS, len(self.keys)))
        self.demand, self.filled = report[records.DEMAND : records.FILLED + 1, : len(self.seller_keys)]
        self.levels = {
            "cost_per_period": report[records.COST],
            "on_hand": report[records.ON_HAND],
            "backorders": report[records.BACKORDERS],
        }
        for name, (row, column) in _FURTHER_METRICS.items():
            if column in self.data:
                self.levels[name] = report[row]
        if "unit_value" in self.data:
            self.levels["inventory_value"] = report[records.VALUE]
        self.outlook = Outlook(self)
        self.variances = None
        if params.bullwhip:
            self.variances = RunningVariance((2, len(self.keys)))

    def _open_period(self, period: int) -> None:
        if period == 0:
            if "is_echelon" in self.data:
                state = self.stages, self.inlets, self.outlets
                rules_layout.open_echelons(self.data, *state, self.orders_in, self.orders_out)
            rules_layout.open_shelves(self.stages, self.calendar)
        if self.disruptions is not None:
            settle = machine_code(settle_disruptions, period)
            settle(period, self.stages, self.disruptions, self.disruption_streams)
        if len(self.open_orders):
            book = machine_code(book_open_orders, period)
            book(period, self.stages, self.inlets, self.sources, self.open_orders)

    def _place_orders(self, period: int) -> None:
        drawn_period = 0
        if self.resampler:
            drawn_period = self.resampler.drawn_for(period)
        machine_code(place_orders[self.rules], period)(
            period,
            drawn_period,
            self.by_priority,
            self.stages,
            self.outlets,
            self.calendar,
            self.history,
            self.times,
            self.demand_streams,
            self.time_streams,
            self.orders_in,
            self.senders,
            self.orders_out,
            self.rules,
            self.inlets,
            self.sources,
            self.forecasts,
        )

    def _move_goods(self, period: int, goods_in: Array) -> Any:
        """Returns the parts of the cost that are no metric of their own."""
        return machine_code(move_goods[self.rules], period)(
            period,
            self.by_priority,
            self.stages,
            self.inlets,
            self.outlets,
            self.calendar,
            self.orders_in,
            goods_in,
            self.goods_out,
            self.report,
            self.rules,
            self.sources,
        )

    def _log(self, period: int, costs: tuple[float, ...]) -> None:
        log, keys = self.dlogger, self.keys
        log.level("report:holding_cost", costs[0])
        log.level("report:stockout_cost", costs[1])
        log.level("report:in_transit_cost", costs[2])
        if "waste" in self.levels:
            log.level("report:waste_cost", costs[3])
        for name, values in self.levels.items():
            log.level(name, values, keys)
        if self.seller_keys:
            log.level("demand_per_period", self.demand, self.seller_keys)
            log.ratio("fill_rate", self.filled, self.demand, self.seller_keys)
            self.outlook.log(self, period)
        if self.variances and period >= self.warmup:
            ordered, asked = self.variances.add(np.stack([self.stages["order"], self.stages["asked"]]))
            log.ratio("bullwhip", ordered, asked, keys)
        if self.record:
            log.record("periods", period=period, stage=self.data["key"], **self._closing_state())
        if self.is_watched:
            in_force = (self.scheduled["first"] <= period) & (period <= self.scheduled["last"])
            log.record(
                "service", demand=self.demand.sum(), filled=self.filled.sum(), disrupted=in_force.sum()
            )

    def _closing_state(self) -> dict[str, Array]:
        """The columns of the table `periods`."""
        columns = {
            "inventory_level": self.levels["on_hand"] - self.levels["backorders"],
            "order_quantity": self.stages["order"],
            "holding_cost": self.report[records.HOLDING],
            "stockout_cost": self.report[records.STOCKOUT],
            "in_transit_holding_cost": self.report[records.IN_TRANSIT],
            "total_cost": self.levels["cost_per_period"],
        }
        for name in _FURTHER_METRICS:
            if name in self.levels and name != "profit":
                columns[name] = self.levels[name]
        return columns


def _joined(events: list[Event]) -> Any:
    if not events:
        return _NO_GOODS
    if len(events) == 1:
        return events[0].data
    return np.concatenate([event.data for event in events])
