"""Reads a planner's tables and finds everything that is wrong with them."""

from difflib import get_close_matches
from graphlib import CycleError
from typing import Any

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from .advice import bottlenecks, unused_cells
from .kernels import Array
from .network import Network
from .tables import engine_tables
from .willems import from_willems

LONGEST_TIME = 100_000
LARGEST_AMOUNT = 1e15

POLICY_NUMBERS = {
    "base_stock": ("base_stock_level",),
    "sS": ("reorder_point", "order_up_to_level"),
    "rQ": ("reorder_point", "batch_size"),
}


def _number(name: str, low: float = 0, high: float = LARGEST_AMOUNT, default: float | None = None) -> Column:
    return Column(name, "number", required=False, default=default, minimum=low, maximum=high)


TABLES = {
    "stages": [
        Column("stage"),
        _number("lead_time", high=LONGEST_TIME),
        _number("lead_time_sd", high=LONGEST_TIME, default=0),
        Column("order_lead_time", "integer", required=False, default=0, minimum=0, maximum=LONGEST_TIME),
        Column("policy", required=False, choices=list(POLICY_NUMBERS)),
        _number("base_stock_level", low=-LARGEST_AMOUNT),
        _number("reorder_point", low=-LARGEST_AMOUNT),
        _number("order_up_to_level", low=-LARGEST_AMOUNT),
        _number("batch_size"),
        _number("service_level", high=1),
        _number("initial_inventory", low=-LARGEST_AMOUNT),
        _number("holding_cost"),
        _number("stockout_cost"),
        _number("added_cost", default=0),
        Column("demand_distribution", required=False, choices=["normal", "poisson", "gamma"]),
        _number("demand_mean"),
        _number("demand_sd"),
    ],
    "arcs": [Column("supplier"), Column("customer"), _number("quantity", default=1)],
    "demand": [
        Column("period", "integer", minimum=0),
        Column("stage"),
        Column("quantity", "number", minimum=0, maximum=LARGEST_AMOUNT),
    ],
    "lead_times": [
        Column("stage"),
        Column("lead_time", "number", minimum=0, maximum=LONGEST_TIME),
        Column("probability", "number", minimum=0, maximum=1),
    ],
}


def read_chain(source: Source) -> dict[str, Any]:
    """The scenario reader. A single table that is not `stages` is taken for one of Willems's chains."""
    if source.path.is_file() and len(source.names) == 1 and not source.has("stages"):
        source = from_willems(source, LONGEST_TIME)
    stages, arcs, demand, times = (_read(source, name) for name in TABLES)
    stages.require_unique("stage")
    if stages.is_whole and not len(stages):
        source.problems.append(f"{stages.place} has no rows; a chain needs at least one stage.")
    _check_policies(stages)
    demand_rows = _check_demand(stages, demand)
    time_rows = _check_lead_times(source, stages, times)
    idle = np.isnan(stages["demand_mean"]) & ~_named(stages, demand_rows)
    if len(stages) > 1 and not source.has("arcs"):
        stages.reject(idle, "stage", 'it has no demand, and there is no table "arcs" to give it customers')

    # From here on stages are numbered in key order, so that no sum depends on the order of the rows.
    by_key = np.argsort(stages["stage"], kind="stable")
    number = np.argsort(by_key)
    network = _connect(source, stages, arcs, number)
    source.raise_problems()
    assert network is not None
    if not idle.all() and (unused := stages["stage"][idle & (network.customers[number] == 0)]).size:
        source.warnings.append(
            f"{stages.place}: these stages have no demand and no customers, so nothing flows through them: "
            f"{', '.join(unused):.300}. Is an arc missing, or the wrong way round?"
        )
    if len(demand) and (first := demand["period"].min()):
        source.warnings.append(
            f"{demand.place} starts at period {first}. Periods count from 0, and those without a row have "
            "no demand, each time that the history repeats."
        )
    tables = engine_tables(
        network,
        {name: stages[name][by_key] for name in stages.columns},
        {"stage": number[demand_rows], "period": demand["period"], "quantity": demand["quantity"]},
        {"stage": number[time_rows], "lead_time": times["lead_time"], "probability": times["probability"]},
    )
    source.warnings += [*unused_cells(stages), *bottlenecks(stages, tables["stages"]["flow_mean"][number])]
    return tables


