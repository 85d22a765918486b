"""Logs, rosters and names as people keep them, and the jobs that are never served."""

import pytest

from disco_core import InputError, TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from disco_core.scenario.edits.overrides import Tables
from tests.support.chains import write_tables
from tests.support.queues import MODEL, scenario_of, traced

DESK = "station,servers,service\ndesk,1,10"
STAFFED = "station,pool,service\ndesk,clerks,1"


def read(folder, start=None, **tables):
    write_tables(folder, **{"stations": DESK} | tables)
    return read_scenario(load_model(MODEL), folder, time_unit="minutes", start=start)


def findings(duration, **tables):
    return load_model(MODEL).findings(scenario_of(**tables), {}, duration, 0)


@pytest.mark.parametrize(
    ("column", "cell", "in_time"),
    [("capacity", "1", 1 / 4), ("baulk_at", "1", 1 / 4), ("patience", "1", 1 / 4), ("capacity", "9", 1 / 3)],
)
def test_jobs_that_are_turned_away_or_still_wait_past_their_target_are_misses(
    column, cell, in_time, uncompiled
):
    """The first job is served for the whole run. At its end, the others have been there for 9, 5 and 2."""
    scenario = scenario_of(
        stations=f"station,servers,service,target_wait,{column}\ndesk,1,99,2,{cell}",
        arrivals="station,time\ndesk,0\ndesk,1\ndesk,5\ndesk,8",
    )
    assert TestRun(MODEL, scenario, duration=10).finish().metrics["service_level"].value == in_time


@pytest.mark.parametrize(
    "log",
    [
        "station,Date,Time\ndesk,2026-03-02,09:00:00\ndesk,2026-03-04,9:30",
        "Call Date,time,station,last_update\n13/03/2026 00:00,9 am,desk,\n15/03/2026 00:00,9:30 AM,desk,",
        "station,day,time\ndesk,2 Mar 2026,540\ndesk,4 Mar 2026,570",
        "station,date,birth_date,time\ndesk,2026-03-02,1990-01-01,09:00\ndesk,,,2026-03-04 09:30",
        "station,date,time\ndesk,2026-03-02,540\ndesk,2026-03-04,3450",
    ],
)
def test_a_time_of_day_falls_on_the_date_beside_it(log, tmp_path):
    assert read(tmp_path, arrivals=log).tables["sources"]["begin"].to_pylist() == [540, 2 * 1440 + 570]


def test_a_roster_by_date_shares_the_logs_first_midnight(tmp_path):
    pools = (
        "pool,servers,date,from,until,every\nclerks,1,2026-03-01,22:00,06:00,\n"
        "clerks,2,2026-03-03,,,\nclerks,3,,08:00,17:00,24:00"
    )
    log = "station,date,time\ndesk,2026-03-02,01:00"
    tables = read(tmp_path, stations=STAFFED, pools=pools, arrivals=log).tables
    periods = [(row["begin"], row["end"]) for row in tables["shifts"].to_pylist()]
    assert periods == [(1320, 1800), (2880, 4320), (480, 1020)]
    assert tables["sources"]["begin"].to_pylist() == [1500]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"arrivals": "station,date,time\ndesk,2026-03-02,9:00\ndesk,,9:10"}, "row 3: date is blank"),
        ({"arrivals": "station,day,time\ndesk,Monday,9:00"}, "row 2.*must be a date"),
        ({"arrivals": "station,in_date,out_date,time\ndesk,2026-03-02,2026-03-03,9:00"}, "could be the day"),
        ({"arrivals": "station,date,time\ndesk,2026-03-02,9:00", "start": "2026-03-03"}, "before the exp"),
        (
            {"stations": "station,servers\ndesk,1", "arrivals": "station,time,service\ndesk,0,4\ndesk,5,"},
            r"^\S*arrivals.csv, row 3: service is blank[^\n]*$",
        ),
        ({"stations": "station,servers,service_mean\ndesk,1,3:47"}, "or minutes and seconds"),
        ({"stations": "station,servers,service\ndesk,1,2:30"}, "or minutes and seconds"),
        ({"stations": "station,servers,service\ndesk,1,exponential(mean=3:47)"}, "or minutes and seconds"),
        ({"stations": 'station,servers,service\ndesk,1,"empirical(2:30, 3:15)"'}, "could be a time"),
        ({"stations": 'station,servers,service\ndesk,1,"normal(3, 1.3)"'}, r"Use gamma\(mean=3, sd=1.3\)"),
    ],
)
def test_what_has_two_readings_or_none_is_refused_at_its_row(tables, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **tables)


