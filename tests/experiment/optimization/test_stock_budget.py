"""The most fill rate within a budget."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from tests.models.test_supply_chain_answers import disco
from tests.support.chains import MODEL, metrics, write_tables
from tests.support.services import shared

AUTO = {"stages.*.base_stock_level": "auto"}


def items(count):
    rng = np.random.default_rng(3)
    mean = rng.lognormal(3, 1, count).round(1)
    return pd.DataFrame(
        {
            "stage": [f"item{number}" for number in range(count)],
            "lead_time": rng.integers(2, 9, count),
            "demand_mean": mean,
            "demand_sd": (mean * rng.uniform(0.3, 1.5, count)).round(1),
            "added_cost": rng.lognormal(1, 1, count).round(2),
        }
    )


def exact(stages, levels):
    """For each item with gamma demand: its unfilled units a period, and the value of its stock."""
    scale = (stages.demand_sd**2 / stages.demand_mean).to_numpy()
    shape, time = stages.demand_mean.to_numpy() / scale, stages.lead_time.to_numpy()

    def backorders(periods):
        above = stats.gamma.sf(levels, shape * periods + 1, scale=scale) * shape * periods * scale
        return above - levels * stats.gamma.sf(levels, shape * periods, scale=scale)

    on_hand = levels - shape * scale * time + backorders(time)
    return backorders(time) - backorders(time - 1), on_hand * stages.added_cost.to_numpy()


def best_fill_rate(stages, budget):
    """By marginal allocation on a fine grid."""
    highest = stages.demand_mean * stages.lead_time + 8 * stages.demand_sd * stages.lead_time**0.5
    unfilled, value = exact(stages, np.linspace(0, highest, 2000))

    def at_price(log_price):
        best = np.argmin(value + np.exp(log_price) * unfilled, axis=0), np.arange(len(stages))
        return unfilled[best].sum(), value[best].sum()

    price = optimize.brentq(lambda price: at_price(price)[1] - budget, -5, 15)
    return 1 - at_price(price)[0] / stages.demand_mean.sum()


def within(search, scenario, metric, most, budget, **options):
    limits = {"subject_to": {metric: {"max": most}}, "vary": AUTO, "budget": budget}
    return search(MODEL, scenario, maximize="fill_rate", **limits | {"duration": 400, "warmup": 35} | options)


def test_independent_items_come_close_to_marginal_allocation(search, tmp_path):
    stages = items(30)
    folder = write_tables(tmp_path / "items", stages=stages)
    found = within(search, folder, "inventory_value", 25_000, 600, duration=1500)
    levels = np.array([found.best[f"stages.{name}.base_stock_level"] for name in stages.stage])
    unfilled, value = exact(stages, levels)
    assert value.sum() <= 25_000
    assert 1 - unfilled.sum() / stages.demand_mean.sum() > best_fill_rate(stages, 25_000) - 0.003


def with_levels(tables, folder, levels):
    stages = tables["stages"].assign(base_stock_level=levels)
    return metrics(write_tables(folder, **tables | {"stages": stages}), 6100, warmup=100)


def assert_beats_scaling(search, tables, folder, metric, budget, by):
    """The budget is what the given levels take when all are cut by 15%."""
    given = tables["stages"].base_stock_level
    most = with_levels(tables, folder / "cut", 0.85 * given)[metric].value
    found = within(
        search, write_tables(folder / "given", **tables), metric, most, budget, duration=1100, warmup=100
    )
    best = [found.best[f"stages.{name}.base_stock_level"] for name in tables["stages"].stage]
    ours, scaled = (
        with_levels(tables, folder / "best", best),
        with_levels(tables, folder / "cut", 0.85 * given),
    )
    assert ours[metric].value < 1.01 * most
    assert ours["fill_rate"].value > scaled["fill_rate"].value + by


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"review_period": 2}])
@pytest.mark.parametrize("has_depot", [False, True])
def test_lost_sales_do_better_than_with_all_levels_cut_alike(has_depot, rules, search, tmp_path):
    stages = items(8).assign(unmet_demand="lost", **rules)
    stages["base_stock_level"] = stages.demand_mean * (stages.lead_time + 3)
    tables = {"stages": stages}
    if has_depot:
        depot = {
            "stage": "depot",
            "lead_time": 5,
            "added_cost": 1,
            "base_stock_level": 9 * stages.demand_mean.sum(),
        }
        arcs = pd.DataFrame({"supplier": "depot", "customer": stages.stage})
        tables = {"stages": pd.concat([stages, pd.DataFrame([depot])]), "arcs": arcs}
    assert_beats_scaling(search, tables, tmp_path, "inventory_value", 400, by=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["cost_per_period", "inventory_value"])
@pytest.mark.parametrize("name", ["08", "15"])
def test_real_chains_do_better_than_with_all_levels_cut_alike(name, metric, search, tmp_path):
    source, copy = shared("willems") / f"{name}.csv", tmp_path / "copy"
    assert disco(tmp_path, "scenario", "export", "--editable", "--model", MODEL, source, copy) == 0
    tables = {file.stem: pd.read_csv(file) for file in copy.glob("*.csv")}
    assert_beats_scaling(search, tables, tmp_path, metric, 1500, by=0.01)
