"""Logs as systems export them.

Each gives the visits of the clean one, or a message with the flag that it needs.
"""

import datetime
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import InputError
from disco_core.tables.logs.log import LogOptions
from disco_core.tables.logs.reading import read_log

MONDAY = datetime.datetime(2026, 3, 16)
# The minutes of each call's arrival, start and end. The second gives up, and the third crosses midnight.
CALLS = [(480, 482, 490), (485, None, 488), (1438, 1441, 1450), (1980, 1980, 1995), (3400, 3404, 3410)]


def read(folder, text, **options):
    (folder / "log.csv").write_text(text)
    return read_log(folder / "log.csv", LogOptions(**options))


def times_in(log):
    rows = log.visits[["arrival", "start", "exit"]].round(6).to_numpy().tolist()
    return [tuple(None if np.isnan(time) else time for time in row) for row in rows]


def export(header, row, calls=CALLS):
    """`row` is a format. Of a call that gave up, `s` is blank and `z` is its midnight."""

    class Never:
        def __format__(self, form):
            return ""

    lines = [header]
    for number, (arrival, start, end) in enumerate(calls):
        a, e = (MONDAY + datetime.timedelta(minutes=time) for time in (arrival, end))
        s, z, w, d = Never(), a.replace(hour=0, minute=0), end - arrival, 0
        if start is not None:
            s = z = MONDAY + datetime.timedelta(minutes=start)
            w, d = start - arrival, end - start
        zero_end = z if start is None else e
        unix = [int((each - datetime.datetime(1970, 1, 1)).total_seconds()) for each in (a, z, e)]
        unix[1] *= start is not None
        lines.append(
            row.format(
                n=number, a=a, s=s, e=e, z=z, y=zero_end, q=a + datetime.timedelta(minutes=w),
                w=w, d=d, ws=60 * w, ds=60 * d, total=60 * (w + d), u=unix,
                x=[each and each / 86_400 + 25_569 for each in unix],
                o="HANG" if start is None else "AGENT", yes="N" if start is None else "Y",
            )
        )  # fmt: skip
    return "\n".join(lines) + "\n"


def three(form):
    return ",".join(f"{{{name}:{form}}}" for name in "ase")


EXPORTS = {
    "plain": ("job,arrival,start,end", "{n}," + three("%F %R")),
    "words": ("Visit,Arrived,Seen,Left", "{n}," + three("%FT%T.000")),
    "camel case": ("CallId,arrivalTime,serviceStartTime,ENDTIME", "{n}," + three("%Y/%m/%d %T")),
    "answered": ("call_started,call_answered,call_ended", three("%d %b %Y %I:%M %p")),
    "American": ("Check-in time,Start time,Check-out time", three("%m/%d/%y %I:%M:%S %p")),
    "German": ("Ankunft,Beginn,Ende", three("%d.%m.%Y %H.%M")),
    "dots with the month first": ("arrival,start,end", three("%m.%d.%Y %R")),
    "a statistics package": ("arrival,start,end", three("%d%b%Y:%T")),
    "digits": ("arrival,start,end", three("%Y%m%d%H%M%S")),
    "a zone": ("arrival,start,end", three("%FT%T+01:00")),
    "Unix times": ("arrival,start,end", "{u[0]},{u[1]},{u[2]}"),
    "serial days": ("arrival,start,end", "{x[0]},{x[1]},{x[2]}"),
    "a date beside clocks": ("Date,Arrival,Start,End", "{a:%d/%m/%Y}," + three("%R")),
    "a date for each": (
        "Arrival Date,Arrival Time,Start Date,Start Time,End Date,End Time",
        "{a:%F},{a:%R},{s:%F},{s:%R},{e:%F},{e:%R}",
    ),
    "a date in the first only": ("arrival,start,end", "{a:%F %R},{s:%R},{e:%R}"),
    "zero for never": (
        "date,arrival,ser_start,ser_exit,q_time,outcome",
        "{a:%y%m%d},{a:%T},{z:%T},{y:%T},{ws},{o}",
    ),
    "the end of the queue": ("date,q_start,q_exit,start,end", "{a:%F},{a:%T},{q:%T},{s:%T},{e:%T}"),
    "durations with units": ("Timestamp,Wait (min),Talk time (s),Status", "{a:%F %R},{w},{ds},{o}"),
    "durations on a clock": (
        "Date,Time,Queue time,Duration,Answered",
        "{a:%F},{a:%R},0:{w:02}:00,0:{d:02}:00,{yes}",
    ),
    "a start that is the arrival": (
        "Start time,End time,Wait,Talk,Result",
        "{a:%F %R},{e:%F %R},{ws},{ds},{o}",
    ),
    "a duration with the wait in it": ("Time,Wait (s),Duration (s),Result", "{a:%F %R},{ws},{total},{o}"),
    "a title and an index": ("Calls in March\n\n,Arrival time,Start time,End time", "{n}," + three("%F %R")),
}