def test_clear_times_may_be_the_values_of_a_distribution(tmp_path):
    stations = 'station,servers,service,arrival_rate\ndesk,1,"empirical(0:02:30, 3:15 min)",1'
    assert read(tmp_path, stations=stations).tables["slots"]["service"].to_pylist() == [
        "empirical(2.5, 3.25)"
    ]


NAMED = {
    "stations": "station,pool,service\nfront desk,clerks,1\nback,clerks,2",
    "pools": "pool,servers,from\nclerks,1,0\n{clerks},1,60\nclerks,1,90",
    "arrivals": "station,class,rate\n{desk},{walk_in},0.1\nfront desk,walk in,0.2\nback,{default},0.1",
    "routes": "source,target,class,becomes\n{desk},back,{walk_in},{default}",
    "classes": "class,station,priority\nwalk in,,1\nwalk in,{desk},2",
}


@pytest.mark.parametrize("cells", [{}, {"arrivals.front desk.rate": 0.3, "pools.clerks.servers": 2}])
def test_a_name_in_another_case_or_spacing_is_that_name(cells, tmp_path):
    def scenario(folder, **names):
        write_tables(folder, **{name: text.format(**names) for name, text in NAMED.items()})
        return Tables(load_model(MODEL), folder).edit(cells).scenario

    clean = scenario(tmp_path / "a", clerks="clerks", desk="front desk", walk_in="walk in", default="default")
    typed = scenario(tmp_path / "b", clerks="Clerks ", desk="FrontDesk", walk_in="Walk_in", default="Default")
    assert (typed.digest, typed.warnings) == (clean.digest, [])


def test_classes_that_are_each_described_stay_apart(tmp_path):
    arrivals = "station,class,rate\ndesk,a,1\ndesk,A,1\ndesk,A+,1"
    slots = read(tmp_path, arrivals=arrivals, classes="class,priority\na,1\nA,2").tables["slots"].to_pylist()
    assert {slot["class"]: slot["priority"] for slot in slots} == {"a": 1, "A": 2, "A+": 0}


def test_the_rows_of_a_log_that_lie_after_the_run_are_counted():
    log = [{"station": "desk", "time": time} for time in (0, 20, 100, 150, 900)]
    [warning] = findings(100, stations=DESK, arrivals=log).warnings
    assert "before 3 of the 5 rows" in warning and "longer than 900" in warning
    assert findings(901, stations=DESK, arrivals=log).warnings == []


LINE = {"arrivals": "station,rate\na,1", "routes": "source,target\na,b"}


@pytest.mark.parametrize(
    ("tables", "is_infeasible"),
    [
        ({"stations": "station,servers,service_mean,arrival_rate\na,1,2,1"}, True),
        (LINE | {"stations": "station,servers,service\na,2,1\nb,1,2"}, True),
        (LINE | {"stations": "station,servers,service,patience\na,2,1,\nb,1,2,5"}, False),
        (LINE | {"stations": "station,servers,service,capacity\na,1,9,1\nb,1,2,"}, False),
        ({"pools": "pool,servers,until\nclerks,9,50", "arrivals": "station,rate,until\ndesk,1,60"}, True),
        ({"pools": "pool,servers,until\nclerks,9,50", "arrivals": "station,time,every\ndesk,0,30"}, True),
        ({"pools": "pool,servers,from\nclerks,9,50", "arrivals": "station,rate\ndesk,1"}, False),
        ({"pools": "pool,servers,until,every\nclerks,9,5,10", "arrivals": "station,rate\ndesk,1"}, False),
    ],
)
def test_only_a_queue_that_surely_grows_or_is_never_served_is_infeasible(tables, is_infeasible):
    found = findings(100, **{"stations": STAFFED} | tables)
    assert found.warnings and bool(found.infeasible) == is_infeasible


