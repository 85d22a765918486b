import datetime
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.scenario import Column, Source
from disco_core.tables.conventions import Conventions


def read(cells, kind, unit="minutes", start=None, **options):
    source = Source("book", {"t": {"x": cells}}, Conventions.checked(unit, start))
    return source.read("t", [Column("x", kind, **options)])["x"].tolist(), source.problems


@pytest.mark.parametrize(
    "cell",
    ["90", "90 min", "90min.", "1.5 h", "1,5 Hours", "1h 30m", "1h30", "1 hour and 30 minutes", "5400 s",
     "1:30 h", "90:00 min", "01:30:00", "1:30 AM", "90:00.0", "PT1H30M", "0 days 01:30:00", "0.0625 d"],
)  # fmt: skip
def test_a_duration_is_given_in_the_time_unit(cell):
    assert read([cell], "duration") == ([90], [])
    assert read([cell], "date") == ([90], [])


def test_two_parts_are_hours_and_minutes_on_a_clock_or_in_a_unit_of_hours():
    assert read(["1:30"], "date") == read(["1:30"], "duration", clock=True) == ([90], [])
    assert read(["1:30"], "duration", "hours") == ([1.5], [])


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 10**7))
def test_a_timedelta_reads_as_its_seconds(seconds):
    assert read([str(datetime.timedelta(seconds=seconds))], "duration", "s") == ([seconds], [])


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-01-12 06:00", "2026-01-13"],
        ["2026-01-12T06:00:00+01:00", "2026-01-12T23:00:00Z"],
        ["12/01/2026 6:00", "13/01/2026"],
        ["1/12/26 6:00 AM", "1/13/26 12:00 AM"],
        ["12.1.2026 06:00:00", "13.1.2026"],
        ["Mon, 12 Jan 2026 06:00", "January 13th, 2026"],
        ["2026/1/12 6:00", "13-Jan-26"],
    ],
)
def test_a_date_counts_from_the_first_midnight_or_from_the_start(cells):
    assert read(cells, "date", "hour") == ([6, 24], [])
    assert read(cells, "date", "day", start="2026-01-10") == ([2.25, 3], [])


def test_months_are_counted_on_the_calendar():
    assert read(["2025-12-01", "2026-02-15", "Mar 2026"], "date", "months") == ([0, 2.5, 3], [])
    assert read(["2 years"], "duration", "months") == ([24], [])


@pytest.mark.parametrize(
    ("cells", "kind", "unit", "cause"),
    [
        (["90 min", "2 h"], "duration", None, '"time-unit: minutes"'),
        (["2026-01-05", "2026-01-06"], "date", None, '"time-unit: minutes"'),
        (["05/01/2026", "06/01/2026"], "date", "day", "the day or the month could come first"),
        (["2026-01-05", "46028"], "date", "day", "Write it as a date too"),
        (["2026-02-30"], "date", "day", "or a date such as"),
        (["2026-01-05"], "duration", "day", "or a time such as"),
        (["1 month"], "duration", "day", "months and years differ in length"),
        (["1,500 min"], "duration", "day", "or a time such as"),
        (["3 parsecs"], "duration", "day", "or a time such as"),
        (["3:47", "2:30", "0:00"], "duration", "minute", "hours and minutes, or minutes and seconds"),
        (["0:20"], "duration", "second", "hours and minutes, or minutes and seconds"),
        (["46027", "46038.5"], "date", "minute", "could be a spreadsheet's dates"),
        (["20260105"], "date", "day", "could be dates without dashes"),
        (["1767600000", "1767600060"], "date", "second", "could be Unix times"),
        (["inf"], "duration", "day", "it must be a number"),
    ],
)
def test_a_time_that_is_unclear_is_refused_once(cells, kind, unit, cause):
    [problem] = read(cells, kind, unit)[1]
    assert cause in problem


def test_numbers_in_the_range_of_a_spreadsheets_dates_are_times_if_round_or_given_a_unit():
    for cells in (["12", "46038"], ["40320", "43200"], ["46027 min", "46038"]):
        assert read(cells, "date") == ([float(cell.split()[0]) for cell in cells], [])


