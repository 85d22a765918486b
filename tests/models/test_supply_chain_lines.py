"""Cancellations, periods that are covered in part, the start, and names as they are typed."""

import datetime
import random

import pytest

from disco_core import InputError
from disco_core.model.loading import load_model
from tests.support.chains import MODEL, problems, read, write_tables

SHOP = "stage,lead_time,base_stock_level,holding_cost\ntea,1,0,1\njam,1,0,1\n"
MONDAY = datetime.date(2024, 4, 1)


def day(number):
    return MONDAY + datetime.timedelta(number)


def history(folder, lines, calendar="", stage="tea", **conventions):
    """`lines` are of a date, a stage and a quantity."""
    demand = "date,sku,quantity\n" + "".join("{},{},{}\n".format(*line) for line in lines)
    write_tables(folder, stages=SHOP, demand=demand, calendar=calendar and f"start,step\n{calendar}\n")
    rows = read(folder, **conventions).tables["demand"].to_pylist()
    own = {row["period"]: row["quantity"] for row in rows if row["key"] == stage}
    return [own.get(period, 0) for period in range(max(own) + 1)]


def by_the_rule(lines, days):
    """One stage's lines of a day and a quantity, in the order of time."""
    left = [list(line) for line in lines]
    for at, line in enumerate(left):
        twins = [other for other in left[:at] if other[1] == -line[1] > 0]
        if twins:
            twins[-1][1] = line[1] = 0
    totals = [sum(max(amount, 0) for when, amount in left if when == each) for each in range(days)]
    for when, amount in left:
        for earlier in range(when, -1, -1):
            taken = min(max(-amount, 0), totals[earlier])
            totals[earlier] -= taken
            amount += taken
    return totals


