"""The whole chain at once, as a search needs it. A node sees only its own rows."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from disco_core.scenario import Scenario

from ..arrays import Array
from ..levels.deriving import order_up_to_levels
from ..network import Network
from ..params import Params, has_rules

LEAST_SPREAD = 0.05  # Of a period's flow, so that a chain with nothing random has a scale too.
_MOVING_RULES = (
    *(
        "shelf_life",
        "review_period",
        "order_minimum",
        "order_multiple",
        "order_capacity",
        "production_capacity",
    ),
    *("initial_shipments", "initial_orders", "periods_of_cover", "is_echelon", "is_disrupted"),
    *("has_open_orders", "forecast_rows"),
)


class Stock:
    """Stages are in the order of their keys. It reads like a node's `data`, for all the stages."""

    def __init__(self, scenario: Scenario, params: Mapping[str, Any]) -> None:
        self.params = Params(**params)
        self._tables = {
            name: {title: np.array(table[title].to_numpy()) for title in table.column_names}
            for name, table in scenario.tables.items()
            if name in ("stages", "arcs", "demand", "lead_times", "past")
        }
        self.arcs = arcs = self._tables["arcs"]
        supplier, customer = (arcs[end].astype(np.int64) for end in ("supplier", "customer"))
        self.network = Network(len(self), supplier, customer, arcs["quantity"])
        self.numbers = {key: number for number, key in enumerate(self["key"].tolist())}
        self.sells = self["demand_distribution"] != "none"
        self.is_plain = not has_rules(self)

    def __len__(self) -> int:
        return len(self["key"])

    def __contains__(self, title: str) -> bool:
        return title in self._tables["stages"]

    def __getitem__(self, title: str) -> Array:
        return self._tables["stages"][title]

    def inbound(self, _: str) -> dict[str, Array]:
        return self.arcs

    def table(self, name: str) -> dict[str, Array]:
        return self._tables[name]

    def cell(self, path: str) -> tuple[int | None, str]:
        """The stage that a path names, if any, and its column in small letters with nothing between."""
        table, _, rest = path.partition(".")
        row, _, title = rest.rpartition(".")
        number = self.numbers.get(row) if table.lower() == "stages" else None
        return number, re.sub(r"[\W_]", "", title).lower()

    def history(self, stage: int, periods: int) -> Array:
        """The stage's history, repeated whole for about so many periods. It is empty if there is none."""
        count, rows = self["history_rows"], self.table("demand")
        if not count[stage]:
            return np.zeros(0)
        own = slice(count[:stage].sum(), count[: stage + 1].sum())
        demand = np.zeros(self["history_periods"][stage])
        demand[rows["period"][own]] = rows["quantity"][own]
        return np.tile(demand, max(periods // len(demand), 1))

    @cached_property
    def flows_plainly(self) -> bool:
        """Whether goods move by the plain rules, but for lost sales. Prices and further costs move none."""
        if self.is_plain:
            return True
        has_choice = (self["sourcing"] != "assembly").any()
        return not (has_choice or "lead_time" in self.arcs or any(name in self for name in _MOVING_RULES))

    @cached_property
    def levels(self) -> Array:
        """As given, or else derived."""
        return order_up_to_levels(self, self.arcs, self.table, self.params)

    @cached_property
    def variance(self) -> Array:
        """Of a period's flow through each stage."""
        past = self.table("demand")
        stage = np.repeat(np.arange(len(self)), self["history_rows"])
        mean, square = (
            np.bincount(stage, past["quantity"] ** power, len(self)) / self["history_periods"]
            for power in (1, 2)
        )
        own = np.where(self["history_rows"], np.maximum(square - mean**2, 0), self["demand_sd"] ** 2)
        return self.network.variance(own * self.sells, self.network.quantity)

    def spread(self, periods: Array) -> Array:
        """About the deviation of what each stage has on order, if that takes so many periods."""
        flow, crossing = self["flow_mean"], np.sqrt(self["lead_time_variance"] / 3)
        variance = self.variance * np.maximum(periods, 1) + flow**2 * crossing
        return np.asarray(np.maximum(np.sqrt(variance), LEAST_SPREAD * flow))

    @cached_property
    def is_whole(self) -> Array:
        """Whether all that flows through a stage comes in whole units."""
        stage = np.repeat(np.arange(len(self)), self["history_rows"])
        in_parts = np.bincount(stage, self.table("demand")["quantity"] % 1, len(self)) > 0
        in_parts |= ~np.isin(self["demand_distribution"], ["none", "poisson", "history", "resampled"])
        network = self.network
        in_parts |= np.bincount(network.supplier, network.quantity % 1, len(self)) > 0
        return np.asarray(network.upstream(in_parts, np.maximum, np.ones(len(network.row))) == 0)
