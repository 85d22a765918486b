"""What a node logs of shortages: who ran out and when, and in a run that looks ahead, what to do about it."""

import math
from typing import Any

import numpy as np

from .kernel.records import NEVER
from .params import is_outlook

MOST_PERIODS_DRAWN = 400


class Outlook:
    """The part of a node's log that is about its stages with outside demand."""

    def __init__(self, node: Any) -> None:
        data = node.data
        self.sellers = np.flatnonzero(data["demand_distribution"] != "none")
        self.first, self.last = math.ceil(node.warmup), math.ceil(node.duration) - 1
        self.looks_ahead = is_outlook(data, node.warmup)
        self.drawn = np.zeros(0, np.int64)
        if self.looks_ahead and self.last < MOST_PERIODS_DRAWN:
            self.drawn = np.flatnonzero(data["is_drawn"])
        self.drawn_keys = data["key"][self.drawn]

    def log(self, node: Any, period: int) -> None:
        """Call it as each period closes."""
        if self.looks_ahead:
            self._log_ahead(node, period)
        if period == self.first - 1:
            node.stages["first_shortage"] = NEVER
        elif period == self.last:
            first = node.stages["first_shortage"][self.sellers]
            ran_out = (first < NEVER).astype(float)
            node.dlogger.ratio("ran_out", ran_out, np.ones(len(first)), node.seller_keys)
            if ran_out.any():
                node.dlogger.ratio("first_shortage", first * ran_out, ran_out, node.seller_keys)

    def _log_ahead(self, node: Any, period: int) -> None:
        log = node.dlogger
        log.count("units_short", node.demand - node.filled, node.seller_keys)
        if period == self.first:
            log.count("first_order", node.stages["order"][self.sellers], node.seller_keys)
        if len(self.drawn):
            stock = node.levels["on_hand"][self.drawn] - node.levels["backorders"][self.drawn]
            log.record("stock_ahead", period=period, stage=self.drawn_keys, stock=stock)
