"""What the supply-chain model accepts, and how it refuses the rest."""

import re

import pytest

from disco_core import InputError, TestRun
from disco_core.home.home import Home
from disco_core.model.loading import load_model
from disco_core.plan.file import load_experiment
from disco_core.plan.preflight import make_plan
from disco_core.scenario import read_scenario
from tests.support.chains import MODEL, by_stage, metrics, periods, write_tables

STAGES = "stage,lead_time,demand_mean,added_cost\nplant,10,,5\nshop,2.5,4,1\n"
ARCS = "supplier,customer\nplant,shop\n"

WILLEMS_COLUMNS = (
    "stageName stageCost stageTime stDevStageTime StageTime_1_v StageTime_1_p StageTime_2_v StageTime_2_p "
    "avgDemand stDevDemand serviceLevel"
)
WILLEMS = (
    "\ufeff/chain,,,,,,,,,,,,\n/arcs/arc/@from,/arcs/arc/@to,"
    + ",".join(f"/stages/stage/@{name}" for name in WILLEMS_COLUMNS.split())
    + """
Part,Shop,,,,,,,,,,,
Part,Idle,,,,,,,,,,,
Typo,Shop,,,,,,,,,,,
,,Part,100,4,2,2,0.5,6,0.5,,,
,,Typo,20,7,0,1,0.5,7,0.5,,,
,,Shop,26,3,,,,,,10,0,0.9
,,Idle,1,0,3,,,,,0,5,0.9
"""
)


def read(path):
    return read_scenario(load_model(MODEL), path)


def problems(path):
    with pytest.raises(InputError) as raised:
        read(path)
    return raised.value.problems


def check(folder, duration=100, warmup=50, **params):
    return load_model(MODEL).check(read(folder), params, duration, warmup)


def test_all_problems_are_reported_at_once_with_their_places(tmp_path):
    write_tables(
        tmp_path,
        stages="stage,lead_time,policy,reorder_point,order_up_to_level,demand_distribution,demand_mean\n"
        "a,1e12,,,,,\nb,two,sS,9,5,,\nc,1,rQ,3,,gamma,4\nc,,,3,,normal,\nd,1,,,,,5\n",
        arcs="supplier,customer,quantity\na,b,\nb,c,0\nc,a,\na,bb,\na,b,\n",
        demand="period,stage,quantity\n0,d,-1\n0,d,1\n0.5,e,1\n",
        lead_times="stage,lead_time,probability\nd,1,0.5\n",
    )
    found = problems(tmp_path)
    for start, cause in [
        ("stages.csv, row 2: lead_time", "from 0 to 100,000"),
        ("stages.csv, row 3: lead_time", '"two"'),
        ("stages.csv, row 3: order_up_to_level", "below reorder_point"),
        ("stages.csv, row 4: batch_size", "the policy rQ needs it"),
        ("stages.csv, row 4: demand_sd", "need it"),
        ("stages.csv, row 5: stage", "row 4 has it too"),
        ("stages.csv, row 5: lead_time", "blank"),
        ("stages.csv, row 5: policy", "reorder_point needs"),
        ("stages.csv, row 5: demand_mean", "needs it"),
        ("stages.csv, row 6: demand_mean", "also has rows in"),
        ("stages.csv, row 6: lead_time", "also has rows in"),
        ("arcs.csv, row 3: quantity", "above 0"),
        ("arcs.csv, row 5: customer", 'Did you mean "b"?'),
        ("arcs.csv, row 6: customer", "row 2 has the same"),
        ("arcs.csv, row 2", "a → b → c → a"),
        ("demand.csv, row 2: quantity", '"-1"'),
        ("demand.csv, row 3: stage", "row 2 has the same"),
        ("demand.csv, row 4: period", "whole number"),
        ("demand.csv, row 4: stage", "no such stage"),
        ("lead_times.csv, row 2: probability", "add up to 0.5"),
    ]:
        assert any(start in problem and cause in problem for problem in found), (start, found)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"arcs": ARCS}, 'the table "stages" is missing'),
        ({"stages": "stage,lead_time\n"}, "has no rows"),
        ({"stages": "stage,demand_mean\nshop,1\n"}, 'the column "lead_time" is missing'),
        ({"stages": STAGES}, 'no table "arcs"'),
        ({"stages": STAGES, "arcs": ARCS, "demands": "period\n"}, 'Did you mean "demand"?'),
        ({"stages": STAGES, "arcs": ARCS + "shop,shop\n"}, "shop → shop"),
        ({"stages": "stage,lead_time,service_level\nshop,1,1\n"}, "above 0 and below 1"),
        ({"stages": "stage,lead_time,lead_time_sd\nshop,0,1\n"}, "cannot vary"),
    ],
)
def test_bad_tables_are_refused(tables, message, tmp_path):
    assert message in "\n".join(problems(write_tables(tmp_path, **tables)))