def test_a_spreadsheets_serial_number_is_a_date_where_nothing_else_can_stand():
    sheet = Source("book", {"t": {"x": ["45658", "45658,75"]}}).read("t", [Column("x")])
    assert np.datetime_as_string(sheet.dates("x"), "m").tolist() == ["2025-01-01T00:00", "2025-01-01T18:00"]


@pytest.mark.parametrize("start", ["5.1.2026", "2026/01/05", "Jan 5, 2026", "2026-01-05T00:00+01:00"])
def test_the_start_is_written_as_any_date_is(start):
    assert read(["2026-01-06T00:00+01:00"], "date", "hours", start) == ([24], [])


def test_a_time_of_day_falls_on_the_day_of_the_start():
    cells = ["09:00", "12:30", "5 pm", "90 min", "30"]
    assert read(cells, "date", start="2027-01-04 09:00") == ([0, 210, 480, 90, 30], [])
    [problem] = read(["08:00"], "date", start="2027-01-04 09:00", minimum=0)[1]
    assert "before the experiment's start" in problem


def test_dates_with_dots_have_the_day_first_unless_the_column_shows_otherwise():
    assert read(["03.01.2024", "04.01.2024"], "date", "day") == ([0, 1], [])
    assert read(["01.01.2024", "01.02.2024", "01.03.2024"], "date", "day") == ([0, 31, 60], [])
    assert read(["03.01.2024", "03.15.2024"], "date", "day") == ([0, 14], [])
    [problem] = read(["03.01.2024", "03.02.2024", "03.03.2024"], "date", "day")[1]
    assert "the day or the month could come first" in problem


def test_a_column_may_allow_no_limit():
    cells = ["3", "inf", "Unlimited", "∞", "n/a"]
    values = read(cells, "integer", required=False, default=math.inf, maximum=9, unlimited=True)
    assert values == ([3, *[math.inf] * 4], [])
    assert 'or "unlimited"' in read(["-inf"], "integer", unlimited=True)[1][0]


def test_a_reader_gets_calendar_dates_and_titles_without_a_time_unit():
    source = Source(
        "book", {"t": {"Order Date": ["12/31/2025 8:26", "", "1/2/2026", "soon"], "n": [1, 2, 3, 4]}}
    )
    title, _ = source.titles("t")
    dates = source.read("t", [Column(title, required=False)]).dates(title)
    assert np.datetime_as_string(dates, "m").tolist() == [
        "2025-12-31T08:26",
        "NaT",
        "2026-01-02T00:00",
        "NaT",
    ]
    assert source.problems == [
        'book, table t, row 4: Order Date is "soon"; it must be a date, such as 2026-01-05.'
    ]


@pytest.mark.parametrize("cells", [["24-03-01", "24-03-07"], ["26.01.05 00:30", "26.01.06 09:00"]])
def test_dates_that_lie_closer_with_the_year_first_are_refused(cells):
    [problem] = read(cells, "date")[1]
    assert "the year could come first" in problem


@pytest.mark.parametrize("cell", ["0830", "08.30"])
def test_a_time_of_day_without_its_colon_is_refused(cell):
    [problem] = read([cell], "duration", clock=True)[1]
    assert "08:30" in problem


@pytest.mark.parametrize(("rate", "expected"), [("0,125", None), ("0.125", 1.2)])
def test_a_point_before_three_digits_and_a_unit_goes_by_the_tables_decimal_mark(tmp_path, rate, expected):
    (tmp_path / "t.csv").write_text(f"x;rate\n1.200 min;{rate}\n")
    source = Source(tmp_path, conventions=Conventions.checked("minutes", None))
    sheet = source.read("t", [Column("x", "duration"), Column("rate", "number")])
    if expected:
        assert (sheet["x"].tolist(), source.problems) == ([expected], [])
    else:
        assert "thousands or decimals" in source.problems[0]
