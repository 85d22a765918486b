"""The supply chain's long-run behaviour, against exact values and real chains."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.chains import by_stage, metrics, periods, write_tables
from tests.support.services import ROOT, SHARED, shared

QUICK_CHAINS = ("01", "08", "12")
CHAINS = [
    pytest.param(name, marks=() if name in QUICK_CHAINS else pytest.mark.slow)
    for name in sorted({*QUICK_CHAINS, *(path.stem for path in SHARED.glob("willems/*.csv"))})
]
EXACT_CASES = sorted(path.name for path in SHARED.glob("inventory-more/exact/*")) or ["any"]


def copies(count, **stage):
    """Independent stages in one scenario, which give many samples in a short run."""
    return [{"stage": f"s{number}"} | stage for number in range(count)]


@pytest.mark.parametrize(
    ("demand", "lead_times", "holding_costs", "stockout_cost", "levels", "exact"),
    [
        (("normal", 5, 1), [1, 1, 2], [7, 4, 2], 37.12, [6.49, 5.53, 10.69], 47.660),
        (("poisson", 4, None), [1, 1, 1, 1], [1, 0.75, 0.5, 0.25], 9, [8, 5, 5, 4], 12.688),
        (("poisson", 4, None), [1, 1, 1, 1], [5.5, 5.25, 2.75, 0.25], 9, [9, 1, 3, 6], 53.008),
        (("poisson", 5, None), [3], [1], 9, [20], 7.123),
    ],
)
def test_serial_systems_cost_what_convolution_says(
    demand, lead_times, holding_costs, stockout_cost, levels, exact, tmp_path
):
    shop = dict(zip(("demand_distribution", "demand_mean", "demand_sd"), demand, strict=True))
    stages, arcs = [], []
    for line in range(400):
        for tier, (time, cost, level) in enumerate(zip(lead_times, holding_costs, levels, strict=True)):
            stages.append(
                {
                    "stage": f"{line}/{tier}",
                    "lead_time": time,
                    "holding_cost": cost,
                    "base_stock_level": level,
                }
            )
            if tier:
                arcs.append({"supplier": f"{line}/{tier}", "customer": f"{line}/{tier - 1}"})
            else:
                stages[-1] |= shop | {"stockout_cost": stockout_cost}
    cost = metrics(write_tables(tmp_path, stages=stages, arcs=arcs), 5020, warmup=20)["cost_per_period"]
    lines = np.bincount([int(key.split("/")[0]) for key in cost.keys], cost.values)
    assert abs(lines.mean() - exact) < 3.5 * stats.sem(lines) < 0.005 * exact


@pytest.mark.parametrize(
    ("columns", "distribution"),
    [
        ({"demand_distribution": "gamma", "demand_mean": 3, "demand_sd": 6}, stats.gamma(0.25, scale=12)),
        ({"demand_mean": 3, "demand_sd": 6}, stats.gamma(0.25, scale=12)),
        ({"demand_distribution": "normal", "demand_mean": 12, "demand_sd": 6}, stats.norm(12, 6)),
        ({"demand_mean": 3}, stats.poisson(3)),
    ],
)
def test_demand_follows_its_distribution(columns, distribution, tmp_path):
    write_tables(tmp_path, stages=copies(200, lead_time=1, base_stock_level=0, **columns))
    drawn = periods(tmp_path, 200).order_quantity
    assert drawn.min() >= 0
    for x in (0.5, 2, 4, 12):
        assert (drawn <= x).mean() == pytest.approx(distribution.cdf(x), abs=0.01)


@pytest.mark.parametrize(
    ("columns", "listed", "mean"),
    [
        ({"lead_time": 2.3}, {}, 2.3),
        ({"lead_time": 0.25}, {}, 0.25),
        ({"lead_time": 4, "lead_time_sd": 6}, {}, 4),
        ({}, {1: 0.7, 10.5: 0.3}, 3.85),
    ],
)
def test_random_lead_times_keep_their_mean_at_both_ends_of_an_arc(columns, listed, mean, tmp_path):
    shops = copies(200, base_stock_level=0, demand_mean=1, demand_sd=0, **columns)
    write_tables(
        tmp_path,
        stages=[{"stage": "plant", "lead_time": 0, "base_stock_level": 0, "holding_cost": 1}, *shops],
        arcs=[{"supplier": "plant", "customer": shop["stage"]} for shop in shops],
        lead_times=[
            {"stage": shop["stage"], "lead_time": time, "probability": chance}
            for shop in shops
            for time, chance in listed.items()
        ],
    )
    found = metrics(tmp_path, 1200, warmup=200)
    # By Little's law, a flow of one a period keeps as many on their way as the mean lead time.
    assert found["backorders"].value / 200 == pytest.approx(mean, rel=0.015)
    assert by_stage(found["cost_per_period"])["plant"] == pytest.approx(found["backorders"].value)


def test_shipments_overtake_unless_lead_times_are_fixed(tmp_path):
    write_tables(
        tmp_path,
        stages="stage,base_stock_level,demand_mean,demand_sd\nshop,0,1,0\n",
        lead_times="stage,lead_time,probability\nshop,1,0.5\nshop,9,0.5\n",
    )
    # Independent times leave 1 + Binomial(8, 1/2) on their way. In sequence there would be about 8.
    on_their_way = -periods(tmp_path, 4000).inventory_level[10:]
    assert (on_their_way.mean(), on_their_way.var()) == pytest.approx((5, 2), rel=0.15)
    assert set(periods(tmp_path, 30, random_lead_times=False).inventory_level[10:]) == {-5}


def test_a_stage_draws_the_same_in_any_variant_and_beside_any_stages(tmp_path):
    def orders(count, **params):
        write_tables(tmp_path, stages=copies(count, lead_time=2.5, demand_mean=4, demand_sd=3))
        return periods(tmp_path, 20, **params).order_quantity.xs("s7", level="stage").tolist()

    assert orders(8, service_level=0.8) == pytest.approx(orders(1100, service_level=0.99))


@pytest.mark.parametrize("target", [0.8, 0.95])
@pytest.mark.parametrize(
    "columns",
    [
        {"lead_time": 5, "demand_mean": 10, "demand_sd": 12},
        {"lead_time": 3, "order_lead_time": 2, "demand_mean": 1, "demand_sd": 8},
        {"lead_time": 0.5, "demand_mean": 1, "demand_sd": 5},
        {"lead_time": 12, "lead_time_sd": 6, "demand_mean": 10, "demand_sd": 15},
    ],
)
def test_a_derived_level_meets_its_fill_rate_without_waste(columns, target, tmp_path):
    write_tables(tmp_path, stages=copies(400, **columns))
    fill_rate = metrics(tmp_path, 3100, warmup=100, service_level=target)["fill_rate"].value
    assert fill_rate == pytest.approx(target, abs=0.025)


def test_a_level_counts_every_path_to_the_demand(tmp_path):
    write_tables(
        tmp_path,
        stages="stage,lead_time,demand_mean,demand_sd\npart,4,,\nleft,0,,\nright,0,,\nkit,0,10,2\n",
        arcs="supplier,customer,quantity\npart,left,1\npart,right,2\nleft,kit,1\nright,kit,1\n",
    )
    opening = periods(tmp_path, 1, service_level=0.9).loc[0, "part"]
    # Three parts a kit: over four periods, a mean of 120 and a variance of 144.
    # The kit passes on a quarter of its 10%, which its two suppliers share.
    assert opening.inventory_level + opening.order_quantity == pytest.approx(
        stats.gamma(100, scale=1.2).ppf(1 - 0.0125)
    )


def test_the_example_meets_each_of_its_service_levels_at_a_rising_cost():
    costs = []
    for target in (0.9, 0.95, 0.99):
        found = metrics(ROOT / "examples" / "bikes" / "scenario", 2500, warmup=90, service_level=target)
        assert found["fill_rate"].value > target - 0.02
        costs.append(found["cost_per_period"].value)
    assert costs == sorted(costs)


@pytest.mark.parametrize("name", CHAINS)
def test_willems_chains_keep_their_demand_and_meet_their_targets(name):
    path = shared(f"willems/{name}.csv")
    sinks = (
        pd.read_csv(path, skiprows=1)
        .rename(columns=lambda title: title.split("@")[-1])
        .query("avgDemand > 0")
    )
    span = 8000 if name in QUICK_CHAINS else 16_000
    found = metrics(path, 1000 + span, warmup=1000)

    demand = sinks.stageName.map(by_stage(found["demand_per_period"]))
    error = np.sqrt((sinks.stDevDemand**2).sum() / span)
    assert found["demand_per_period"].value == pytest.approx(sinks.avgDemand.sum(), abs=4 * error)
    assert (abs(demand - sinks.avgDemand) <= 7 * sinks.stDevDemand / span**0.5 + 1e-6).all()
    assert found["fill_rate"].value > np.average(sinks.serviceLevel, weights=sinks.avgDemand) - 0.03


def side_by_side(folder, count):
    """Many copies of a scenario's chain, in one."""
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    names = ["stage", "supplier", "customer"]
    return {
        name: pd.concat(
            table.assign(**{c: f"{n}/" + table[c] for c in names if c in table}) for n in range(count)
        )
        for name, table in tables.items()
    }


