"""A derived level delivers its target: no less, and little more."""

import itertools

import numpy as np
import pandas as pd
import pytest

from disco_core.experiment import run_experiment
from tests.support.chains import by_stage, metrics, read, write_tables
from tests.support.services import ROOT, SHARED, shared

DEMANDS = [{"demand_sd": 0.1}, {"demand_sd": 1, "demand_distribution": "normal"}, {"demand_sd": 3}, {}]
CHAINS = sorted(path.stem for path in SHARED.glob("willems/*.csv")) or ["01"]


def gaps(scenario, span):
    """By stage with outside demand: its fill rate less its target, and whether it is a stocked end."""
    stages = scenario.tables["stages"].to_pandas().set_index("key")
    filled = pd.Series(by_stage(metrics(scenario, 500 + span, warmup=500)["fill_rate"]))
    stages = stages.loc[filled.index]
    return filled - stages.service_level.fillna(0.95), (stages.outlets == 0) & (stages.lead_time > 0)


@pytest.mark.parametrize(
    "kinds",
    [
        [
            {"lead_time": time, "lead_time_sd": time * share}
            for time in (1, 2.5, 6)
            for share in (0, 0.1, 0.6)
        ],
        [
            {"unmet_demand": "lost"},
            {"order_multiple": 12},
            {"order_minimum": 20, "review_period": 3},
            {"shelf_life": 4, "unmet_demand": "lost"},
            {"review_period": 7},
        ],
    ],
)
def test_smooth_lumpy_and_whole_demand_all_end_within_two_points_above(kinds, tmp_path):
    stages = [
        {"stage": f"s{number}", "lead_time": 3, "demand_mean": 3, "service_level": target} | kind | demand
        for number, (kind, demand, target) in enumerate(itertools.product(kinds, DEMANDS, (0.8, 0.95)))
    ]
    found, _ = gaps(read(write_tables(tmp_path, stages=stages)), 30_000)
    assert found.between(-0.007, 0.02).all(), found.describe()


def test_the_demo_gives_no_warning(tmp_path):
    assert run_experiment(ROOT / "examples/bikes", home=tmp_path, backend="inline", workers=1).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_no_stage_of_a_real_chain_is_far_below_its_target(name):
    scenario = read(shared(f"willems/{name}.csv"))
    span = int(np.clip(5e7 / len(scenario.tables["stages"]), 25_000, 60_000))
    found, holds_stock = gaps(scenario, span)
    assert found.min() > -0.02
    assert not holds_stock.any() or -0.005 < found[holds_stock].median() < 0.01
