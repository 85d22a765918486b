"""The model's one kind of node."""

from typing import Any

import numpy as np

from disco_core import Event, Node

from . import kernels
from .layout import Routes, inlets_of, lay_out_stages, lookup_tables, outlets_of
from .params import Params

_NO_GOODS = np.zeros(0)


class StageGroup(Node):
    """Stages of one tier, held in arrays. In each period it sends one message over each of its links."""

    def initialize(self, **given: Any) -> None:
        params = Params(**given)
        self.by_priority, self.record = params.allocation == "priority", params.record
        self.keys = tuple(self.data["key"].tolist())
        self.seller_keys = tuple(self.data["key"][self.data["demand_distribution"] != "none"].tolist())
        self.demand_streams = self.stream("demand", self.seller_keys)
        self.time_streams = self.stream("lead_time", self.keys)

        inbound, outbound = self.data.inbound("supply"), self.data.outbound("supply")
        self.stages, self.calendar = lay_out_stages(self.data, params, self.duration)
        self.history, self.times = lookup_tables(self.data, params, self.stages)
        self.history_periods = int(self.data["history_periods"][0])
        up, down = Routes(inbound, "supplier_group"), Routes(outbound, "customer_group")
        self.inlets = inlets_of(self.data, inbound, up, params)
        self.outlets = outlets_of(outbound, down, params)
        self.senders = np.searchsorted(self.data["number"], up.ordering_stages)

        self.orders_in, self.orders_out = np.zeros((0, 2)), np.zeros((len(self.senders), 2))
        self.goods_out = np.zeros(len(outbound))
        self.report = np.zeros((kernels.REPORT_ROWS, len(self.keys)))
        # Views are made once, as slicing would cost as much in each period as a small tier does.
        self.cost, self.on_hand, self.backorders = self.report[kernels.COST : kernels.BACKORDERS + 1]
        self.demand, self.filled = self.report[kernels.DEMAND : kernels.FILLED + 1, : len(self.seller_keys)]
        # Node names sort as their groups do, so links and events come in the order of the routes.
        orders = [self.orders_out[span] for span in up.order_spans]
        goods = [self.goods_out[span] for span in down.goods_spans]
        self.suppliers = list(zip(self.successors("order"), orders, strict=True))
        self.customers = list(zip(self.successors("supply"), goods, strict=True))

    def on_events(self, simproc: str, events: list[Event]) -> None:
        period = int(self.epoch)
        if simproc == "order":
            self._order(period, events)
        else:
            self._supply(period, events)
        # Being hard, the wakeup tells other workers that nothing leaves here before the next period.
        self.wakeup(period + 1, hard=True)

    def _order(self, period: int, events: list[Event]) -> None:
        if events:
            self.orders_in = _joined(events)
        kernels.place_orders(
            period,
            period % self.history_periods,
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
        )
        for (node, simproc), orders in self.suppliers:
            self.send_event(node, simproc, period, orders)

    def _supply(self, period: int, events: list[Event]) -> None:
        kernels.move_goods(
            period,
            self.by_priority,
            self.stages,
            self.inlets,
            self.outlets,
            self.calendar,
            self.orders_in,
            _joined(events) if events else _NO_GOODS,
            self.goods_out,
            self.report,
        )
        for (node, simproc), goods in self.customers:
            self.send_event(node, simproc, period, goods)
        self._log(period)

    def _log(self, period: int) -> None:
        log, keys, report = self.dlogger, self.keys, self.report
        log.level("cost_per_period", self.cost, keys)
        log.level("on_hand", self.on_hand, keys)
        log.level("backorders", self.backorders, keys)
        if self.seller_keys:
            log.level("demand_per_period", self.demand, self.seller_keys)
            log.ratio("fill_rate", self.filled, self.demand, self.seller_keys)
        if self.record:
            log.record(
                "periods",
                period=period,
                stage=self.data["key"],
                inventory_level=self.on_hand - self.backorders,
                order_quantity=self.stages["order"],
                holding_cost=report[kernels.HOLDING],
                stockout_cost=report[kernels.STOCKOUT],
                in_transit_holding_cost=report[kernels.IN_TRANSIT],
                total_cost=self.cost,
            )


def _joined(events: list[Event]) -> Any:
    return events[0].data if len(events) == 1 else np.concatenate([event.data for event in events])