@pytest.mark.parametrize(
    "params",
    [
        {"allocation": "fifo"},
        {"service_level": 95},
        {"service_level": 1},
        {"record": 2},
        {"holding_rate": -1},
    ],
)
def test_impossible_params_are_refused_by_name(params, tmp_path):
    with pytest.raises(InputError, match=f"The param {next(iter(params))} is"):
        check(write_tables(tmp_path, stages=STAGES, arcs=ARCS), **params)


def test_a_warmup_shorter_than_the_longest_path_gets_a_warning(tmp_path):
    write_tables(tmp_path, stages=STAGES, arcs=ARCS)
    assert '12.5 periods to stage "shop"' in check(tmp_path, warmup=12)[0]
    assert check(tmp_path, warmup=13) == []


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"arcs": "supplier,customer,qty,note\nplant,shop,4,\n"}, 'ignores these columns: "qty".'),
        ({"arcs": "supplier,customer\nshop,plant\n"}, "nothing flows through them: plant."),
        ({"demand": "period,stage,quantity\n202401,plant,3\n"}, "starts at period 202401"),
    ],
)
def test_tables_that_are_probably_not_what_was_meant_get_a_warning_on_every_run(tables, warning, tmp_path):
    write_tables(tmp_path / "chain", **{"stages": STAGES, "arcs": ARCS} | tables)
    (path := tmp_path / "e.yaml").write_text(f"model: {MODEL}\nscenario: chain\nduration: 99\nwarmup: 50")
    for _ in ("read", "cached"):
        [found] = make_plan(load_experiment(path), Home(tmp_path / "home")).plan.warnings
        assert warning in found


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ({"base_stock_level": 9, "batch_size": 50}, "batch_size has no effect.*order_multiple"),
        ({"policy": "base_stock", "base_stock_level": 9, "reorder_point": 3}, "reorder_point has no effect"),
        (
            {"policy": "rQ", "reorder_point": 3, "batch_size": 9, "base_stock_level": 9},
            "base_stock_level has",
        ),
        ({"demand_distribution": "poisson", "demand_sd": 7}, "demand_sd has no effect"),
        ({"policy": "rQ", "reorder_point": 30, "batch_size": 3}, "batch_size .* 3 a period .* demand of 4"),
    ],
)
def test_a_cell_that_does_not_do_what_it_seems_to_is_named(cells, warning, tmp_path):
    write_tables(tmp_path, stages=[{"stage": "shop", "lead_time": 1, "demand_mean": 4} | cells])
    [found] = read(tmp_path).warnings
    assert re.search(f"stages.csv, row 2: {warning}", found)


def test_a_batch_is_held_against_all_the_demand_that_reaches_its_stage(tmp_path):
    stages = "stage,lead_time,demand_mean,policy,reorder_point,batch_size\nshop,1,4,,,\nplant,1,,rQ,30,{}\n"
    arcs = "supplier,customer,quantity\nplant,shop,3\n"
    assert read(write_tables(tmp_path, stages=stages.format(13), arcs=arcs)).warnings == []
    assert "row 3: batch_size" in read(write_tables(tmp_path, stages=stages.format(11))).warnings[0]