@pytest.mark.parametrize("way", EXPORTS)
def test_a_log_gives_the_same_visits_however_it_was_exported(tmp_path, way):
    log = read(tmp_path, export(*EXPORTS[way]))
    assert (times_in(log), log.origin, log.account.left_out) == (CALLS, MONDAY, {})
    assert log.visits["outcome"].tolist() == ["served", "abandoned", "served", "served", "served"]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(1, 20_000), st.integers(0, 100), st.integers(1, 200)), min_size=3, max_size=9
    )
)
def test_times_of_day_beside_a_date_cross_midnight(tmp_path_factory, drawn):
    calls = sorted(
        (arrival, arrival + wait, arrival + wait + work) for arrival, wait, work in [(9, 0, 1), *drawn]
    )
    log = read(tmp_path_factory.mktemp("a"), export("date,arrival,start,end", "{a:%F}," + three("%R"), calls))
    assert sorted(times_in(log)) == calls


def test_a_wait_may_end_before_the_midnight_that_its_service_crosses(tmp_path):
    calls = [(1430, 1435, 1445)]
    assert times_in(read(tmp_path, export(*EXPORTS["the end of the queue"], calls))) == calls


def test_a_dataframe_has_its_times_as_types_and_in_its_index():
    frame = (
        pd.DataFrame(CALLS, columns=["arrival", "start", "end"]).apply(pd.to_timedelta, unit="min") + MONDAY
    )
    frame = frame.assign(wait=frame["start"] - frame["arrival"], junk=[1, "a", None, (), 2.5]).drop(
        columns="start"
    )
    frame = frame.assign(arrival=frame["arrival"].dt.tz_localize("Asia/Tokyo"))
    frame = frame.assign(end=frame["end"].dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))
    assert times_in(read_log(frame.set_index("arrival"), LogOptions())) == CALLS


def test_a_visit_keeps_its_length_when_summer_time_begins(tmp_path):
    text = "arrival,start,end\n2026-03-29T01:50+01:00,2026-03-29T03:05+02:00,2026-03-29T03:15+02:00\n"
    text += "2026-03-29T08:00+02:00,2026-03-29T08:00+02:00,2026-03-29T08:15+02:00"
    assert times_in(read(tmp_path, text)) == [(110, 125, 135), (480, 480, 495)]


def test_files_and_sheets_are_joined_and_what_they_share_counts_once(tmp_path):
    (tmp_path / "a.csv").write_text(export("arrival,start,end", three("%F %R"), CALLS[:3]))
    (tmp_path / "b.csv").write_text(export("END;Start;Arrival", "{e:%F %R};{s:%F %R};{a:%F %R}", CALLS[2:4]))
    book = openpyxl.Workbook()
    book.active.append(["Exported for the audit"])
    sheet = book.create_sheet("March")
    sheet.append(["arrival", "start", "end"])
    sheet.append([MONDAY + datetime.timedelta(minutes=time) for time in CALLS[4]])
    book.save(tmp_path / "c.xlsx")
    log = read_log(tmp_path, LogOptions())
    assert (times_in(log), log.account.left_out) == (CALLS, {"they repeat an earlier row": 1})


STEPS = [("triage", 480, 482, 490), ("doctor", 490, 500, 520), ("triage", 485, 490, 495)]
JOURNEYS = {
    "a row for each step": "patient,step,arrival,start,end\n"
    "b,Triage,8:05,8:10,8:15\na,doctor,8:00,8:20,8:40\na,triage,8:00,8:02,8:10\nc,triage,,,\nd,triage,,,",
    "markers": "Case ID,Activity,Start Timestamp,Complete Timestamp\na,Start,8:00,8:00\na,triage,8:02,8:10\n"
    "a,doctor,8:20,8:40\na,End,8:40,8:40\nb,Start,8:05,8:05\nb,triage,8:10,8:15\nb,End,8:15,8:15",
    "a row for each job": "patient,arrival,triage_start,triage_end,doctor_start,doctor_end\n"
    "a,8:00,8:02,8:10,8:20,8:40\nb,8:05,8:10,8:15,,",
    "a row for each event": "case,activity,lifecycle,timestamp\na,triage,schedule,8:00\na,triage,start,8:02\n"
    "b,triage,schedule,8:05\nb,triage,start,8:10\na,triage,complete,8:10\nb,triage,complete,8:15\n"
    "a,doctor,start,8:20\na,doctor,complete,8:40",
    "events that name their station": "patient,event,time\na,arrival,8:00\na,triage_begins,8:02\n"
    "b,arrival,8:05\n"
    "a,triage_ends,8:10\nb,triage_begins,8:10\na,doctor_wait_begins,8:10\nb,triage_ends,8:15\nb,depart,8:15\n"
    "a,doctor_begins,8:20\na,doctor_ends,8:40\na,depart,8:40",
}