def test_a_pool_that_closes_after_the_last_arrival_draws_no_warning():
    tables = {"pools": "pool,servers,until\nclerks,9,50", "arrivals": "station,rate,until\ndesk,1,50"}
    assert findings(100, stations=STAFFED, **tables).warnings == []


def periods_in(tables, name):
    return list(zip(*(tables[name][column].to_pylist() for column in ("begin", "end", "every")), strict=True))


def test_times_of_day_keep_the_clock_when_the_start_is_no_midnight(tmp_path):
    pools = (
        "pool,servers,from,until,every\nclerks,1,07:00,15:00,\nclerks,1,22:00,06:00,\n"
        "clerks,1,07:00,15:00,24:00\nclerks,1,06:00,09:00,24:00"
    )
    arrivals = "station,rate,from,until\ndesk,1,09:00,12:00"
    tables = read(tmp_path, "2027-01-04 09:00", stations=STAFFED, pools=pools, arrivals=arrivals).tables
    assert periods_in(tables, "sources") == [(0, 180, None)]
    assert periods_in(tables, "shifts") == [
        (0, 360, None),
        (780, 1260, None),
        (1320, 360, 1440),
        (1260, 1440, 1440),
    ]


@pytest.mark.parametrize(
    "arrivals", ["station,time\ndesk,08:00", "station,rate,from,until\ndesk,1,07:00,08:00"]
)
def test_what_is_over_before_the_start_is_refused(arrivals, tmp_path):
    with pytest.raises(InputError, match="before the experiment's start"):
        read(tmp_path, "2027-01-04 09:00", arrivals=arrivals)


@pytest.mark.parametrize(("start", "shift"), [(None, 0), ("2027-01-05 09:00", 1440 + 540)])
def test_a_row_with_a_weekday_repeats_each_week(start, shift, tmp_path):
    pools = (
        "pool,servers,weekday,from,until\nclerks,1,Tue,8:00,17:00\nclerks,1,sunday,22:00,6:00\nclerks,1,Fr,,"
    )
    tables = read(tmp_path, start, stations=STAFFED, pools=pools).tables
    from_monday = [(1920, 2460), (9960, 360), (5760, 7200)]
    expected = [((begin - shift) % 10_080, (end - shift) % 10_080, 10_080) for begin, end in from_monday]
    assert periods_in(tables, "shifts") == expected


def test_a_log_as_it_was_exported_stands_in_for_arrivals(tmp_path, uncompiled):
    """With one server, services of 30, 20 and 10 make the jobs wait 0, 20 and 30."""
    log = "Ticket,Arrived,Seen,Left\n7,9:00,9:00,9:30\n8,9:10,9:12,9:32\n9,9:20,9:25,9:35"
    scenario = read(tmp_path, stations="station,servers\ndesk,1", arrivals=log)
    assert TestRun(MODEL, scenario, duration=700).finish().metrics["wait"].value == pytest.approx(50 / 3)


def test_a_row_of_arrivals_may_have_its_own_patience_for_each_step(uncompiled):
    """The first job has the desk until 10.

    The second gives up there at 4, and the third at its second step.
    """
    scenario = scenario_of(
        stations="station,servers,service,patience\ndesk,1,10,99\ngate,1,1,",
        arrivals="job,station,time,patience\n,desk,0,\n,desk,1,3\nc,gate,2,\nc,desk,,2\n,desk,6,",
    )
    _, visits = traced(scenario, 30)
    assert sorted((row[3], row[6]) for row in visits if row[7] == "abandoned") == [(1, 4), (3, 5)]
    assert [row[4] for row in visits if row[3] == 6] == [10]
