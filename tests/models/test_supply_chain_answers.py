"""What a planner is told: targets beside fill rates, the cost's parts, recovery, and tables to edit."""

import numpy as np
import pandas as pd
import pytest
import yaml

from disco_core import TestRun, simulate
from disco_core.experiment import run_experiment
from disco_core.study.analysis.recovery import recoveries
from disco_pipeline.cli import main
from tests.models.test_chain_resume import random_scenario
from tests.support.chains import MODEL, write_tables
from tests.support.reading import text_of
from tests.support.services import ROOT, shared


def experiment(folder, tables=None, **keys):
    scenario = write_tables(folder / "scenario", **tables or {})
    keys = {"model": str(MODEL), "scenario": str(scenario), "duration": 100, "warmup": 20} | keys
    (file := folder / "study.yaml").write_text(yaml.safe_dump({"replications": 2} | keys, sort_keys=False))
    return file


def run(folder, tables=None, **keys):
    return run_experiment(experiment(folder, tables, **keys), home=folder / "home", backend="inline")


def disco(folder, *args):
    return main([*map(str, args), "--home", str(folder / "home")])


def test_each_target_is_shown_beside_what_is_delivered_and_a_miss_has_its_cause(tmp_path, capsys):
    """With a demand of 10 and a lead time of 2, a level of S fills S - 10 of it."""
    stages = "stage,lead_time,base_stock_level,service_level,demand_mean,demand_sd,production_capacity\n"
    stages += "short,2,15,0.9,10,0,\nnear,2,18.95,0.9,10,0,\nample,2,20,0.9,10,0,\naimless,2,5,,10,0,\n"
    stages += "plant,1,,,,,5\nfed,1,,0.8,10,0,\n"
    results = run(tmp_path, {"stages": stages, "arcs": "supplier,customer\nplant,fed\n"})
    found = results.by_target().set_index("key")
    assert found.verdict.to_dict() == {"fed": "below", "short": "below", "ample": "above", "near": "on"}
    assert found["mean"].tolist() == pytest.approx([0, 0.5, 1, 0.895])
    assert found.target.tolist() == [0.8, 0.9, 0.9, 0.9]
    assert "capacity" in found.cause["fed"] and "policy is given" in found.cause["short"]

    below, above = (warning for warning in results.warnings if "its target" in warning)
    assert 'below its target at 2 of 4 stages; the farthest off is "fed", with 0% for 80%' in below
    assert 'above its target at the stage "ample", with 100% for 90%' in above
    assert "2 below, 1 on target, 1 above" in results.report.read_text()
    assert disco(tmp_path, "results", "study") == 0
    assert "short (50% for 90%)" in capsys.readouterr().out
    assert disco(tmp_path, "results", "study", "--view", "target", "--csv") == 0
    assert len(capsys.readouterr().out.splitlines()) == 5


def test_willemss_first_chain_is_said_to_overshoot_a_low_target(tmp_path):
    chain = str(shared("willems") / "01.csv")
    results = run(tmp_path, scenario=chain, duration=1000, warmup=100, params={"service_level": 0.8})
    assert {(each.target, each.verdict) for each in results.targets} == {(0.8, "above")}


@pytest.mark.parametrize("seed", [None, 0])
def test_the_parts_of_the_cost_add_up_and_are_no_metrics(seed, tmp_path):
    scenario = ROOT / "examples/bikes/scenario" if seed is None else random_scenario(tmp_path, seed)
    results = run(tmp_path, scenario=str(scenario), params={"record": True})
    means = results.summary().set_index("metric")["mean"]
    parts = {name: each.estimate().mean[0] for name, each in results.details["base"].items()}
    recorded = results.table("periods").query("period >= 20").sum(numeric_only=True) / 160
    assert parts["holding_cost"] == pytest.approx(recorded.holding_cost)
    assert parts["stockout_cost"] == pytest.approx(recorded.stockout_cost)
    assert parts["in_transit_cost"] == pytest.approx(recorded.in_transit_holding_cost)
    others = means.get("ordering_cost", 0) + means.get("purchase_cost", 0)
    assert sum(parts.values()) + others == pytest.approx(means.cost_per_period)
    assert not means.index.str.contains("holding").any()
    assert "The cost in its parts" in results.report.read_text()


def test_an_outage_is_felt_when_the_stock_is_gone_and_is_over_when_goods_arrive_again(tmp_path):
    """The shop's level covers its lead time of 3 and 4 periods more. The plant ships again in period 60."""
    stages = "stage,lead_time,base_stock_level,demand_mean,demand_sd,unmet_demand\n"
    stages += "plant,1,10,,,\nshop,3,70,10,0,lost\n"
    tables = {"stages": stages, "arcs": "supplier,customer\nplant,shop\n"}
    tables["disruptions"] = "stage,kind,from_period,to_period\nplant,shutdown,40,59\n"
    variants = {
        "lean": {},
        "safe": {"stages.shop.base_stock_level": 230},
        "for_good": {"disruptions.*.to_period": 500},
    }
    results = run(tmp_path, tables, variants=variants)
    found = {name: tuple(*recoveries(results, name, "service"))[:6] for name in variants}
    assert found == {
        "lean": (40, 60, 1, 0, 47, 63),
        "safe": (40, 60, 1, 1, None, None),
        "for_good": (40, 100, 1, 0, 47, None),
    }
    page = text_of(results.report)
    assert "lean from 40, for 20 100.0% 0.0% 7 3 safe" in page
    assert "not felt" in page and "not recovered" in page
    assert not [warning for warning in results.warnings if "warm-up" in warning]