def test_a_cost_of_nothing_is_explained(tmp_path):
    shop = {"stage": "shop", "lead_time": 1, "demand_mean": 4}
    assert "No stage has a holding_cost" in check(write_tables(tmp_path, stages=[shop]))[0]
    assert check(write_tables(tmp_path, stages=[shop | {"holding_cost": 1}])) == []
    assert "stockout_rate has no effect" in check(tmp_path, stockout_rate=1)[0]


def test_policies_may_be_written_as_in_a_textbook(tmp_path):
    stages = "stage;lead_time;demand_mean;policy;reorder_point;order_up_to_level;batch_size\n"
    stages += "a;1;4;{};5;9;\nb;1;4;{};5;;9\n"
    plain = read(write_tables(tmp_path, stages=stages.format("sS", "rQ")))
    assert read(write_tables(tmp_path, stages=stages.format("(s, S)", "R,Q"))).digest == plain.digest


def test_one_long_lead_time_takes_memory_only_at_its_own_arcs(tmp_path):
    shops = [{"stage": f"shop{n}", "lead_time": 1 if n else 100_000, "demand_mean": 1} for n in range(300)]
    arcs = [{"supplier": "plant", "customer": shop["stage"]} for shop in shops]
    write_tables(tmp_path, stages=[{"stage": "plant", "lead_time": 1}, *shops], arcs=arcs)
    run = TestRun(MODEL, tmp_path, duration=10**6)
    run.run(1)
    assert sum(node.calendar.size for node in run.nodes.values()) < 250_000


def test_a_run_too_large_for_memory_is_refused(tmp_path):
    write_tables(
        tmp_path, stages=[{"stage": f"s{n}", "lead_time": 10**5, "demand_mean": 1} for n in range(3000)]
    )
    check(tmp_path, duration=365)
    with pytest.raises(InputError, match="the limit is 2 GiB"):
        check(tmp_path, duration=10**6)


def test_a_willems_file_is_a_scenario_as_it_is(tmp_path):
    (path := tmp_path / "99.csv").write_text(WILLEMS)
    found = metrics(path, 20, warmup=10, random_lead_times=False, holding_rate=0.5, periods_per_year=50)
    assert by_stage(found["demand_per_period"]) == {"Shop": 10}
    # With nothing random there is no safety stock: the cost is 1% of the 30 units on their way to the shop.
    assert by_stage(found["cost_per_period"]) == pytest.approx(
        {"Idle": 0, "Part": 30, "Shop": 0, "Typo": 6}, abs=0.01
    )

    levels = periods(path, 200).inventory_level.loc[20:].unstack()
    assert levels.Part.std() > 5
    assert levels.Typo.to_numpy() == pytest.approx(0, abs=0.01)


def test_stockout_rate_charges_for_the_value_of_what_is_sold(tmp_path):
    write_tables(
        tmp_path,
        stages="stage,lead_time,added_cost,base_stock_level,demand_mean,demand_sd\npart,1,10,0,,\nkit,0,5,0,1,0\n",
        arcs="supplier,customer,quantity\npart,kit,2\n",
    )
    costs = periods(tmp_path, 2, stockout_rate=2, periods_per_year=1).stockout_cost
    assert costs[1].to_dict() == {"kit": 50, "part": 0}


def test_a_bad_willems_file_is_refused_by_its_own_rows(tmp_path):
    (path := tmp_path / "99.csv").write_text(WILLEMS.replace("Part,Idle", "Part,Idel"))
    assert '99.csv, row 4: /arcs/arc/@to is "Idel"' in problems(path)[0]
    path.write_text(ARCS)
    assert "neither" in problems(path)[0]
