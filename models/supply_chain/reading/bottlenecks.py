"""The limits that keep stages from ever catching up with their mean demand."""

import numpy as np

from disco_core.scenario import Sheet

from ..arrays import Array
from ..chain import Chain, Columns
from ..rules import whole_packs
from .advice import place_of
from .columns import cells

_ONE_BATCH = " rQ orders one batch at a time; for several, use base_stock with order_multiple."


class Bottlenecks:
    """A warning for each kind of limit; and by row of `stages`, whether backorders surely grow without end.

    `number` has each row's place in the chain, and `made` is the engine's table of stages.
    """

    def __init__(self, chain: Chain, stages: Sheet, number: Array, made: Columns) -> None:
        network = chain.network
        flow = network.upstream(made["outside_mean"], np.add, chain.usual_use)[number]
        # Demand that can be lost, or can turn to another supplier, need not pile up.
        waiting = made["outside_mean"] * (chain.stages["unmet_demand"] != "lost")
        has_choice = np.isin(chain.sourcing, ("backup", "dual_index"))[network.customer]
        sure_flow = network.upstream(waiting, np.add, chain.usual_use * ~has_choice)[number]
        is_random = network.upstream(made["demand_sd"], np.add, chain.usual_use)[number] > 0
        is_lost = stages["unmet_demand"] == "lost"
        margin = np.where(is_random & ~is_lost, 1e-9, -1e-9)  # With nothing to spare, chance builds up too.

        self.warnings: list[str] = []
        self.falls_behind = np.zeros(len(stages), bool)
        for column, most in _limits(stages).items():
            self.falls_behind |= most < sure_flow * (1 + margin)
            rows = np.flatnonzero(most < flow * (1 + margin))
            if not rows.size:
                continue
            row = rows[0]
            warning = (
                f'{place_of(stages, rows)}: {column} lets "{stages["stage"][row]}" supply {most[row]:g} '
                f"a period at most, against a mean demand of {flow[row]:g}."
            )
            if is_lost[row]:
                warning += " It loses the rest."
            if column == "batch_size":
                warning += _ONE_BATCH
            self.warnings.append(warning)


def _limits(stages: Sheet) -> Columns:
    """By the column that sets it, the most that each stage can supply in a period."""
    review = np.nan_to_num(stages["review_period"], nan=1)
    multiple = np.nan_to_num(stages["order_multiple"])
    batch = np.maximum(stages["batch_size"], np.nan_to_num(stages["order_minimum"]))
    batch = np.where(multiple > 0, -whole_packs(-batch, multiple), batch)
    return {
        "batch_size": np.where(stages["policy"] == "rQ", batch, np.inf) / review,
        "order_capacity": whole_packs(cells(stages, "order_capacity"), multiple) / review,
        "production_capacity": stages["production_capacity"],
    }
