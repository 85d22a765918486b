"""What the supply-chain model accepts, and how it refuses the rest."""

import re

import pandas as pd
import pytest

from disco_core import InputError, TestRun
from disco_core.model.loading import load_model
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import make_plan
from tests.support.chains import MODEL, by_stage, metrics, periods, problems, read, write_tables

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


@pytest.mark.parametrize(("is_transient", "count"), [(False, 1), (True, 0)])
def test_a_run_that_is_meant_to_start_empty_gets_no_such_warning(is_transient, count, tmp_path):
    scenario = read(write_tables(tmp_path, stages=STAGES, arcs=ARCS))
    assert len(load_model(MODEL).findings(scenario, {}, 99, 0).shown(is_transient)) == count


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
        ({"waste_cost": 3}, "waste_cost has no effect"),
        ({"forecast_window": 3}, "forecast_window has no effect"),
        ({"order_capacity": 21, "review_period": 7}, "order_capacity .* 3 a period .* demand of 4"),
        ({"production_capacity": 4}, "production_capacity .* 4 a period .* demand of 4"),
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


SHOP = {"stage": "shop", "lead_time": 1, "demand_mean": 4}
SOURCES = [{"stage": name, "lead_time": 0} for name in ("near", "far")]
TWO_ARCS = "supplier,customer,lead_time\nnear,shop,\nfar,shop,4\n"
DUAL = {"sourcing": "dual_index", "base_stock_level": 20, "expedite_level": 8}


@pytest.mark.parametrize(
    ("cells", "tables", "message"),
    [
        ({"order_capacity": 9, "order_minimum": 10}, {}, "order_capacity.* 10"),
        ({"order_capacity": 11, "order_minimum": 10, "order_multiple": 4}, {}, "order_capacity.* 12"),
        ({"order_capacity": 3, "order_multiple": 4}, {}, "order_capacity.* 4"),
        ({"production_capacity": 0}, {}, "production_capacity.*above 0"),
        ({"review_period": 1.5}, {}, "review_period.*whole"),
        ({"periods_of_cover": 2}, {}, "periods_of_cover.*needs a forecast"),
        (
            {"periods_of_cover": 2, "forecast_window": 5},
            {"forecast": "period,stage,quantity\n0,shop,4\n"},
            "periods_of_cover.*both",
        ),
        (DUAL, {"arcs": "supplier,customer\nnear,shop\nnear,far\n"}, "sourcing.*exactly two"),
        (DUAL | {"lead_time": 4}, {}, "sourcing.*different"),
        (DUAL | {"lead_time": 1.5}, {}, "sourcing.*fixed"),
        (DUAL | {"lead_time_sd": 1}, {}, "sourcing.*fixed"),
        (DUAL | {"policy": "echelon_base_stock"}, {}, "policy.*only with base_stock"),
        (DUAL | {"expedite_level": None}, {}, "expedite_level.*needs it"),
        *(
            (DUAL | {column: 9}, {}, f"{column}.*dual_index")
            for column in ("order_minimum", "order_multiple", "order_capacity")
        ),
        (
            {"sourcing": "split"},
            {"arcs": "supplier,customer,share\nnear,shop,0\nfar,shop,0\n"},
            "sourcing.*of 0",
        ),
    ],
)
def test_rules_that_contradict_each_other_are_refused_by_their_row(cells, tables, message, tmp_path):
    write_tables(tmp_path, **{"stages": [*SOURCES, SHOP | cells], "arcs": TWO_ARCS} | tables)
    [found] = problems(tmp_path)
    assert re.search(f"stages.csv, row 4: {message}", found)


def test_an_echelon_cannot_reach_through_a_choice_of_suppliers(tmp_path):
    mill = {"stage": "mill", "lead_time": 1, "policy": "echelon_base_stock", "base_stock_level": 50}
    write_tables(tmp_path, stages=[mill, *SOURCES, SHOP], arcs=TWO_ARCS + "mill,far,\n")
    read(tmp_path)
    write_tables(tmp_path, stages=[mill, *SOURCES, SHOP | {"sourcing": "backup"}])
    assert re.search('stages.csv, row 2: policy.*upstream of "shop"', problems(tmp_path)[0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("shop,strike,1,2,,", "kind"),
        ("shpo,shutdown,1,2,,", 'stage.*Did you mean "shop"'),
        ("shop,shutdown,5,2,,", "to_period.*before"),
        ("shop,shutdown,5,,,", "to_period.*either"),
        ("shop,shutdown,1,2,9,3", "from_period.*either"),
        ("shop,shutdown,,,,", "from_period.*either"),
        ("shop,shutdown,,,0.5,3", "mean_gap"),
    ],
)
def test_a_bad_disruption_is_refused_by_its_row(row, message, tmp_path):
    header = "stage,kind,from_period,to_period,mean_gap,mean_duration"
    [found] = problems(write_tables(tmp_path, stages=[SHOP], disruptions=f"{header}\n{row}\n"))
    assert re.search(f"disruptions.csv, row 2: {message}", found)


