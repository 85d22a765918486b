"""Looking ahead from today's stock and open orders: dates, drawn demand, and the list of risks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from disco_core import InputError, TestRun
from disco_core.experiment import run_experiment
from disco_core.model.loading import load_model
from tests.models.test_supply_chain_answers import disco, experiment, run
from tests.support.chains import MODEL, periods, problems, read, write_tables
from tests.support.services import ROOT

MONDAY = "2027-01-04"
TEA = "stage,lead_time,base_stock_level,initial_inventory,demand_mean,demand_sd,holding_cost\n"
TEA += "tea,30,0,20,10,0,1\n"


def day(offset):
    return str(np.datetime64(MONDAY) + offset)


def sales(first, last, **items):
    """Each item's quantity is a function of the days since Monday."""
    return [{"date": day(n)} | {name: of(n) for name, of in items.items()} for n in range(first, last + 1)]


def drawn(folder, duration, **params):
    """By period and stage, the demand of stages that order what they sell."""
    return periods(read(folder, start=MONDAY), duration, **params).order_quantity.unstack()


@pytest.mark.parametrize("due", ["3", day(3), "7 Jan 2027", f"{day(3)} 14:30", "46394"])
def test_an_open_order_arrives_when_it_is_due_and_an_overdue_one_at_once(due, tmp_path):
    write_tables(tmp_path, stages=TEA, open_orders=f"stage,quantity,due\ntea,70,{due}\ntea,5,{day(-9)}\n")
    scenario = read(tmp_path, start=MONDAY)
    assert scenario.warnings == []
    assert periods(scenario, 5).inventory_level.tolist() == [15, 5, -5, 55, 45]


def test_a_disruption_takes_dates_by_the_calendar(tmp_path):
    disruptions = "stage,kind,from_period,to_period\ntea,shutdown,2026-12-01,2027-01-17\n"
    write_tables(tmp_path, stages=TEA, disruptions=disruptions, calendar=f"start,step\n{MONDAY},week\n")
    found = periods(tmp_path, 3)
    assert found.holding_cost.tolist() == [20, 20, 0]


@pytest.mark.parametrize(
    ("row", "start", "cause"),
    [
        (f"tea,1,{MONDAY},,", None, "a date needs that of period 0"),
        ("tea,1,soon,,", MONDAY, "due"),
        ("tea,1,,,", MONDAY, "due"),
        ("tea,1,2.5,,", MONDAY, "whole number of periods"),
        (f"tea,1,{day(2)},{day(3)},", MONDAY, "cannot be after due"),
        ("tea,1,2,,tea", MONDAY, "no arc from it"),
        ("tee,1,2,,", MONDAY, "tee"),
        ("tea,-1,2,,", MONDAY, "quantity"),
    ],
)
def test_a_bad_open_order_is_refused_by_its_row(row, start, cause, tmp_path):
    write_tables(tmp_path, stages=TEA, open_orders=f"stage,quantity,due,placed,supplier\n{row}\n")
    [problem] = problems(tmp_path, start=start)
    assert "open_orders.csv, row 2" in problem and cause in problem


def test_a_history_is_drawn_in_weeks_that_keep_their_weekday_and_are_the_same_for_all(tmp_path):
    """It ends some days before the start, and the depot is in another node than the shop."""
    stages = "stage,lead_time,base_stock_level\nshop,0,0\nmill,0,0\ndepot,0,0\nidle,0,0\n"
    demand = sales(-40, -3, shop=lambda n: 1000 + n, depot=lambda n: 2000 + 2 * n)
    write_tables(tmp_path, stages=stages, arcs="supplier,customer\ndepot,idle\nmill,shop\n", demand=demand)
    found = drawn(tmp_path, 350)
    dates = found.shop.to_numpy() - 1000
    assert (found.depot == 2 * found.shop).all()
    assert (dates % 7 == np.arange(350) % 7).all()
    assert set(dates) == set(range(-37, -2))
    first, weeks = dates[:5], dates[5:-2].reshape(-1, 7)  # The history's weeks begin on a Saturday.
    assert (np.diff(first) == 1).all() and (np.diff(weeks) == 1).all()
    single = drawn(tmp_path, 350, history_block=1).shop.to_numpy() - 1000
    assert (single % 7 == np.arange(350) % 7).all()
    assert np.mean(np.diff(single) == 1) < 0.4


