"""The supply chain's own ranges, derivatives and steps."""

from types import SimpleNamespace

import numpy as np
import pytest

from disco_core.model.loading import load_model
from tests.support.chains import MODEL, by_stage, metrics, periods, read, write_tables
from tests.support.inventory_costs import (
    LEAST_ORDERING_COST,
    SERIAL,
    ordering_shop,
    ordering_shop_cost,
)

AUTO = {"stages.*.base_stock_level": "auto"}
LEVELS = {"bolt": 61.3, "frame": 17.9, "hub": 8.2, "north": 7.7, "south": 3.4}
SELLERS = ["hub", "north", "south"]


def hook(name):
    return load_model(MODEL).resolve(f"supply_chain.optimization.{name}")


def tangled_chain(folder, levels):
    """Assembly, lots, an order lead time and a stage that sells and supplies, on a history of demand."""
    stages = [
        {"stage": "bolt", "lead_time": 3, "holding_cost": 0.1},
        {"stage": "frame", "lead_time": 2, "holding_cost": 0.7, "order_lead_time": 1},
        {"stage": "hub", "lead_time": 1, "holding_cost": 2, "stockout_cost": 1},
        {"stage": "north", "lead_time": 2, "holding_cost": 3, "stockout_cost": 5},
        {"stage": "south", "lead_time": 0, "holding_cost": 2.5},
    ]
    stages = [row | {"base_stock_level": levels[row["stage"]]} for row in stages]
    box = {"policy": "rQ", "reorder_point": 4.1, "batch_size": 23.3}
    stages.append({"stage": "box", "lead_time": 2, "holding_cost": 0.2} | box)
    arcs = "supplier,customer,quantity\nbolt,hub,2\nframe,hub,1\nhub,south,1\nhub,north,1.5\nbox,north,2\n"
    rng = np.random.default_rng(5)
    demand = [{"period": t, "stage": s, "quantity": rng.gamma(2, 1.4)} for t in range(70) for s in SELLERS]
    return read(write_tables(folder, stages=stages, arcs=arcs + "bolt,south,1\n", demand=demand))


@pytest.mark.parametrize("allocation", ["fair-share", "priority"])
def test_a_path_and_its_derivatives_are_those_of_the_engine(tmp_path, allocation):
    prices = np.array([30.0, 10.0, 20.0])

    def by_the_engine(levels):
        scenario = tangled_chain(tmp_path, levels)
        found = metrics(scenario, 150, 20, allocation=allocation)
        unfilled = 1 - np.array([by_stage(found["fill_rate"])[key] for key in SELLERS])
        # Goods in transit cost the same at any levels, but for the few at the ends of a run.
        rows = periods(scenario, 150, allocation=allocation).loc[20:]
        cost = (rows.holding_cost + rows.stockout_cost).sum() / 130
        return unfilled, cost + prices @ unfilled

    start = {f"stages.{stage}.base_stock_level": level for stage, level in LEVELS.items()}
    search = SimpleNamespace(
        scenario=tangled_chain(tmp_path, LEVELS),
        params=load_model(MODEL).params({"allocation": allocation}),
        duration=150,
        warmup=20,
        objective={"cost_per_period": 1},
        start=start,
        ranges=dict.fromkeys(start, (0, 100, None)),
        bounds=lambda: {("fill_rate", key): (0.9, None) for key in SELLERS},
    )
    task = hook("task:Task")(search)
    chain = hook("paths:Chain")(task)
    chain.draw(np.random.default_rng(0), task.start)
    unfilled, total = by_the_engine(LEVELS)
    assert np.all((unfilled > 0.01) & (unfilled < 0.99))
    assert chain.run(task.start).unfilled == pytest.approx(unfilled, abs=1e-6)

    gradient = chain.gradient(task.start, prices, np.zeros(6, bool))[task.free]
    nudged = [by_the_engine(LEVELS | {stage: level + 1e-6})[1] for stage, level in LEVELS.items()]
    assert gradient == pytest.approx((np.array(nudged) - total) / 1e-6, abs=1e-3)


def test_each_cell_of_a_policy_gets_a_range_and_the_others_none(tmp_path):
    stages = (
        "stage,lead_time,policy,reorder_point,batch_size,demand_mean,demand_sd\n"
        "box,9,rQ,40,100,,\nkiosk,2,,,,4,\nstall,1,,,,0.5,0.4\n"
    )
    scenario = read(write_tables(tmp_path, stages=stages, arcs="supplier,customer\nbox,kiosk\n"))
    cells = ["box.base_stock_level", "box.Batch Size", "kiosk.base_stock_level", "stall.base_stock_level"]
    paths = [f"stages.{cell}" for cell in (*cells, "kiosk.lead_time")]
    unused, batch, kiosk, stall = hook("ranges:propose_ranges")(
        scenario, load_model(MODEL).params({}), paths
    ).values()
    assert unused is None
    assert (batch["min"], batch["start"], batch["guided"]) == (1, 100, False)
    # With no stock before it, the kiosk has 11 periods of demand on order.
    assert kiosk["min"] == 0 < 8 < kiosk["start"] < 44 + 4 * 44**0.5 < kiosk["max"]
    assert (kiosk["step"], stall["step"], kiosk["guided"]) == (1, 0.01, True)


def test_the_exact_costs_are_the_known_ones():
    assert [each.cost(each.best_levels) for each in SERIAL.values()] == pytest.approx(list(SERIAL), abs=2e-3)
    assert ordering_shop_cost(15, 65) == pytest.approx(LEAST_ORDERING_COST)