def test_an_unlimited_capacity_is_none(tmp_path):
    unlimited = {"order_capacity": "inf", "production_capacity": "unlimited", "shelf_life": "inf"}
    plain = read(write_tables(tmp_path, stages=[SHOP]))
    assert read(write_tables(tmp_path, stages=[SHOP | unlimited])).digest == plain.digest


def test_a_metric_appears_only_with_the_column_behind_it(tmp_path):
    def added(**cells):
        write_tables(tmp_path, stages=[SHOP | cells])
        return set(metrics(tmp_path, 2)) - plain, set(periods(tmp_path, 2)) - columns

    plain, columns = set(), set()
    plain, columns = added()
    assert added(review_period=2) == (set(), set())
    assert added(price=3, ordering_cost=0) == (
        {"revenue", "profit", "ordering_cost"},
        {"revenue", "ordering_cost"},
    )
    assert added(unmet_demand="lost", shelf_life=4) == ({"lost_sales", "waste"},) * 2


PLACES = """product,location,lead_time,demand_mean
07,dc,3,
tea,dc,3,
07,north,1,4
tea,north,1,2
tea,south,1,5
"""


def test_arcs_between_locations_stand_for_those_of_their_products(tmp_path):
    by_place = write_tables(
        tmp_path / "a",
        stages=PLACES,
        arcs="supplier,customer,product,lead_time\ndc,north,,2\ndc,south,tea,\n",
        disruptions="product,location,kind,from_period,to_period\n07,dc,shutdown,3,9\n",
    )
    by_name = write_tables(
        tmp_path / "b",
        stages="stage,lead_time,demand_mean\n" + re.sub(r"(?m)^(\w+),", r"\1@", PLACES.partition("\n")[2]),
        arcs="supplier,customer,lead_time\n07@dc,07@north,2\ntea@dc,tea@north,2\ntea@dc,tea@south,\n",
        disruptions="stage,kind,from_period,to_period\n07@dc,shutdown,3,9\n",
    )
    assert read(by_place).digest == read(by_name).digest


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("dc,nort,", 'row 2: customer is "nort".*Did you mean "north"'),
        ("dc,south,07", 'row 2: product is "07".*both hold'),
        ("dc,north,\ndc,north,tea", "row 3: customer.*row 2 has the same"),
    ],
)
def test_an_arc_between_locations_must_stand_for_something_new(arcs, message, tmp_path):
    [found] = problems(write_tables(tmp_path, stages=PLACES, arcs=f"supplier,customer,product\n{arcs}\n"))
    assert re.search(message, found)


def test_a_chain_is_chosen_from_willemss_workbook_by_its_number(tmp_path):
    (path := tmp_path / "99.csv").write_text(WILLEMS)
    rows = pd.read_csv(path, skiprows=1)
    stage_titles = "Stage Name,stageCost,stageTime,stdDev stageTime,stageTime_1,stageTime_%_1,stageTime_2,"
    stage_titles += "stageTime_%_2,avgDemand,stdDevDemand,serviceLevel"
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        for chain in ("07", "12"):
            arcs, stages = rows.iloc[:3, :2], rows.iloc[3:, 2:]
            arcs.to_excel(
                writer, sheet_name=f"{chain}_LL", header=["sourceStage", "destinationStage"], index=False
            )
            stages.to_excel(writer, sheet_name=f"{chain}_SD", header=stage_titles.split(","), index=False)
    (file := tmp_path / "e.yaml").write_text(
        f"model: {MODEL}\nscenario: book.xlsx#07\nduration: 99\nwarmup: 50"
    )
    plan = make_plan(load_experiment(file), Home(tmp_path / "home")).plan
    assert plan.jobs["base"].scenario == read(path).digest
    assert "chains 07, 12" in problems(book)[0]
    assert "07, 12" in problems(f"{book}#7")[0]