@pytest.mark.parametrize("name", EXACT_CASES)
def test_each_rule_gives_its_exact_long_run_values(name, tmp_path):
    folder = shared(f"inventory-more/exact/{name}")
    case = json.loads((folder / "expected.json").read_text())
    span = math.ceil((case["duration"] - case["warmup"]) * case["replications"] / 100 / 210) * 210
    found = metrics(write_tables(tmp_path, **side_by_side(folder, 400)), 210 + span, warmup=210)
    for metric, exact in case["metrics"].items():
        chain = [int(key.split("/")[0]) for key in found[metric].keys]
        values = np.bincount(chain, found[metric].values)
        assert abs(values.mean() - exact) < 3.5 * stats.sem(values) + 1e-6 < 0.012 * exact


def test_a_random_disruption_is_a_chain_of_two_states(tmp_path):
    shops = copies(400, lead_time=1, base_stock_level=0, demand_mean=1, demand_sd=0)
    pauses = [
        {"stage": shop["stage"], "kind": "order_pause", "mean_gap": 5, "mean_duration": 2} for shop in shops
    ]
    is_on = (
        periods(write_tables(tmp_path, stages=shops, disruptions=pauses), 100).order_quantity == 0
    ).unstack()
    before, after = is_on.to_numpy()[:-1], is_on.to_numpy()[1:]
    assert after[~before].mean() == pytest.approx(1 / 5, abs=0.01)
    assert (~after[before]).mean() == pytest.approx(1 / 2, abs=0.02)
    assert is_on.loc[0].mean() == pytest.approx(1 / 5, abs=0.06)