def test_few_replications_give_no_cause_for_noise(tmp_path):
    """Each of 60 shops covers 20 of an exponential demand with a mean of 10, which is just its target."""
    truth = 1 - np.exp(-2)
    stages = "stage,lead_time,base_stock_level,service_level,demand_mean,demand_sd\n"
    stages += "".join(f"shop{number},1,20,{truth},10,10\n" for number in range(60))
    for replications in (1, 5):
        params = {"demand_distribution": "gamma"}
        results = run(tmp_path, {"stages": stages}, replications=replications, params=params)
        assert results.estimates and len(results.targets) == 60
        assert np.mean([each.mean for each in results.targets]) == pytest.approx(truth, abs=0.02)
        assert {each.cause for each in results.targets} == {None}
        assert "undecided" in {each.verdict for each in results.targets}


def test_a_time_to_recover_has_an_interval_and_does_not_depend_on_the_replications(tmp_path):
    """The supplier stops until period 130, and the lead times to the farthest customer are 6 + 2 + 3."""
    found = {}
    for count in (1, 3, 10):
        results = run_experiment(
            ROOT / "examples/outage", home=tmp_path, backend="inline", replications=count
        )
        [found[count]] = recoveries(results, "one_source", "service")
    assert found[1].is_undecided and found[1].recovered is None
    for recovery in (found[3], found[10]):
        earliest, latest = recovery.recovered_between
        assert earliest <= 141 <= latest
        assert recovery.recovered == pytest.approx(141, abs=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fall_that_no_single_period_proves_is_timed_if_the_whole_outage_does(tmp_path):
    """An order of the shop's is stuck at the mill from period 60 to 90, which leaves it a little short."""
    stages = {"stage": ["mill", "trader", "shop"], "lead_time": [5, 2, 3], "demand_mean": [None, None, 10]}
    stages |= {"sourcing": [None, None, "backup"], "order_multiple": [None, None, 12]}
    stages["unmet_demand"] = [None, None, "lost"]
    tables = {"stages": stages, "arcs": {"supplier": ["mill", "trader"], "customer": ["shop", "shop"]}}
    outage = {"stage": ["mill"], "kind": ["shutdown"], "from_period": [60], "to_period": [89]}
    options = {"duration": 150, "warmup": 20, "replications": 10, "home": tmp_path, "backend": "inline"}
    for seed in range(5):
        results = simulate("supply_chain", tables | {"disruptions": outage}, seed=seed, **options)
        [recovery] = recoveries(results, "base", "service")
        assert 60 <= recovery.felt <= 68 and 87 <= recovery.recovered <= 100


def test_check_says_what_several_suppliers_mean(tmp_path, capsys):
    assert disco(tmp_path, "check", ROOT / "examples/outage/experiment.yaml") == 0
    said = capsys.readouterr().out
    assert said.count("Several suppliers mean assembly at pumps") == 3
    assert said.count("Several suppliers mean backup at motors") == 1


@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
@pytest.mark.parametrize(
    "scenario",
    [
        *("willems/01.csv", "willems/08.csv", "inventory-more/shapes/workbook/given/chains.xlsx#02"),
        *("inventory-more/shapes/invoice_weeks/given", "bikes", "grocer", 0, 1, 2),
    ],
)
def test_editable_tables_have_every_level_and_run_to_the_same_digest(scenario, target, tmp_path):
    if isinstance(scenario, int):
        path = random_scenario(tmp_path, scenario)
    elif "/" in scenario:
        path = shared(scenario.partition("/")[0]) / scenario.partition("/")[2]
    else:
        path = ROOT / "examples" / scenario / "scenario"
    params = {"service_level": 0.9, "record": True}
    file = experiment(tmp_path, scenario=str(path), variants={"other": {}, "chosen": params})
    copy = tmp_path / target
    assert disco(tmp_path, "scenario", "export", "--editable", file, copy, "--variant=chosen") == 0

    def digest(path, params):
        return TestRun(MODEL, path, params, duration=60).finish().digest

    assert digest(copy, {"record": True}) == digest(path, params)
    stages = pd.read_excel(copy, "stages") if copy.suffix else pd.read_csv(copy / "stages.csv")
    has_own = stages.reindex(columns=["reorder_point", "periods_of_cover"]).notna().any(axis=1)
    assert stages.base_stock_level[~has_own].notna().all()


def test_an_export_overwrites_nothing(tmp_path, capsys):
    (book := tmp_path / "mine.xlsx").write_text("mine")
    source = ROOT / "examples/bikes/scenario"
    assert disco(tmp_path, "scenario", "export", "--editable", "--model", MODEL, source, book) == 2
    assert "exists" in capsys.readouterr().err
    assert book.read_text() == "mine"