@pytest.mark.parametrize(("column", "params"), [("history", {}), ("", {"demand_distribution": "history"})])
def test_only_the_demand_before_the_start_is_history(column, params, tmp_path):
    stages = f"stage,lead_time,base_stock_level,demand_distribution\ntea,0,0,{column}\n"
    write_tables(tmp_path, stages=stages, demand=sales(-14, 13, tea=lambda n: 1 if n < 0 else 500))
    assert set(drawn(tmp_path, 30, **params).tea) == {1}
    said = [*read(tmp_path, start=MONDAY).warnings, *checked(tmp_path, 7, 1, **params)]
    assert sum("7,000" in warning for warning in said) == 1


@pytest.mark.parametrize(
    ("column", "params"),
    [
        ("history", {}),
        ("history", {"service_level": 0.9}),
        ("", {"demand_distribution": "history"}),
        ("", {"demand_distribution": "history", "service_level": 0.9}),
    ],
)
def test_levels_are_derived_from_the_history_that_is_drawn_from(column, params, tmp_path):
    """Ten a day for two days is 20 at the mill, and 19 or 20 at the shop. The cake has its own history."""
    stages = f"stage,lead_time,demand_distribution\ntea,2,{column}\nmill,2,\ncake,2,\n"
    demand = sales(-14, 13, tea=lambda n: 10 if n < 0 else 1, cake=lambda n: 5)
    write_tables(tmp_path, stages=stages, arcs="supplier,customer\nmill,tea\n", demand=demand)
    opening = periods(read(tmp_path, start=MONDAY), 1, **params).inventory_level[0]
    assert opening.mill + 10 == 20
    assert opening.tea + 10 == (19 if "service_level" in params else 20)