@pytest.mark.parametrize("layout", JOURNEYS)
def test_a_job_arrives_at_a_step_when_its_last_one_ends(tmp_path, layout):
    visits = read(tmp_path, JOURNEYS[layout]).visits
    assert list(visits[["station", "arrival", "start", "end"]].itertuples(index=False, name=None)) == STEPS
    assert visits["job"].tolist() == [0, 0, 1]


def test_a_name_that_comes_back_days_later_is_a_new_job(tmp_path):
    rows = [
        f"a,{step},2026-03-{day} {hour}:00,2026-03-{day} {hour}:30"
        for day in (16, 23)
        for step, hour in (("x", 8), ("y", 9))
    ]
    assert read(tmp_path, "\n".join(["patient,step,start,end", *rows])).visits["job"].tolist() == [0, 0, 1, 1]


def test_a_patient_who_returns_to_another_clinic_is_a_new_job(tmp_path):
    text = "patient,department,arrival,start,end\n"
    for patient, department, day in (("a", "eyes", 16), ("b", "ears", 16), ("a", "ears", 23)):
        text += f"{patient},{department},2026-03-{day} 8:00,2026-03-{day} 8:10,2026-03-{day} 8:30\n"
    assert read(tmp_path, text).visits["job"].tolist() == [0, 1, 2]