def _read(source: Source, name: str) -> Sheet:
    if name == "stages" or source.has(name):
        return source.read(name, TABLES[name])
    for other in source.names:
        if get_close_matches(other.lower(), TABLES, n=1) == [name] and len(other) <= len(name) + 1:
            source.problems.append(f'{source.path}: the table "{other}" is not known. Did you mean "{name}"?')
    return Source(source.path, {name: {column.name: [] for column in TABLES[name]}}).read(name, TABLES[name])


def _check_policies(stages: Sheet) -> None:
    policy = stages["policy"]
    for name, numbers in POLICY_NUMBERS.items():
        for column in numbers:
            stages.reject((policy == name) & np.isnan(stages[column]), column, f"the policy {name} needs it")
    for column in ("reorder_point", "order_up_to_level"):
        stages.reject(
            (policy == "") & ~np.isnan(stages[column]), "policy", f"{column} needs the policy sS or rQ"
        )
    inverted = (policy == "sS") & (stages["order_up_to_level"] < stages["reorder_point"])
    stages.reject(inverted, "order_up_to_level", "it cannot be below reorder_point")
    stages.reject((policy == "rQ") & (stages["batch_size"] == 0), "batch_size", "it must be above 0")
    stages.reject(np.isin(stages["service_level"], (0, 1)), "service_level", "it must be above 0 and below 1")


def _check_demand(stages: Sheet, demand: Sheet) -> Array:
    """Returns the stage's row for each row of the history."""
    rows = demand.lookup("stage", stages, "stage")
    demand.require_unique("period", "stage")
    distribution, mean, sd = stages["demand_distribution"], stages["demand_mean"], stages["demand_sd"]
    stages.reject(np.isnan(mean) & ((distribution != "") | (sd > 0)), "demand_mean", "random demand needs it")
    needs_sd = (distribution == "normal") | (distribution == "gamma")
    stages.reject(needs_sd & np.isnan(sd), "demand_sd", "normal and gamma demand need it")
    stages.reject(
        _named(stages, rows) & (mean > 0),
        "demand_mean",
        f"the stage also has rows in {demand.place}. Keep one",
    )
    return rows


def _check_lead_times(source: Source, stages: Sheet, times: Sheet) -> Array:
    """Returns the stage's row for each row of the table of lead times."""
    rows = times.lookup("stage", stages, "stage")
    listed, mean, sd = _named(stages, rows), stages["lead_time"], stages["lead_time_sd"]
    if "lead_time" in stages:
        stages.reject(np.isnan(mean) & ~listed, "lead_time", "it needs a number of periods, such as 0 or 14")
    elif not listed.all():
        source.problems.append(f'{stages.place}: the column "lead_time" is missing.')
    for column, given in (("lead_time", ~np.isnan(mean)), ("lead_time_sd", sd > 0)):
        stages.reject(listed & given, column, f"the stage also has rows in {times.place}. Keep one")
    stages.reject((mean == 0) & (sd > 0), "lead_time_sd", "a lead time with a mean of 0 cannot vary")
    total = np.bincount(rows + 1, times["probability"])[rows + 1]
    times.reject(
        (rows >= 0) & (np.abs(total - 1) > 0.002),
        "probability",
        lambda row: f"those of its stage add up to {total[row]:g}, not to 1",
    )
    return rows


def _connect(source: Source, stages: Sheet, arcs: Sheet, number: Array) -> Network | None:
    supplier, customer = (arcs.lookup(end, stages, "stage") for end in ("supplier", "customer"))
    arcs.require_unique("supplier", "customer")
    arcs.reject(arcs["quantity"] == 0, "quantity", "it must be above 0")
    known = (supplier >= 0) & (customer >= 0)
    try:
        return Network(len(stages), number[supplier[known]], number[customer[known]], arcs["quantity"][known])
    except CycleError as error:
        cycle = np.argsort(number)[error.args[1][::-1]]
        row = np.flatnonzero((supplier == cycle[0]) & (customer == cycle[1]))[0]
        names = " → ".join(stages["stage"][cycle])
        source.problems.append(
            f"{arcs.where(row)}: the arcs form a cycle, {names:.1000}. Remove one of them."
        )
        return None


def _named(stages: Sheet, rows: Array) -> Array:
    return np.isin(np.arange(len(stages)), rows)
