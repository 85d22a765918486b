"""The node of a plain chain, and what every node of the model does alike."""

from typing import Any

import numpy as np

from disco_core import Event, Node

from . import kernels
from .kept import kept
from .kernels import Array, machine_code
from .layout import Routes, copied, keys_of, opening_state, plain_arcs, routes_of
from .params import Params
from .variance import RunningVariance

_NO_GOODS = np.zeros(0)


class StageGroup(Node):
    """Stages of one tier, held in arrays. In each period it sends one message over each of its links."""

    STAGE, REPORT_ROWS = kernels.STAGE, kernels.REPORT_ROWS

    def initialize(self, **given: Any) -> None:
        params = Params(**given)
        self.by_priority, self.record = params.allocation == "priority", params.record
        self.keys, self.seller_keys = kept(keys_of, self.data)
        self.demand_streams = self.stream("demand", self.seller_keys)
        self.time_streams = self.stream("lead_time", self.keys)

        stages, slots, self.history, self.times = kept(
            opening_state, self.data, params, self.STAGE, self.duration
        )
        self.stages, self.calendar = copied(stages), np.zeros(slots)
        self.history_periods = int(self.data["history_periods"][0])
        self.has_steady_state = not (len(self.history) or "is_watched" in self.data)
        self.variances = RunningVariance((2, len(self.keys))) if params.bullwhip else None

        self.report = np.zeros((self.REPORT_ROWS, len(self.keys)))
        # Views are made once, as slicing would cost as much in each period as a small tier does.
        self.cost, self.on_hand, self.backorders = self.report[kernels.COST : kernels.BACKORDERS + 1]
        self.demand, self.filled = self.report[kernels.DEMAND : kernels.FILLED + 1, : len(self.seller_keys)]

        up, down = kept(routes_of, self.data)
        self.goods_out = np.zeros(len(down.goods))
        # Node names sort as their groups do, so links and events come in the order of the routes.
        goods = [self.goods_out[span] for span in down.goods_spans]
        self.customers = list(zip(self.successors("supply"), goods, strict=True))
        self.suppliers = list(zip(self.successors("order"), self.connect(up, down, params), strict=True))

    def connect(self, up: Routes, down: Routes, params: Params) -> list[Array]:
        """Lays out the arcs. Returns the part of `orders_out` that goes to each node of suppliers."""
        inlets, outlets, self.senders = kept(plain_arcs, self.data, up, down, params)
        self.inlets, self.outlets = copied(inlets), copied(outlets)
        self.orders_in, self.orders_out = np.zeros((0, 2)), np.zeros((len(self.senders), 2))
        return [self.orders_out[span] for span in up.order_spans]

    def on_events(self, simproc: str, events: list[Event]) -> None:
        period = int(self.epoch)
        if simproc == "order":
            if events:
                self.orders_in = _joined(events)
            self.place_orders(period)
            for (node, layer), orders in self.suppliers:
                self.send_event(node, layer, period, orders)
        else:
            costs = self.move_goods(period, _joined(events) if events else _NO_GOODS)
            for (node, layer), goods in self.customers:
                self.send_event(node, layer, period, goods)
            self.log(period, costs)
        # Being hard, the wakeup tells other workers that nothing leaves here before the next period.
        self.wakeup(period + 1, hard=True)

    def place_orders(self, period: int) -> None:
        machine_code(kernels.place_orders, period)(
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

    def move_goods(self, period: int, goods_in: Array) -> Any:
        """Returns the parts of the cost that are no metric of their own."""
        return machine_code(kernels.move_goods, period)(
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
        )

    def log(self, period: int, costs: tuple[float, ...]) -> None:
        log, keys = self.dlogger, self.keys
        log.level("report:holding_cost", costs[0])
        log.level("report:stockout_cost", costs[1])
        log.level("report:in_transit_cost", costs[2])
        log.level("cost_per_period", self.cost, keys)
        log.level("on_hand", self.on_hand, keys)
        log.level("backorders", self.backorders, keys)
        if self.seller_keys:
            log.level("demand_per_period", self.demand, self.seller_keys)
            log.ratio("fill_rate", self.filled, self.demand, self.seller_keys)
        if self.variances and period >= self.warmup:
            ordered, asked = self.variances.add(np.stack([self.stages["order"], self.asked()]))
            log.ratio("bullwhip", ordered, asked, keys)
        if self.record:
            log.record("periods", period=period, stage=self.data["key"], **self.closing_state())

    def asked(self) -> Array:
        """Each stage's demand in this period, from outside and from its customers."""
        supplier = np.repeat(np.arange(len(self.keys)), self.stages["outlets"])
        orders = self.orders_in[self.outlets["order"], 0] * self.outlets["quantity"]
        return np.asarray(self.stages["demand"] + np.bincount(supplier, orders, len(self.keys)))

    def closing_state(self) -> dict[str, Array]:
        """The columns of the table `periods`."""
        return {
            "inventory_level": self.on_hand - self.backorders,
            "order_quantity": self.stages["order"],
            "holding_cost": self.report[kernels.HOLDING],
            "stockout_cost": self.report[kernels.STOCKOUT],
            "in_transit_holding_cost": self.report[kernels.IN_TRANSIT],
            "total_cost": self.cost,
        }


def _joined(events: list[Event]) -> Any:
    return events[0].data if len(events) == 1 else np.concatenate([event.data for event in events])
