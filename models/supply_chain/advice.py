"""Warnings about tables that are valid, but are unlikely to say what their author meant."""

from collections.abc import Iterator

import numpy as np

from disco_core.scenario import Sheet

from .kernels import Array


def unused_cells(stages: Sheet) -> Iterator[str]:
    """A warning for each column with cells that the rest of their row leaves without effect."""
    policy = stages["policy"]
    for column, is_used, why in (
        ("batch_size", policy == "rQ", "only the policy rQ uses it. For a pack size, use order_multiple"),
        ("base_stock_level", ~np.isin(policy, ("sS", "rQ")), "the policies sS and rQ do not use it"),
        ("reorder_point", np.isin(policy, ("sS", "rQ")), "only the policies sS and rQ use it"),
        ("order_up_to_level", policy == "sS", "only the policy sS uses it"),
        ("demand_sd", stages["demand_distribution"] != "poisson", "the mean of Poisson demand sets it"),
    ):
        if (rows := np.flatnonzero((np.abs(stages[column]) > 0) & ~is_used)).size:
            yield f"{_where(stages, rows)}: {column} has no effect; {why}."


def bottlenecks(stages: Sheet, flow: Array) -> Iterator[str]:
    """A warning if stages can never keep up with `flow`, their mean demand a period."""
    most = np.where(stages["policy"] == "rQ", stages["batch_size"], np.inf)
    if (rows := np.flatnonzero(most < flow * (1 - 1e-9))).size:
        row = rows[0]
        yield (
            f'{_where(stages, rows)}: batch_size lets "{stages["stage"][row]}" supply {most[row]:g} a period '
            f"at most, against a mean demand of {flow[row]:g}. Its backorders grow for as long as the run "
            "lasts. rQ orders one batch at a time; for several, use base_stock with order_multiple."
        )


def _where(sheet: Sheet, rows: Array) -> str:
    return sheet.where(rows[0]) + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")