def test_the_bullwhip_of_a_moving_average_is_that_of_chen_and_others(tmp_path):
    shop = {"lead_time": 2, "demand_distribution": "normal", "demand_mean": 100, "demand_sd": 5}
    write_tables(tmp_path, stages=copies(200, periods_of_cover=3, forecast_window=5, **shop))
    found = metrics(tmp_path, 1020, warmup=20, bullwhip=True)["bullwhip"]
    assert found.value == pytest.approx(1 + 2 * 3 / 5 + 2 * (3 / 5) ** 2, rel=0.01)


def test_a_rule_that_changes_nothing_keeps_the_random_numbers(tmp_path):
    shops = copies(5, lead_time=3, lead_time_sd=2, demand_mean=4, demand_sd=3, base_stock_level=15)
    plain = periods(write_tables(tmp_path, stages=shops), 50).inventory_level
    write_tables(tmp_path, stages=[shop | {"production_capacity": 1e9} for shop in shops])
    assert periods(tmp_path, 50).inventory_level.tolist() == pytest.approx(plain.tolist())


@pytest.mark.parametrize(
    ("shop", "arcs"),
    [
        ({"review_period": 7}, [{}]),
        ({"review_period": 4, "lead_time": 8, "lead_time_sd": 3}, [{}]),
        ({"review_period": 5, "lead_time": 0}, [{}]),
        ({}, [{"lead_time": 9}, {}]),
        ({"sourcing": "split"}, [{"lead_time": 9, "share": 3}, {}]),
        ({"sourcing": "backup"}, [{"lead_time": 9}, {}]),
    ],
)
def test_derived_levels_allow_for_reviews_and_for_the_arcs(shop, arcs, tmp_path):
    shops = copies(100, **{"lead_time": 2, "demand_mean": 10, "demand_sd": 12} | shop)
    links = [
        {"supplier": f"{row['stage']}/{k}", "customer": row["stage"]} | arc
        for row in shops
        for k, arc in enumerate(arcs)
    ]
    suppliers = [{"stage": link["supplier"], "lead_time": 3} for link in links]
    write_tables(tmp_path, stages=shops + suppliers, arcs=links)
    assert 0.885 < metrics(tmp_path, 2100, warmup=100, service_level=0.9)["fill_rate"].value < 0.935