@pytest.mark.parametrize("seed", range(6))
def test_negative_lines_cancel_or_come_off_earlier_ones_in_any_order_of_the_file(seed, tmp_path):
    rng = random.Random(seed)
    hours = sorted([0, 9 * 24, *rng.sample(range(1, 9 * 24), 60)])
    drawn = [(hour, rng.choice(["tea", "jam"]), rng.choice([1, 2, 3, 7, -2, -3, -9])) for hour in hours]
    lines = [(f"{day(hour // 24)} {hour % 24}:00", stage, amount) for hour, stage, amount in drawn]
    rng.shuffle(lines)
    expected = by_the_rule([(hour // 24, amount) for hour, stage, amount in drawn if stage == "tea"], 10)
    assert history(tmp_path, lines) == expected


@pytest.mark.parametrize("direction", [1, -1])
def test_a_cancelled_order_is_no_demand(direction, tmp_path):
    lines = [(day(0), "tea", 50), (day(1), "tea", 4), (day(2), "tea", 50), (day(2), "tea", -50)]
    assert history(tmp_path, lines[::direction]) == [50, 4, 0]
    assert read(tmp_path).warnings[0].endswith('50 units in cancelled orders, most of all of "tea".')


def test_a_wide_table_has_cancellations_too_and_its_other_columns_are_counted(tmp_path):
    demand = f"date,Tea,post,note\n{day(0)},5,2,#N/A\n{day(1)},3,4,dry\n{day(2)},-5,,\n"
    scenario = read(write_tables(tmp_path, stages=SHOP, demand=demand))
    assert [row["quantity"] for row in scenario.tables["demand"].to_pylist()] == [0, 3, 0]
    assert "6 units of items that are not stages, the largest first: post, note." in scenario.warnings[0]


@pytest.mark.parametrize(
    ("days", "step", "expected"),
    [
        (range(29), "week", [7] * 4),
        (range(27), "week", [7] * 3),
        (range(3, 30), "week", [7] * 3),
        (range(70), "month", [30, 31]),
        ([n for n in range(26) if n % 7 < 5], "week", [5] * 4),
        ([n for n in range(24) if n % 7 < 5], "week", [5] * 3),
        ([n for n in range(30) if n != 9], "week", [7, 6, 7, 7]),
        ([n for n in range(1, 28) if n != 9], "week", [6, 6, 7, 7]),  # It may open with a holiday.
        ([3, 8, 19, 21], "week", [1, 1, 1, 1]),
        ([0, 30, 61, 91], "month", [1, 1, 1, 1]),
        (range(10), "month", [10]),
    ],
)
def test_a_period_that_is_surely_covered_in_part_is_left_out(days, step, expected, tmp_path):
    assert history(tmp_path, [(day(n), "tea", 1) for n in days], f"{MONDAY},{step}") == expected


def test_the_periods_after_a_partial_first_one_keep_their_dates(tmp_path):
    lines = [(day(n), "tea", n // 7) for n in range(3, 28)]
    assert history(tmp_path, lines, f"{MONDAY},week") == [21, 7, 14]


def test_the_experiments_start_is_period_0(tmp_path):
    lines = [(day(n), "tea", n) for n in range(1, 6)]
    assert history(tmp_path, lines, start=day(3)) == [3, 4, 5]
    assert "3 units dated before period 0" in read(tmp_path, start=day(3)).warnings[0]
    assert history(tmp_path, lines, start=day(0)) == [0, 1, 2, 3, 4, 5]
    assert "in period 1 after the experiment's start" in read(tmp_path, start=day(0)).warnings[0]
    assert "resampled" in read(tmp_path, start=day(9)).tables["stages"]["demand_distribution"].to_pylist()
    assert history(tmp_path, lines, f"{day(2)},day", start=day(2)) == [2, 3, 4, 5]
    assert "must agree" in problems(tmp_path, start=day(3))[0]


def test_the_periods_of_a_history_that_lie_after_the_run_are_counted(tmp_path):
    history(tmp_path, [(day(n), "tea", 1) for n in range(10)])
    [warning] = load_model(MODEL).check(read(tmp_path), {}, 6, 1)
    assert "before 4 of the 10 periods" in warning
    assert load_model(MODEL).check(read(tmp_path), {}, 10, 1) == []


def test_a_name_in_another_case_or_spacing_is_that_name(tmp_path):
    def digest(folder, tea, depot):
        write_tables(
            folder,
            stages="product,location,lead_time\ngreen tea,main depot,1\ngreen tea,shop,1\n",
            arcs=f"supplier,customer,product\n{depot},shop,{tea}\n",
            demand=f"date,product,location,quantity\n{day(0)},green tea,shop,1\n{day(1)},{tea},shop,2\n",
            disruptions=f"stage,kind,from_period,to_period\n{tea}@{depot},shutdown,1,2\n",
        )
        return read(folder).digest

    assert digest(tmp_path / "a", "Green_Tea", "MainDepot") == digest(
        tmp_path / "b", "green tea", "main depot"
    )


def test_normal_demand_that_would_not_have_its_mean_is_refused(tmp_path):
    """E max(0, N(10, 20)) is 10 Φ(0.5) + 20 φ(0.5), which is 13.96."""
    stages = "stage,lead_time,demand_distribution,demand_mean,demand_sd\na,1,{0},10,5\nb,1,{0},10,20\n"
    [problem] = problems(write_tables(tmp_path, stages=stages.format("normal")))
    assert "row 3" in problem and "from 10 to 13.96. Use gamma" in problem
    scenario = read(write_tables(tmp_path, stages=stages.format("")))
    with pytest.raises(InputError, match=r'at 1 of the stages, such as "b".*Use gamma'):
        load_model(MODEL).check(scenario, {"demand_distribution": "normal"}, 10, 5)


@pytest.mark.parametrize(
    ("capacity", "unmet", "is_infeasible"),
    [(8, "backorder", True), (8, "lost", False), (12, "backorder", False)],
)
def test_a_capacity_below_demand_that_waits_is_infeasible(capacity, unmet, is_infeasible, tmp_path):
    stages = "stage,lead_time,production_capacity,demand_mean,unmet_demand\n"
    stages += f"shop,1,,10,{unmet}\nmill,1,{capacity},,"
    scenario = read(write_tables(tmp_path, stages=stages, arcs="supplier,customer\nmill,shop"))
    found = load_model(MODEL).findings(scenario, {}, 10, 5).infeasible
    assert [each.endswith("demand: mill.") for each in found] == [True] * is_infeasible
