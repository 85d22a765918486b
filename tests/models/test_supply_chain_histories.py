"""Histories as planners have them, and the levels that are derived from them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from disco_core import TestRun
from tests.support.chains import MODEL, by_stage, metrics, periods, problems, read, write_tables
from tests.support.services import shared

SHOPS = "stage,lead_time,base_stock_level\n007,1,0\ntea,1,0\n"


def orders(folder, duration, **tables):
    """A shop without stock orders its demand."""
    found = periods(write_tables(folder, **{"stages": SHOPS} | tables), duration).order_quantity.unstack()
    return found.to_dict("list")


def digest(path, **params):
    return TestRun(MODEL, path, {"record": True} | params, duration=200).finish().digest


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        *((f"{name}/given", f"{name}/plain") for name in ("wide_dates", "invoice_lines", "invoice_weeks")),
        *((f"workbook/given/chains.xlsx#{chain}", f"workbook/plain/{chain}.csv") for chain in ("01", "02")),
    ],
)
def test_each_shape_reads_as_its_plain_twin(given, plain):
    shapes = shared("inventory-more/shapes")
    assert digest(shapes / given) == digest(shapes / plain)


def test_invoice_lines_add_up_and_what_is_left_out_is_counted(tmp_path):
    lines = """Invoice,STOCKCODE,Note,Quantity,Order date
