"""The model's params, and the checks that need both them and the scenario."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from disco_core import InputError

if TYPE_CHECKING:
    from disco_core.scenario import Scenario

MOST_SLOTS = 2**28  # 2 GiB of orders and goods on their way


class Params(BaseModel):
    """The defaults are in model.yml."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    allocation: Literal["fair-share", "priority"]
    record: bool
    service_level: float | None = Field(gt=0, lt=1)
    demand_distribution: Literal["gamma", "normal"]
    random_lead_times: bool
    holding_rate: float = Field(ge=0)
    stockout_rate: float = Field(ge=0)
    periods_per_year: float = Field(gt=0)


def check(scenario: "Scenario", params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
    """Refuses impossible params and a run too large for memory. Returns the warnings."""
    try:
        Params(**params)
    except ValidationError as error:
        raise InputError(
            *(
                f"The param {e['loc'][0]} is {e['input']!r}; {e['msg'].replace('Input', 'it')}."
                for e in error.errors()
            )
        ) from None

    table = scenario.tables["stages"]
    used = ("order_lead_time", "longest_lead_time", "longest_delivery", "inlets", "path_time", "flow_mean")
    stages = {name: np.array(table[name].to_pylist()) for name in used}
    sizes = ring_slots(stages, duration)[1].sum(axis=1)
    if sizes.sum() > MOST_SLOTS:
        raise InputError(
            f"The orders and goods on their way would take {sizes.sum() * 8 / 2**30:,.1f} GiB, the most at "
            f'stage "{table["key"][sizes.argmax()]}"; the limit is {MOST_SLOTS * 8 // 2**30} GiB. '
            "Shorten the lead times or the duration, or use longer periods."
        )

    warnings = []
    last = stages["path_time"].argmax()
    if warmup < (longest := stages["path_time"][last]):
        warnings.append(
            f"The warm-up of {warmup:g} is shorter than the longest lead-time path, {longest:g} periods to "
            f'stage "{table["key"][last]}". Pipelines start empty, so the metrics will be biased; '
            f"set warmup to {math.ceil(longest)} or more."
        )
    if params["service_level"] is not None and not table["order_up_to_level"].null_count:
        warnings.append("The param service_level has no effect: every stage has a policy of its own.")
    if not stages["flow_mean"].any():
        warnings.append('No stage has demand. Give one a demand_mean, or add the table "demand".')
    return [*warnings, *_missing_costs(table, params)]


def _missing_costs(stages: Any, params: Mapping[str, Any]) -> Iterator[str]:
    if np.any(stages["value"].to_pylist()):
        return
    if all(stages[name].null_count == len(stages) for name in ("holding_cost", "stockout_cost")):
        yield (
            "No stage has a holding_cost, a stockout_cost or an added_cost, so stock and shortages cost "
            "nothing in cost_per_period."
        )
    elif params["stockout_rate"]:
        yield "The param stockout_rate has no effect: it is a share of value, and no stage has an added_cost."


def ring_slots(stages: Any, duration: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each stage, the slots of its rings of orders, goods and deliveries, and the numbers in them.

    No ring is longer than the run: what is due after its end need only not arrive.
    """
    delays = np.column_stack(
        [stages["order_lead_time"], stages["longest_lead_time"], stages["longest_delivery"]]
    )
    slots = np.minimum(delays, np.ceil(duration)).astype(np.int64) + 1
    sizes = slots.copy()
    sizes[:, 1] *= stages["inlets"]
    return slots, sizes