def test_each_monday_is_another_day(tmp_path):
    rows = [f"{day},{hour}:00,{hour}:10" for day in ("Mon", "Tue", "Mon") for hour in range(8, 18)]
    log = read(tmp_path, "\n".join(["day,start,end", *rows]))
    assert (log.visits["start"] // 1440).value_counts().to_dict() == {0: 10, 1: 10, 2: 10}


def test_replications_are_laid_end_to_end(tmp_path):
    log = read(tmp_path, "repid,job,arrival,start,end\nx.0,1,2,2,9.5\nx.1,1,1,3,7\nx.0,2,4,9.5,10")
    assert (times_in(log), log.run_length, log.time_unit) == (
        [(2, 2, 9.5), (4, 9.5, 10), (11, 13, 17)],
        10,
        None,
    )


def test_clocks_without_a_colon_are_no_plain_numbers(tmp_path):
    calls = [(time, time + 7, time + 30) for time in range(480, 900, 17)]
    assert (
        times_in(read(tmp_path, export("date,arrival,start,end", "{a:%F}," + three("%H%M"), calls))) == calls
    )


def working_days(opening, closing, days=3):
    return [
        (1440 * day + time, 1440 * day + time + 2, 1440 * day + time + 9)
        for day in range(days)
        for time in range(opening + day, closing, 7)
    ]


def numbers(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize("last", [45_000, 54_700])
@pytest.mark.parametrize(("suffix", "unit"), [("", "second"), (" (s)", None)])
def test_seconds_around_noon_are_no_spreadsheets_dates(tmp_path, last, suffix, unit):
    rows = [(time, time + 30, time + 330) for time in range(last, 40_000, -250)][::-1]
    text = numbers(f"arrival{suffix},start{suffix},end{suffix}", rows)
    log = read(tmp_path, text, time_unit=unit, where=[f"arrival{suffix} >= 40000"] * bool(unit))
    services = log.visits["end"] - log.visits["start"]
    assert services.tolist() == pytest.approx([log.day / 288] * len(rows))


def test_numbers_that_may_be_seconds_or_dates_need_their_unit(tmp_path):
    text = numbers("start,end", [(time, time + 300) for time in range(43_000, 46_000, 100)])
    with pytest.raises(InputError, match="--time-unit days"):
        read(tmp_path, text)
    assert read(tmp_path, text, time_unit="day").origin == datetime.datetime(2017, 9, 22)


def test_a_spreadsheets_dates_may_lie_days_apart(tmp_path):
    text = numbers("start,end", [(day + 0.5, day + 3.5) for day in range(46_097, 46_200)])
    log = read(tmp_path, text, time_unit="minute")
    assert (log.origin, times_in(log)[0]) == (MONDAY, (720, 720, 5040))


def test_ticket_numbers_are_no_dates(tmp_path):
    calls = working_days(540, 1020, 1)
    text = export("Slip,arrival,start,end", "450{n:02}," + three("%R"), calls)
    assert times_in(read(tmp_path, text)) == calls


def test_answered_and_abandoned_are_outcomes_and_no_events(tmp_path):
    text = export("Call ID,Timestamp,Wait (s),Talk (s),Status", "{n},{a:%F %R},{ws},{ds},{o}")
    assert times_in(read(tmp_path, text.replace("AGENT", "Answered").replace("HANG", "Abandoned"))) == CALLS


@pytest.mark.parametrize("label", ["", "Total"])
def test_a_row_of_totals_is_no_job(tmp_path, label):
    rows = [(time, time, 2, 7) for time in range(1, 41)]
    footers = [(label, 820, 80, 280), ("Average", 20.5, 2, 7)]
    log = read(tmp_path, numbers("customer,arrival,wait,service", rows + footers))
    assert times_in(log) == [(time, time + 2, time + 9) for time in range(1, 41)]
    assert log.account.left_out == {"they sum up the rows above": 2}


def test_dots_between_thousands_are_no_decimal_points(tmp_path):
    rows = [f"{hour}.000;{hour}.000;{work}" for hour, work in enumerate([*["600"] * 5, "1.200"], 1)]
    log = read(tmp_path, "\n".join(["arrival;start;service", *rows]))
    assert times_in(log)[-1] == (6000, 6000, 7200)


def test_numbers_that_begin_anew_are_not_laid_on_each_other(tmp_path):
    days = [working_days(day, 480, 1) for day in range(3)]
    for at, rows in enumerate(days):
        (tmp_path / f"{at}.csv").write_text(numbers("arrival,start,end", rows))
    log = read_log(tmp_path, LogOptions())
    assert (log.visits["arrival"] // log.run_length).value_counts().tolist() == [69, 69, 69]
    assert read_log(tmp_path, LogOptions(columns={"date": ""})).run_length is None
    with pytest.raises(InputError, match="row 71: the clock goes back"):
        read(tmp_path, numbers("arrival,start,end", [row for rows in days for row in rows]))
    by_server = [(at, *row) for at, rows in enumerate(days) for row in rows]
    assert read(tmp_path, numbers("server,arrival,start,end", by_server)).run_length is None


def test_exports_of_numbers_that_overlap_share_one_clock(tmp_path):
    rows = working_days(0, 480, 1)
    (tmp_path / "a.csv").write_text(numbers("arrival,start,end", rows[:50]))
    (tmp_path / "b.csv").write_text(numbers("arrival,start,end", rows))
    assert times_in(read_log(tmp_path, LogOptions())) == rows


def test_a_date_may_stand_in_the_first_row_of_its_day_only(tmp_path):
    calls = working_days(540, 1020)
    table = pd.read_csv(io.StringIO(export("date,arrival,start,end", "{a:%F}," + three("%R"), calls)))
    table["date"] = table["date"].mask(table["date"].duplicated())
    assert times_in(read(tmp_path, table.to_csv(index=False))) == calls


@pytest.mark.parametrize(
    ("header", "row"),
    [("date,arrival,start,end", "{a:%F}," + three("%I:%M")), ("arrival,start,end", three("%F %I:%M"))],
)
@pytest.mark.parametrize("hours", [(540, 1020), (70, 760)])
def test_a_clock_with_no_am_or_pm_goes_on_into_the_afternoon(tmp_path, header, row, hours):
    calls = working_days(*hours)
    assert times_in(read(tmp_path, export(header, row, calls))) == calls
    with pytest.raises(InputError, match="morning from evening"):
        read(tmp_path, export(header, row, working_days(420, 1260)))


def test_a_night_shift_may_have_the_date_of_its_evening(tmp_path):
    calls = working_days(1320, 1800)
    table = pd.read_csv(io.StringIO(export("arrival,start,end", three("%R"), calls)))
    table["date"] = [f"2026-03-{16 + (call[0] - 1320) // 1440}" for call in calls]
    assert times_in(read(tmp_path, table.to_csv(index=False))) == calls


@pytest.mark.parametrize("title", ["Wrap-up time", "ACW", "After call work"])
def test_the_work_after_a_call_is_part_of_its_service(tmp_path, title):
    text = f"Time,Wait (s),Talk (s),{title}\n2026-03-16 8:00,120,420,60"
    assert times_in(read(tmp_path, text)) == [(480, 482, 490)]
    assert times_in(read(tmp_path, text, columns={"service": "Talk (s)"})) == [(480, 482, 489)]


def test_each_row_that_is_left_out_is_counted_by_its_cause(tmp_path):
    calls = [(480 + time, 482 + time, 490 + time) for time in range(99)]
    text = export("arrival,start,end", three("%F %R"), calls) + (
        "2026-03-16 08:00,2026-03-16 08:30,2026-03-16 08:10\n2026-03-16 08:00,2026-03-16 08:01,\n"
        "2062-03-16 08:00,2062-03-16 08:01,2062-03-16 08:02\nTotal,,\n"
    )
    log = read(tmp_path, text)
    assert times_in(log) == calls
    assert log.account.left_out == {
        'their arrival is no time, as "Total" in row 104': 1,
        "their service has no end": 1,
        "their end comes before their start": 1,
        "they have a date far from all the others": 1,
    }


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("outcome != hang", [0, 2, 3, 4]),
        ("date <= 2026-03-17", [0, 1, 2, 3]),
        ("date > 260316", [3, 4]),
        ("weekday = Tue-Wed", [3, 4]),
        ("weekday not in (Mon, Wed)", [3]),
        ("arrival >= 8:03 and hour < 23", [1, 3, 4]),
        ("`q_time` == 0 or not (q_time < 200)", [3, 4]),
        ("wait = 120,240", [0, 4]),
    ],
)
def test_where_keeps_the_rows_that_meet_it(tmp_path, condition, kept):
    log = read(tmp_path, export(*EXPORTS["zero for never"]), where=[condition])
    shift = (log.origin - MONDAY).days * 1440
    assert (log.visits["arrival"] + shift).round().tolist() == [CALLS[row][0] for row in kept]


UNCLEAR = [
    (
        "arrival,start,end\n03/04/26 8:00,03/04/26 8:02,03/04/26 8:10\n04/04/26 8:00,04/04/26 8:00,04/04/26 "
        "8:10",
        "--date-order dmy",
        {"date_order": "dmy"},
    ),
    ("Timestamp,Wait,Talk\n2026-03-16 8:00,2,8", "--time-unit minutes", {"time_unit": "minute"}),
    ("Timestamp,Wait,Talk\n2026-03-16 8:00,2:00,8:00", "--time-unit minutes", {"time_unit": "minute"}),
    ("t1,start,end\n8:00,8:02,8:10", "--column arrival=t1", {"columns": {"arrival": "t1"}}),
    ("arrival,t2,end\n8:00,8:02,8:10", "--column start=t2", {"columns": {"start": "T2"}}),
    (
        "arrival,triage start,doctor start,end\n8:00,8:01,8:02,8:10",
        "--column 'start=doctor start'",
        {"columns": {"start": "doctor start"}},
    ),
    (
        "Start time,Wait (min),Talk (min)\n8:00,2,8",
        "--column 'arrival=Start time'",
        {"columns": {"arrival": "Start time"}},
    ),
    ("arrival,start,end,status\n8:00,8:02,8:10,OK\n8:01,,8:03,X7", "--abandoned X7", {"abandoned": ["x7"]}),
    (
        "arrival,start,end\n8:00,8:02,8:10\n"
        + "".join(f"{h}:30,{h}:30,{h}:40\n" for h in [*range(9, 17), *range(9, 17)]),
        "--column date=",
        {"columns": {"date": ""}},
    ),
]


@pytest.mark.parametrize(("text", "flag", "options"), UNCLEAR, ids=[flag for _, flag, _ in UNCLEAR])
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(tmp_path, text, flag, options):
    with pytest.raises(InputError, match=re.escape(flag)):
        read(tmp_path, text)
    assert times_in(read(tmp_path, text, **options))[0] == (480, 482, 490)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"arival": "arrival"}}, 'Did you mean "arrival"'),
        ({"columns": {"arrival": "arival"}}, 'Did you mean "arrival"'),
        (
            {"columns": {"start": "ser_exit", "end": "ser_start"}, "time_unit": "second"},
            "the end comes before the start",
        ),
        ({"abandoned": ["HANGS"]}, 'Did you mean "HANG"'),
        ({"where": ["outcome != HANGS"]}, 'Did you mean "HANG"'),
        ({"where": ["__import__('os').getcwd()"]}, "Conditions are such as"),
        ({"where": ["q_time > 999"]}, "no row is left"),
    ],
)
def test_a_faulty_flag_is_refused_with_its_cause(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, export(*EXPORTS["zero for never"]), **options)