@pytest.mark.parametrize(
    "least", [47.660, *(pytest.param(k, marks=pytest.mark.slow) for k in list(SERIAL)[1:])]
)
def test_a_serial_system_comes_within_a_percent_of_its_least_cost(search, least):
    system = SERIAL[least]
    tables = system.tables([2 * level for level in system.best_levels])
    found = search(MODEL, tables, duration=500, warmup=10, minimize="cost_per_period", vary=AUTO, budget=500)
    assert system.cost(list(found.best.values())) < 1.01 * least


@pytest.mark.slow
def test_the_best_reorder_point_and_level_are_found(search):
    vary = {"stages.shop.reorder_point": "auto", "stages.shop.order_up_to_level": "auto"}
    options = {"duration": 2310, "warmup": 210, "minimize": "cost_per_period", "vary": vary, "budget": 600}
    found = search(MODEL, ordering_shop(30, 130), **options)
    assert ordering_shop_cost(*found.best.values()) < 1.01 * LEAST_ORDERING_COST


def depot_and_shops(shops, **more):
    names = [f"shop{k}" for k in range(shops)]
    stages = {
        "stage": ["depot", *names],
        "lead_time": [8] + [2] * shops,
        "holding_cost": [0.8] + [1] * shops,
        "demand_mean": [None] + [20 + k for k in range(shops)],
        "demand_sd": [None] + [12] * shops,
        "service_level": [None] + [0.9 + 0.05 * (k % 2) for k in range(shops)],
    }
    stages |= {name: [value] * (shops + 1) for name, value in more.items()}
    return {"stages": stages, "arcs": {"supplier": ["depot"] * shops, "customer": names}}


@pytest.mark.parametrize(
    ("tables", "budget"),
    [
        pytest.param(depot_and_shops(3), 400, id="by stage"),
        pytest.param(depot_and_shops(13, ordering_cost=0.1), 1200, id="by tier", marks=pytest.mark.slow),
    ],
)
def test_stock_leaves_the_depot_and_each_shop_just_meets_its_own_target(search, tables, budget):
    limits = {"fill_rate": {"min": "stages.*.service_level", "each": True}}
    options = {"minimize": "cost_per_period", "subject_to": limits, "vary": AUTO, "budget": budget}
    found = search(MODEL, tables, duration=400, warmup=20, **options)
    assert found.feasible
    assert all(0 <= each.slack < 0.03 for each in found.constraints)
    assert found.improvement.mean > 0.1 * found.baseline.mean
    depot = "stages.depot.base_stock_level"
    assert found.old[depot] is None
    assert found.best[depot] < found.implied[depot]


def test_one_target_for_the_network_and_a_second_call_that_simulates_nothing(search, tmp_path):
    limits, run = {"fill_rate": {"min": 0.9}}, {"duration": 200, "warmup": 20}
    options = {"minimize": "cost_per_period", "vary": AUTO, "budget": 200} | run
    found = search(MODEL, depot_and_shops(2), subject_to=limits, **options)
    assert 0.9 <= found.constraints[0].mean < 0.93

    journal = tmp_path / "home/experiments/supply_chain/optimum/.journal"
    size = journal.stat().st_size
    assert search(MODEL, depot_and_shops(2), subject_to=limits, **options).best == found.best
    assert journal.stat().st_size == size
    # What the steps worked out for one bound must not serve for another.
    stricter = search(MODEL, depot_and_shops(2), subject_to={"fill_rate": {"min": 0.97}}, **options)
    assert stricter.constraints[0].mean > 0.96


class Formula:
    """A search whose replications are a formula: shops make up for what the depot lacks, at a higher cost."""

    duration, warmup, used, budget = 400, 20, 0, 4000

    def __init__(self, scenario):
        self.scenario, self.params = scenario, load_model(MODEL).params({})
        self.shops, self.objective = [f"shop{k}" for k in range(13)], {"cost_per_period": 1}
        self.start = {f"stages.{shop}.base_stock_level": 200.0 for shop in self.shops}
        self.start["stages.depot.base_stock_level"] = 4000.0
        self.ranges = dict.fromkeys(self.start, (0, 5000, 0.1))

    spent = property(lambda self: self.used / self.budget)
    left = property(lambda self: max(self.budget - self.used, 0))

    def bounds(self, *_):
        return {("fill_rate", shop): (0.95, None) for shop in self.shops}

    def simulate(self, settings, n):
        self.used += n * len(settings)
        return list(map(self.outcome, settings))

    def outcome(self, setting):
        depot = setting["stages.depot.base_stock_level"]
        shops = np.array([setting[f"stages.{shop}.base_stock_level"] for shop in self.shops])
        lack = 100 * np.logaddexp(0, (2700 - depot) / 100)
        filled = 1 - np.exp(-(shops - 50 - lack / 13).clip(0) / 15)
        return {"objective": 0.5 * depot + shops.sum()} | dict(zip(self.bounds(), filled, strict=True))


def test_tiers_trade_stock_in_a_chain_whose_rules_the_paths_lack(tmp_path):
    tables = depot_and_shops(13, ordering_cost=0.1)
    search = Formula(read(write_tables(tmp_path, **tables)))
    *_, last = hook("steps:propose_steps")(search)
    # At 2,700 a unit less in the depot costs the shops half a unit, which is what it saves.
    least = 0.5 * 2700 + 100 * np.log(2) + 13 * (50 + 15 * np.log(20))
    objective, *fill_rates = search.outcome(last).values()
    assert objective == pytest.approx(least, rel=0.005)
    assert 0.95 <= min(fill_rates) <= max(fill_rates) < 0.951
    assert search.used <= search.budget