def test_a_level_that_drifts_widens_the_range_and_keeps_the_mean(tmp_path):
    """Sales double after eight weeks. Four weeks that are drawn apart vary four times as much as one does."""
    write_tables(tmp_path, stages=SHOP, demand=sales(-112, -1, tea=lambda n: 10 + 10 * (n >= -56)))
    staying = drawn(tmp_path, 7000).tea.to_numpy().reshape(-1, 4, 7).sum(axis=2)
    apart = drawn(tmp_path, 7000, history_block=7).tea.to_numpy().reshape(-1, 4, 7).sum(axis=2)
    assert set(staying.ravel()) == set(apart.ravel()) == {70, 140}
    assert staying.mean() == pytest.approx(105, abs=10)
    assert apart.sum(axis=1).var() / 35**2 == pytest.approx(4, abs=1)
    assert staying.sum(axis=1).var() / 35**2 == pytest.approx(4 + 6 * 0.8 + 4 * 0.8**2 + 2 * 0.8**3, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_level_is_drawn_in_weeks_that_are_independent(seed, tmp_path):
    rng = np.random.default_rng(seed)
    write_tables(tmp_path, stages=SHOP, demand=sales(-182, -1, tea=lambda n: rng.poisson(9)))
    assert drawn(tmp_path, 70).equals(drawn(tmp_path, 70, history_block=7))


SHOP = "stage,lead_time,base_stock_level,holding_cost\ntea,0,0,1\n"
STOCKED = "stage,lead_time,base_stock_level,initial_inventory,holding_cost\ntea,30,60,60,1\n"


def working_days(first, *weeks):
    """Lines from Monday to Friday, with each week's daily quantity."""
    return [
        {"date": day(first + 7 * week + weekday), "tea": quantity}
        for week, quantity in enumerate(weeks)
        for weekday in range(5)
    ]


def checked(folder, duration, warmup=0, **params):
    return load_model(MODEL).check(read(folder, start=MONDAY), params, duration, warmup)


@pytest.mark.parametrize(("first", "weeks"), [(-14, (20, 10)), (-28, (10, 20)), (-7, (10,)), (0, (20, 10))])
def test_closed_days_complete_the_last_week(first, weeks, tmp_path):
    write_tables(tmp_path, stages=SHOP, demand=working_days(first, *weeks))
    found = drawn(tmp_path, 700, demand_distribution="history").tea.to_numpy().reshape(-1, 7)
    assert not found[:, 5:].any()
    for quantity in weeks:
        assert np.mean(found.sum(axis=1) == 5 * quantity) == pytest.approx(1 / len(weeks), abs=0.15)
    assert checked(tmp_path, 7, 1, demand_distribution="history") == []


def test_a_weekday_that_sells_is_not_taken_for_closed(tmp_path):
    """The last Friday is missing, so the one whole week runs from the first Friday to Thursday."""
    write_tables(tmp_path, stages=SHOP, demand=working_days(-14, 20, 10)[:-1])
    assert drawn(tmp_path, 14).tea.tolist() == [10, 10, 10, 10, 20, 0, 0] * 2


@pytest.mark.parametrize(("first", "last"), [(-7, -5), (-5, -1)])
def test_a_history_of_under_a_week_draws_a_warning(first, last, tmp_path):
    write_tables(tmp_path, stages=SHOP, demand=sales(first, last, tea=lambda n: 10))
    assert set(drawn(tmp_path, 14).tea) == {10}
    [warning] = checked(tmp_path, 7)
    assert f"only {last - first + 1} of a week's 7 days" in warning


def test_the_latest_week_is_drawn_whole_after_a_start_in_midweek(tmp_path):
    write_tables(tmp_path, stages=SHOP, demand=sales(-28, -1, tea=lambda n: 10 * (n >= -7)))
    found = periods(read(tmp_path, start=day(2)), 705).order_quantity.to_numpy()
    weeks = found[5:].reshape(-1, 7).sum(axis=1)
    assert set(weeks) == {0, 70}
    assert np.mean(weeks == 70) == pytest.approx(1 / 4, abs=0.13)


@pytest.mark.parametrize(
    ("offset", "cause"),
    [(0, "cover 1 of the run's 14"), (2, "cover 3 of"), (13, "fall in 1 of 14"), (30, "fall in 1 of 31")],
)
def test_one_later_line_does_not_displace_the_history(offset, cause, tmp_path):
    demand = sales(-28, -1, tea=lambda n: 10) + sales(offset, offset, tea=lambda n: 1)
    write_tables(tmp_path, stages=STOCKED, demand=demand)
    with pytest.raises(InputError, match=f'"tea" for {day(offset)}.*{cause}.*demand_distribution: history'):
        checked(tmp_path, 14)
    [warning] = checked(tmp_path, 14, demand_distribution="history")
    assert "left out, as they are dated on or after the start" in warning
    assert f'"tea" for {day(offset)}' in warning
    found = periods(read(tmp_path, start=MONDAY), 14, demand_distribution="history")
    assert found.inventory_level.iloc[-1] == 60 - 14 * 10


def test_later_lines_are_replayed_if_they_cover_the_run_or_are_warmed_up_on(tmp_path):
    write_tables(tmp_path, stages=SHOP, demand=sales(-7, 13, tea=lambda n: 10))
    assert checked(tmp_path, 14, 1) == []
    assert checked(tmp_path, 28, 14) == []
    with pytest.raises(InputError, match="cover 14 of the run's 15 periods"):
        checked(tmp_path, 15, 1)


def test_demand_around_a_forecast_is_a_gamma_with_its_mean_and_deviation(tmp_path):
    stages = "stage,lead_time,base_stock_level,demand_distribution,demand_sd\ntea,0,0,forecast,4\n"
    write_tables(tmp_path, stages=stages, forecast=sales(0, 2, tea=[5, 0, 40].__getitem__))
    low, none, high = drawn(tmp_path, 3000).tea.to_numpy().reshape(-1, 3).T
    assert not none.any()
    for values, mean in ((low, 5), (high, 40)):
        assert stats.kstest(values, stats.gamma((mean / 4) ** 2, scale=16 / mean).cdf).pvalue > 0.001


def test_the_chance_of_running_out_is_poissons(tmp_path, capsys):
    """Nothing that is ordered now comes in time, and the open order ends all risk from day 6 on."""
    stocks = {"ample": 45, "even": 24, "low": 15}
    stages = [
        {
            "stage": name,
            "lead_time": 30,
            "base_stock_level": 600,
            "initial_inventory": stock,
            "demand_mean": 4,
        }
        for name, stock in stocks.items()
    ]
    orders = [{"stage": name, "quantity": 500, "due": day(6)} for name in stocks]
    tables = {"stages": [stage | {"holding_cost": 1} for stage in stages], "open_orders": orders}
    results = run(tmp_path, tables, start=MONDAY, duration=10, warmup=0, replications=400)
    assert results.warnings == []
    found = results.by_risk().set_index("key")
    assert found.index.tolist() == ["low", "even", "ample"]
    for name in ("low", "even"):
        row, stock, demand = found.loc[name], stocks[name], stats.poisson(24)
        assert row.chance == pytest.approx(demand.sf(stock), abs=0.06) and row.low < row.chance < row.high
        assert row.units_short == pytest.approx(demand.expect(lambda x, s=stock: x - s, lb=stock), abs=0.6)
        by_day = stats.poisson(4 * np.arange(1, 7)).sf(stock)
        assert row.date == day(int(np.argmax(by_day >= by_day[-1] / 2)))
        assert row.order_now == 600 - 500 - stock + 4
    assert found.chance["ample"] == 0 and pd.isna(found.date["ample"])

    page = results.report.read_text()
    assert "What may run out" in page and page.count(f"500 due, {day(6)}") == 3
    assert disco(tmp_path, "results", "study", "--view", "risk", "--csv") == 0
    assert capsys.readouterr().out.splitlines()[1].startswith('"base","low",0.9')
    for form in ((), ("--json",)):
        assert disco(tmp_path, "results", "study", "--view", "risk", *form) == 0


def test_stock_that_never_runs_out_has_no_date_and_draws_no_warning(tmp_path):
    results = run(tmp_path, {"stages": TEA}, duration=2, warmup="none")
    assert results.warnings == []
    [risk] = results.risks
    assert (risk.chance, risk.period, risk.units_short) == (0, None, 0)
    assert "What may run out" in results.report.read_text()


def test_a_run_for_the_long_run_has_no_list_of_risks(tmp_path):
    results = run(tmp_path, {"stages": "stage,lead_time,demand_mean\ntea,1,3\n"})
    assert "What may run out" not in results.report.read_text()
    with pytest.raises(InputError, match="does not look ahead"):
        results.by_risk()


def test_the_grocer_loses_fewer_sales_by_expediting(tmp_path):
    example = ROOT / "examples/grocer/monday.yaml"
    results = run_experiment(example, home=tmp_path, backend="inline", replications=40)
    assert results.warnings == []
    short = results.by_risk().pivot(index="key", columns="variant", values="units_short")
    assert short.expedite.cocoa < short.wait.cocoa / 2
    assert short.expedite.pasta == short.wait.pasta


@pytest.mark.parametrize("last", [-3, 20])
def test_editable_tables_keep_the_past_and_the_open_orders(last, tmp_path):
    stages = "stage,lead_time,demand_distribution\nmill,2,\ntea,2,history\ncake,1,\n"
    tables = {"stages": stages, "arcs": "supplier,customer\nmill,tea\n"}
    tables["demand"] = sales(-30, last, tea=lambda n: n % 11, cake=lambda n: n % 4)
    tables["open_orders"] = f"stage,quantity,due,placed,supplier\ntea,9,{day(4)},{day(1)},mill\nmill,4,-2,,\n"
    file = experiment(tmp_path, tables, start=MONDAY, duration=21, warmup=0)
    assert disco(tmp_path, "scenario", "export", "--editable", file, tmp_path / "copy") == 0
    original, copy = read(tmp_path / "scenario", start=MONDAY), read(tmp_path / "copy")
    assert len({TestRun(MODEL, each, duration=40).finish().digest for each in (original, copy)}) == 1
