"""A planner's tables, once they are known to be valid."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .calendar import Calendar
from .network import Network
from .resampling import WEEK, closed_days

Columns = dict[str, Array]


class Dates(NamedTuple):
    """What is known of the time. It `has_start` if the user gave the date of period 0."""

    calendar: Calendar | None
    has_start: bool
    time_unit: str | None


class Chain:
    """`stages` is in the order of the keys, and `arcs` in that of the network. A blank number is NaN.

    The other tables name a stage by its number in that order. `past` is the demand before period 0. If it is
    all that any stage draws on, `demand` is that past, `wrapped`.
    """

    def __init__(
        self, network: Network, stages: Columns, arcs: Columns, dates: Dates, **others: Columns
    ) -> None:
        self.network, self.stages, self.arcs = network, stages, arcs
        self.calendar, self.has_start = dates.calendar, dates.has_start
        self.is_daily = dates.time_unit == "day"
        if dates.calendar:
            self.is_daily = dates.calendar.step == "day"
        distribution = stages["demand_distribution"]
        demand, past = (_rows(others[name], distribution != "forecast") for name in ("demand", "past"))
        self.past = _sorted(past, "period")
        self.draws_only_the_past = bool(
            len(past["stage"]) and (distribution[demand["stage"]] == "history").all()
        )
        self.demand = _sorted(demand, "period")
        if self.draws_only_the_past:
            self.demand = self.wrapped(past)
        self.forecast = _sorted(others["forecast"], "period")
        self.open_orders = _sorted(others["open_orders"], "due")
        self.lead_times = _sorted(others["lead_times"], "lead_time")
        self.disruptions = _sorted(others["disruptions"], "stage")

    @cached_property
    def sourcing(self) -> Array:
        """With fewer than two suppliers there is nothing to choose, and that is assembly too."""
        chooses = (self.stages["sourcing"] != "") & (self.network.suppliers > 1)
        return np.where(chooses, self.stages["sourcing"], "assembly")

    @cached_property
    def shares(self) -> Array:
        """The part of its customer's orders that each arc gets when all goes well."""
        network, size = self.network, self.network.size
        customer, sourcing = network.customer, self.sourcing[network.customer]
        weight = np.where((sourcing != "split") | np.isnan(self.arcs["share"]), 1, self.arcs["share"])
        first, slowest = np.full(size, len(customer)), np.zeros(size)
        np.minimum.at(first, customer, network.row)
        time = self.on_arcs(np.nan_to_num(self.stages["lead_time"]))
        np.maximum.at(slowest, customer, time)
        shares: Array = np.select(
            [sourcing == "split", sourcing == "backup", sourcing == "dual_index"],
            [
                weight / np.bincount(customer, weight, size)[customer],
                network.row == first[customer],
                time == slowest[customer],
            ],
            1.0,
        )
        return shares

    @cached_property
    def usual_use(self) -> Array:
        """The supplier's units that go into one of the customer's, when all goes well."""
        return np.asarray(self.network.quantity * self.shares)

    @cached_property
    def possible_use(self) -> Array:
        """The same, for a supplier that is to be ready to take over from the others."""
        is_split = self.sourcing[self.network.customer] == "split"
        return np.where(is_split, self.usual_use, self.network.quantity)

    def on_arcs(self, lead_times: Array) -> Array:
        """Each arc's own lead time, or else its customer's among these."""
        own = self.arcs["lead_time"]
        return np.where(np.isnan(own), lead_times[self.network.customer], own)

    def slowest(self, lead_times: Array) -> Array:
        """For each stage, the longest lead time of its inlets, given the stages' own."""
        slowest = np.where(self.network.suppliers, 0, lead_times).astype(float)
        np.maximum.at(slowest, self.network.customer, self.on_arcs(lead_times))
        return slowest

    def lots(self, policies: Columns) -> Array:
        """The most by which each stage's order can differ from the demand since its last one."""
        span = np.nan_to_num(policies["order_up_to_level"] - policies["reorder_point"])
        packs = np.nan_to_num(self.stages["order_minimum"]) + np.nan_to_num(self.stages["order_multiple"])
        return np.asarray(policies["batch_size"] + span + packs)

    @cached_property
    def customers_wait(self) -> Array:
        """For how many periods demand can gather below each stage, waiting for reviews."""
        waits = np.nan_to_num(self.stages["review_period"] - 1)
        return self.network.from_below(waits, np.maximum, np.ones(len(self.network.row)))

    def span(self, history: Columns) -> tuple[int, int]:
        """The first and the last period to draw from, with the closed days that complete its last week."""
        first = int(history["period"].min())
        last = int(history["period"].max())
        if not len(self.past["stage"]):
            first = 0
        if self.is_daily:
            last += closed_days(history["period"], history["quantity"], first, last)
        return first, last

    def wrapped(self, past: Columns) -> Columns:
        """The past as a history from period 0. Of days, the last whole weeks stay, on their weekdays."""
        first, last = self.span(past)
        length = last - first + 1
        if self.is_daily and length >= WEEK:
            length -= length % WEEK
        is_kept = past["period"] > last - length
        period, stage = past["period"][is_kept] % length, past["stage"][is_kept]
        # A zero in the last period keeps the length.
        lacking = np.setdiff1d(stage, stage[period == length - 1])
        rows = {
            "period": np.concatenate([period, np.full(len(lacking), length - 1)]),
            "stage": np.concatenate([stage, lacking]),
            "quantity": np.concatenate([past["quantity"][is_kept], np.zeros(len(lacking))]),
        }
        return _sorted(rows, "period")

    def keyed(self, table: Columns, title: str = "key") -> Columns:
        """One of the other tables, with its stages by name."""
        return {title: self.stages["stage"][table["stage"]]} | {
            n: c for n, c in table.items() if n != "stage"
        }

    def rows_of(self, table: Columns) -> Array:
        """How many rows each stage has in one of the other tables."""
        return np.bincount(table["stage"], minlength=self.network.size)


def is_filled(cells: Array) -> Any:
    """Whether each cell is other than blank."""
    if cells.dtype == object:
        return cells != ""
    return ~np.isnan(cells)


def no_rows() -> Columns:
    """An empty history."""
    return {"period": np.zeros(0, np.int64), "stage": np.zeros(0, np.int64), "quantity": np.zeros(0)}


def _rows(table: Columns, of_stages: Array) -> Columns:
    is_kept = of_stages[table["stage"]]
    return {name: column[is_kept] for name, column in table.items()}


def _sorted(table: Columns, within_stage: str) -> Columns:
    order = np.lexsort((table[within_stage], table["stage"]))
    return {name: column[order] for name, column in table.items()}
