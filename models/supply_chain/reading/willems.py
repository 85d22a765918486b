"""The files of Willems, "Real-World Multiechelon Supply Chains Used for Inventory Optimization" (2008)."""

import re
from typing import NamedTuple

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from ..arrays import Array
from .columns import LONGEST_TIME


class Titles(NamedTuple):
    """What a kind of file calls the columns. In `value` and `chance`, {} stands for a number."""

    supplier: str
    customer: str
    name: str
    cost: str
    time: str
    time_sd: str
    demand: str
    demand_sd: str
    service: str
    value: str
    chance: str

    def listed(self, title: str) -> list[str]:
        return [title.format(k) for k in range(1, 21)]

    @property
    def arc_columns(self) -> list[Column]:
        return [Column(self.supplier, required=False), Column(self.customer, required=False)]

    @property
    def stage_columns(self) -> list[Column]:
        numbers = (
            (None, [self.cost, self.demand, self.demand_sd]),
            (1, [self.service, *self.listed(self.chance)]),
            (LONGEST_TIME, [self.time, self.time_sd, *self.listed(self.value)]),
        )
        return [
            Column(self.name, required=False),
            *(Column(name, "number", False, 0, (), 0, most) for most, names in numbers for name in names),
        ]


CSV = Titles(
    "/arcs/arc/@from",
    "/arcs/arc/@to",
    *(
        f"/stages/stage/@{name}"
        for name in (
            *("stageName", "stageCost", "stageTime", "stDevStageTime", "avgDemand", "stDevDemand"),
            *("serviceLevel", "StageTime_{}_v", "StageTime_{}_p"),
        )
    ),
)
WORKBOOK = Titles(
    *("sourceStage", "destinationStage", "Stage Name", "stageCost", "stageTime", "stdDev stageTime"),
    *("avgDemand", "stdDevDemand", "serviceLevel", "stageTime_{}", "stageTime_%_{}"),
)


def from_willems(source: Source) -> Source | None:
    """The chain in the model's own tables; None if the source is not one of Willems's.

    A single table that is not `stages` is taken for one. Rows are checked here, where they have the file's
    numbers.
    """
    if source.has("stages"):
        return None
    if "SD" in map(str.upper, source.names):
        titles = WORKBOOK
        stages, arcs = source.read("SD", titles.stage_columns), source.read("LL", titles.arc_columns)
    elif chains := [name[:-3] for name in source.names if re.fullmatch(r".+_SD", name)]:
        source.problems.append(
            f"{source.path} holds the chains {', '.join(chains):.300}. Name one, as in "
            f"{source.path.name}#{chains[0]}."
        )
        source.raise_problems()
    elif source.path.is_file() and len(source.names) == 1:
        titles = CSV
        stages = arcs = source.read(source.names[0], titles.arc_columns + titles.stage_columns)
    else:
        return None
    source.warnings.clear()  # These files have many columns that are known not to matter.
    needed = {titles.supplier: arcs, titles.customer: arcs} | dict.fromkeys(
        (titles.name, titles.time, titles.demand), stages
    )
    if missing := [name for name, sheet in needed.items() if name not in sheet]:
        source.problems.append(
            f'{source.path} is neither a table "stages" nor a Willems chain: it lacks "{missing[0]}". '
            "Name the folder or the workbook that holds the tables."
        )
        source.raise_problems()
    stages = stages.filter(stages[titles.name] != "")
    arcs = arcs.filter((arcs[titles.supplier] != "") | (arcs[titles.customer] != ""))
    stages.require_unique(titles.name)
    arcs.require_unique(titles.supplier, titles.customer)
    for end in (titles.supplier, titles.customer):
        arcs.reject(arcs[end] == "", end, "an arc needs both its ends")
        arcs.lookup(end, stages, titles.name)
    source.raise_problems()
    return source.converted(_tables(titles, stages, arcs))


def _tables(titles: Titles, stages: Sheet, arcs: Sheet) -> dict[str, object]:
    listed, lead_times = _distributions(titles, stages)
    time, demand, service = stages[titles.time], stages[titles.demand], stages[titles.service]
    return {
        "stages": {
            "stage": stages[titles.name],
            "lead_time": np.where(listed, np.nan, time),
            "lead_time_sd": np.where(~listed & (time > 0), stages[titles.time_sd], 0),
            "added_cost": stages[titles.cost],
            "demand_mean": np.where(demand > 0, demand, np.nan),
            "demand_sd": np.where(demand > 0, stages[titles.demand_sd], np.nan),
            "service_level": np.where(service > 0, np.minimum(service, 0.9999), np.nan),
        },
        "arcs": {"supplier": arcs[titles.supplier].tolist(), "customer": arcs[titles.customer].tolist()},
        "lead_times": lead_times,
    }


def _distributions(titles: Titles, stages: Sheet) -> tuple[Array, dict[str, object]]:
    """The stages with a usable list of times, and those lists.

    A list that contradicts stageTime, as one in chain 8 does, is dropped: the mean is the one to keep.
    """
    values, chances = (
        np.column_stack([stages[name] for name in titles.listed(title)])
        for title in (titles.value, titles.chance)
    )
    listed = np.isclose(chances.sum(axis=1), 1, atol=1e-3) & np.isclose(
        (values * chances).sum(axis=1), stages[titles.time], rtol=1e-3
    )
    used = listed[:, None] & (chances > 0)
    names = stages[titles.name][np.nonzero(used)[0]].tolist()
    return listed, {"stage": names, "lead_time": values[used], "probability": chances[used]}
