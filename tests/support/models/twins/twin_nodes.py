"""Between them these nodes use all that compiled code offers. A Clerk is plain Python."""

import enum
from typing import NamedTuple

import numpy as np

from disco_core import Node, compiled


class Order(NamedTuple):
    placed: float
    units: int
    is_urgent: bool


class Mood(enum.Enum):
    CALM = 1
    BUSY = 2


def doubled(array):
    return np.concatenate((array, np.zeros(len(array))))


class Shop(Node):
    URGENT_ODDS = 0.3
    backlog: list[Order]
    products: list[str]

    def initialize(self):
        self.backlog, self.products = [], ["bolt", "nut"]
        self.suppliers = [pair for pair in self.successors("order") if pair[1] == "order"]
        self.listeners = self.successors("report")
        self.sizes = self.stream("size", self.products)
        self.history, self.orders = np.zeros(2), np.int64(0)
        self.last_sender, self.mood, self.extremes = "nobody", Mood.CALM, (np.inf, 0.0)
        self.next_order, self.unused = 0.0, {"a dict": None}

    @compiled(payload=Order)
    def on_events(self, simproc, events):
        if simproc == "report":
            self.report(len(events))
            return
        if self.epoch >= self.next_order:
            self.place(Order(0.0, 1, False) if self.epoch == 0 else self.new_order(), "order")
            self.next_order = self.epoch + self.stream("pause").uniform(1, 9)
            self.wakeup(self.next_order, hard=self.is_idle)
        if not events:
            return
        self.last_sender = events[-1].sender_node
        for number, event in enumerate(events):
            self.take(event.data, event.sender_simproc)
            self.dlogger.tally("delay", self.epoch - event.epoch + number, key=event.sender_node)
        self.dlogger.count("units", sum([event.data.units for event in events]))
        self.send_event("self", "report", self.epoch, None)

    @property
    def is_idle(self):
        return not self.backlog

    @staticmethod
    def cost(units):
        return 2.5 * units

    def new_order(self):
        units = self.sizes[self.orders % 2].poisson(3)
        return Order(self.epoch, units, self.stream("urgency", "all").random() < self.URGENT_ODDS)

    def place(self, order, simproc, delay=0.5):
        self.send_event(
            self.suppliers[self.orders % len(self.suppliers)][0], simproc, self.epoch + delay, order
        )

    def take(self, order, simproc):
        if self.orders == len(self.history):
            self.history = doubled(self.history)
        self.history[self.orders] = self.epoch - order.placed
        self.orders += 1
        self.extremes = min(self.extremes[0], order.placed), max(self.extremes[1], order.placed)
        self.mood = Mood.BUSY if order.is_urgent else Mood.CALM
        self.backlog.append(order)
        self.dlogger.count("cost", self.cost(order.units), self.products[order.units % 2], at=self.epoch + 3)
        self.dlogger.ratio("urgent" if simproc in ("order", "other") else "odd", order.is_urgent, 1)
        if len(self.backlog) > 3 and self.stream("keep").random() < 0.8:
            self.place(self.backlog.pop(0), simproc, delay=2)

    def report(self, count):
        self.dlogger.level("backlog", len(self.backlog))
        self.dlogger.interval("reporting", self.epoch, self.epoch + self.duration / 50, count)
        self.dlogger.tally("history", self.history[:2], key=self.products)
        self.dlogger.record(
            "reports", shop=self.name, sender=f"<{self.last_sender}>", calm=self.mood == Mood.CALM
        )
        for pair in self.listeners:
            self.send_event(*pair, self.epoch + 1, (self.name, self.history[:2]))
            self.send_event(pair[0], pair[1], epoch=self.epoch + 1, data=self.epoch > self.warmup)
            self.advance_promise(pair[0], self.active_simproc_name, self.epoch + 1)

    def finalize(self):
        summary = self.orders, self.history.sum(), self.backlog, self.extremes, self.last_sender, self.mood
        self.dlogger.record("ends", orders=self.orders, text=repr([plain(each) for each in summary]))


def plain(value):
    return [float(number) for item in value for number in item] if isinstance(value, list) else str(value)


class Machine(Node):
    def initialize(self, **params):
        self.service = self.stream("service")
        self.free_at = 0.0

    @compiled
    def on_events(self, simproc, events):
        for event in events:
            self.free_at = max(self.free_at, self.epoch) + self.service.exponential(1.0)
            self.dlogger.tally("time_at_machine", self.free_at - self.epoch)
            for node, target in self.successors(simproc):
                self.send_event(node, target, self.free_at, event.data)


class Clerk(Node):
    def on_events(self, simproc, events):
        for event in events:
            if simproc == "order":
                again = event.data._replace(units=np.int64(event.data.units + 1))
                self.send_event(*self.successors(simproc)[0], self.epoch + 1, again)
            else:
                self.dlogger.record("heard", text=repr(event.data))
