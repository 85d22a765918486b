"""The files of Willems, "Real-World Multiechelon Supply Chains Used for Inventory Optimization" (2008)."""

import numpy as np

from disco_core.scenario import Column, Sheet, Source

from .kernels import Array

FROM, TO = "/arcs/arc/@from", "/arcs/arc/@to"
NAME, COST, TIME, TIME_SD, DEMAND, DEMAND_SD, SERVICE = (
    f"/stages/stage/@{name}"
    for name in (
        "stageName",
        "stageCost",
        "stageTime",
        "stDevStageTime",
        "avgDemand",
        "stDevDemand",
        "serviceLevel",
    )
)
VALUES, CHANCES = ([f"/stages/stage/@StageTime_{k}_{part}" for k in range(1, 21)] for part in "vp")


def from_willems(source: Source, longest_time: float) -> Source:
    """The chain in the model's own tables. Rows are checked here, where they have the file's numbers."""
    columns = [Column(name, required=False) for name in (FROM, TO, NAME)]
    columns += [Column(name, "number", False, 0, minimum=0) for name in (COST, DEMAND, DEMAND_SD)]
    columns += [Column(name, "number", False, 0, minimum=0, maximum=1) for name in (SERVICE, *CHANCES)]
    columns += [
        Column(name, "number", False, 0, minimum=0, maximum=longest_time) for name in (TIME, TIME_SD, *VALUES)
    ]
    sheet = source.read(source.names[0], columns)
    source.warnings.clear()  # These files have many columns that are known not to matter.
    if missing := [name for name in (FROM, TO, NAME, TIME, DEMAND) if name not in sheet]:
        source.problems.append(
            f'{source.path} is neither a table "stages" nor a Willems chain: it lacks "{missing[0]}". '
            "Name the folder or the workbook that holds the tables."
        )
        source.raise_problems()
    stages, arcs = sheet.filter(sheet[NAME] != ""), sheet.filter((sheet[FROM] != "") | (sheet[TO] != ""))
    stages.require_unique(NAME)
    arcs.require_unique(FROM, TO)
    for end in (FROM, TO):
        arcs.reject(arcs[end] == "", end, "an arc needs both its ends")
        arcs.lookup(end, stages, NAME)
    source.raise_problems()

    listed, lead_times = _distributions(stages)
    sells, varies = stages[DEMAND] > 0, ~listed & (stages[TIME] > 0)
    tables = {
        "stages": {
            "stage": stages[NAME],
            "lead_time": np.where(listed, np.nan, stages[TIME]),
            "lead_time_sd": np.where(varies, stages[TIME_SD], 0),
            "added_cost": stages[COST],
            "demand_mean": np.where(sells, stages[DEMAND], np.nan),
            "demand_sd": np.where(sells, stages[DEMAND_SD], np.nan),
            "service_level": np.where(stages[SERVICE] > 0, np.minimum(stages[SERVICE], 0.9999), np.nan),
        },
        "arcs": {"supplier": arcs[FROM].tolist(), "customer": arcs[TO].tolist()},
        "lead_times": lead_times,
    }
    return source.converted(tables)


def _distributions(stages: Sheet) -> tuple[Array, dict[str, object]]:
    """The stages with a usable list of times, and those lists.

    A list that contradicts stageTime, as one in chain 8 does, is dropped: the mean is the one to keep.
    """
    values, chances = (np.column_stack([stages[name] for name in names]) for names in (VALUES, CHANCES))
    listed = np.isclose(chances.sum(axis=1), 1, atol=1e-3) & np.isclose(
        (values * chances).sum(axis=1), stages[TIME], rtol=1e-3
    )
    used = listed[:, None] & (chances > 0)
    names = stages[NAME][np.nonzero(used)[0]].tolist()
    return listed, {"stage": names, "lead_time": values[used], "probability": chances[used]}