1,post,,1,12/01/2024 23:59
2,007,#N/A,2,13/01/2024 08:00
2,007,,3,13/01/2024 5:30 PM
C3,tea,,-4,13/01/2024
4,tea,,6,15/01/2024
C5,tea,,-1,16/01/2024
6,,,9,16/01/2024
"""
    assert orders(tmp_path, 7, demand=lines) == {"007": [0, 5, 0, 0, 0, 0, 5], "tea": [0, 0, 0, 5, 0, 0, 0]}
    [warning] = read(tmp_path).warnings
    assert '1 unit in returns, most of all of "tea"; 4 units of negative lines' in warning
    assert "10 units of items that are not stages, the largest first: (blank), post." in warning


@pytest.mark.parametrize(
    ("dates", "calendar", "expected"),
    [
        (("2024-01-01", "2024-03-01", "2024-04-01"), "", [1, 0, 2, 3, 1]),
        (("2024-01-02", "2024-01-09T23:30:00-08:00", "2024-01-23"), "", [1, 2, 0, 3, 1]),
        (("2024-02-28", "2024-03-01", "2024-03-02"), "", [1, 0, 2, 3, 1]),
        (("2024-01-07", "2024-01-08", "2024-01-14"), "2024-01-01,week", [1, 5, 1, 5, 1]),
        (("2024-01-30", "2024-02-28", "2024-02-29"), "2023-12-31,month", [1, 2, 3, 1, 2]),
        (("2024-01-01", "2024-01-03", "2024-01-04"), "2024-01-02,day", [0, 2, 3, 0, 2]),
    ],
)
def test_dates_fall_into_the_periods_of_the_calendar(dates, calendar, expected, tmp_path):
    demand = [{"date": date, "sku": "tea", "quantity": n} for n, date in enumerate(dates, 1)]
    found = orders(tmp_path, 5, demand=demand, calendar=calendar and f"start,step\n{calendar}\n")
    assert found["tea"] == expected


@pytest.mark.parametrize("when", [("Date", "2024-05-02", "2024-05-03", "2024-05-05"), ("period", 0, 1, 3)])
def test_a_wide_table_has_a_column_for_each_stage(when, tmp_path):
    demand = "Sales report,,\n{},tea,007\n{},1,\n{},,2.5\n{},,0\n".format(*when)
    assert orders(tmp_path, 5, demand=demand) == {"007": [0, 2.5, 0, 0, 0], "tea": [1, 0, 0, 0, 1]}


def test_a_workbooks_dates_and_a_forecast_share_the_calendar(tmp_path):
    book, day = openpyxl.Workbook(), lambda number: datetime.datetime(2024, 5, number, 9)
    for name, rows in {
        "stages": [("product", "location", "lead_time", "periods_of_cover"), ("tea", "north", 0, 1)],
        "demand": [
            ("date", "product", "location", "quantity"),
            *((day(n), "tea", "north", 0) for n in (2, 3)),
        ],
        "forecast": [("date", "tea@north"), (day(1), 50), (day(3), 4), (day(4), 9)],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.remove(book.active)
    book.save(tmp_path / "book.xlsx")
    assert periods(tmp_path / "book.xlsx", 2).inventory_level.tolist() == [4, 9]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"demand": "date,sku,quantity\n1/2/2024,tea,1\n3/2/2024,tea,1\n"}, "row 2.*day or the month"),
        ({"demand": "date,sku,quantity\n2024-01-01,tea,1\nsoon,tea,1\n"}, "row 3.*must be a date"),
        ({"demand": "date,sku,quantity\n2024-01-01,tea,\n"}, "row 2: quantity is blank"),
        ({"demand": "date,sku,quantity\n2024-01-01,7,1\n"}, "no line is left.* 7"),
        ({"demand": "date,item,quantity\n2024-01-01,tea,1\n"}, "no column names the stage"),
        ({"demand": "date,sku,qty\n2024-01-01,tea,1\n"}, '"quantity" is missing'),
        ({"demand": "order_date,ship_date,sku,quantity\n2024-01-01,2024-01-02,tea,1\n"}, "could be the date"),
        ({"demand": "period,tea,tae\n0,1,1\n"}, 'no stage "tae"'),
        ({"demand": "period,tea\n0,1\n", "forecast": "date,tea\n2024-01-01,1\n"}, 'table "calendar"'),
        ({"demand": "date,tea\n2024-01-01,1\n", "calendar": "start,step\n2024-01-01,year\n"}, "row 2: step"),
    ],
)
def test_a_history_that_cannot_be_read_for_sure_is_refused(tables, message, tmp_path):
    assert pd.Series(problems(write_tables(tmp_path, stages=SHOPS, **tables))).str.contains(message).any()


def test_times_with_units_must_agree_with_the_calendar(tmp_path):
    demand = "date,tea\n2024-01-01,1\n2024-01-08,2\n"
    write_tables(tmp_path, stages="stage,lead_time,review_period\ntea,14 days,3 weeks\n", demand=demand)
    stages = read(tmp_path, time_unit="week").tables["stages"].to_pylist()[0]
    assert (stages["lead_time"], stages["review_period"]) == (2, 3)
    assert "time-unit is day" in problems(tmp_path, time_unit="day")[0]


def year(seed):
    """Demand with a season, and with lumps."""
    rng, days = np.random.default_rng(seed), np.arange(364)
    seasonal = rng.poisson(4 + 40 * np.exp(-(((days - 200) / 25) ** 2)))
    return {"seasonal": seasonal, "lumpy": rng.poisson(40, 364) * (rng.random(364) < 0.1)}


def history(series):
    return [{"period": t, "stage": s, "quantity": q} for s, own in series.items() for t, q in enumerate(own)]


def levels(path, **params):
    nodes = TestRun(MODEL, path, params, duration=1).nodes.values()
    return {
        key: level for n in nodes for key, level in zip(n.keys, n.stages["order_up_to_level"], strict=True)
    }


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"order_lead_time": 3, "review_period": 7},
        {"unmet_demand": "lost"},
        {"unmet_demand": "lost", "shelf_life": 30, "review_period": 2},
        {"order_multiple": 24, "order_minimum": 48},
        {"production_capacity": 25},
    ],
)
def test_a_derived_level_meets_its_target_in_a_replay_and_one_5_percent_lower_does_not(rules, tmp_path):
    stages = [{"stage": name, "lead_time": 9, "service_level": 0.9} | rules for name in year(0)]
    write_tables(tmp_path, stages=stages, demand=history(year(0)))
    assert min(metrics(tmp_path, 3 * 364, warmup=364)["fill_rate"].values) >= 0.9
    assert min(metrics(tmp_path, 3 * 364, warmup=364, service_level=0.98)["fill_rate"].values) >= 0.98
    derived = levels(tmp_path)
    write_tables(
        tmp_path, stages=[row | {"base_stock_level": derived[row["stage"]] / 1.05} for row in stages]
    )
    # With lots, one replay differs from the next.
    runs = [(0, 0), *((n, 364) for n in range(1, 8 if "order_multiple" in rules else 2))]
    fill_rates = [metrics(tmp_path, (n + 1) * 364, warmup=start)["fill_rate"].values for n, start in runs]
    assert (np.min(fill_rates, axis=0) < 0.9).all()


def test_the_seasonal_case_gets_its_smallest_levels():
    assert levels(shared("inventory-more/shapes/seasonal")) == {"steady": 183, "seasonal": 818, "lumpy": 373}


def test_random_lead_times_leave_a_replayed_level_on_the_safe_side(tmp_path):
    names = [f"s{number}" for number in range(20)]
    stages = [{"stage": name, "lead_time": 9, "lead_time_sd": 4} for name in names]
    write_tables(tmp_path, stages=stages, demand=history(dict.fromkeys(names, year(1)["seasonal"])))
    assert 0.95 < metrics(tmp_path, 11 * 364, warmup=364)["fill_rate"].value < 0.965


@pytest.mark.parametrize(
    ("shop", "arc"),
    [({}, {}), ({"review_period": 7, "order_multiple": 12, "order_lead_time": 2}, {"lead_time": 6})],
)
def test_suppliers_of_a_history_hold_enough_for_its_peak(shop, arc, tmp_path):
    shops = [{"stage": name, "lead_time": 2} | shop for name in year(2)]
    write_tables(
        tmp_path,
        stages=[
            *shops,
            {"stage": "depot", "lead_time": 5, "review_period": 3},
            {"stage": "mill", "lead_time": 20},
        ],
        arcs=[
            *({"supplier": "depot", "customer": name} | arc for name in year(2)),
            {"supplier": "mill", "customer": "depot", "quantity": 2},
        ],
        demand=history(year(2)),
    )
    found = metrics(tmp_path, 3 * 364, warmup=364)
    assert found["fill_rate"].values == pytest.approx([0.96, 0.96], abs=0.01)
    assert by_stage(found["backorders"])["depot"] == by_stage(found["backorders"])["mill"] == 0
