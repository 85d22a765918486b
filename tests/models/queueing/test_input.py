"""What the queueing model refuses, and what it warns of before a run."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import InputError, simulate
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.chains import write_tables
from tests.support.queues import MODEL, scenario_of, traced
from tests.support.services import ROOT

GOOD = {"stations": "station,servers,service\na,1,1\nb,1,1", "arrivals": "station,rate\na,0.1"}


def refusal(folder, **tables):
    with pytest.raises(InputError) as raised:
        read_scenario(load_model(MODEL), write_tables(folder, **GOOD | tables))
    return str(raised.value)


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("exponental(3)", 'such as exponential(mean=3). Did you mean "exponential"?'),
        ("tri(1, 2, 3)", "triangular(min=2, mode=3, max=7)"),
        ("empirical(900, 1,200)", "could part two values, or mark decimals or thousands"),
        ("exponential(rate=3)", 'it takes mean, but no "rate". A right spelling is exponential(mean=3)'),
        ("gamma(3)", "it takes mean and sd, and has 1 value"),
        ("gamma(3, mean=3)", "it has mean twice"),
        ("uniform(5, 2)", "it needs min <= max"),
        ("normal(3, -1)", "-1 is below 0"),
        ("lognormal(0, 1)", "its mean must be above 0"),
        ("empirical(2: 1, 3)", "give each value one weight"),
        ("sequence()", "at least one value"),
        ("exponential(3) + 1", "with nothing after it"),
        ("exponential(2*3)", '"2*3" is not a number'),
        ("exponential(nan)", '"nan" is not a number'),
        ("exponential(90 s)", "time-unit"),
        ("2 * exponential(3)", "a distribution, such as exponential(mean=3)"),
        ("exit(print(1))", "it must be a number or a distribution"),
        ("-1", "it must be a number from 0"),
    ],
)
def test_a_bad_distribution_names_its_row_and_a_right_spelling(tmp_path, cell, said):
    found = refusal(tmp_path, stations=f'station,servers,service\na,1,1\nb,1,"{cell}"')
    assert f'stations.csv, row 3: service is "{cell}"' in found
    assert said in found
    assert "\n" not in found


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        ["exponential", "normal", "gamma", "lognormal", "weibull", "uniform", "triangular", "empirical"]
    ),
    st.lists(
        st.sampled_from(["0", "1e-320", "1e-9", "1", "1e15", "1e999", "sd=0", "2: 0", "1,5;", ""]), max_size=3
    ),
)
def test_a_cell_is_refused_or_runs(name, values):
    try:
        scenario = scenario_of(
            stations=[
                {"station": "a", "servers": 1, "initial_jobs": 2, "service": f"{name}({', '.join(values)})"}
            ]
        )
    except InputError as error:
        assert "A right spelling is" in str(error)
    else:
        load_model(MODEL).check(scenario, {}, 9, 0)
        assert len(traced(scenario, 9)[1]) == 2


TEAM = {"pools": "pool,servers\nteam,2"}


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"stations": "station,service\na,1"}, "row 2: servers is blank"),
        ({"stations": "station,servers,pool,service\na,1,team,1"} | TEAM, "servers of its own"),
        ({"stations": "station,pool,service\na,taem,1"} | TEAM, 'Did you mean "team"?'),
        (
            {"stations": "station,pool,service\na,team,1", "pools": "pool,servers\nteam,2\nTeam.,1"},
            'row 3: pool is "Team."; no station names it. Did you mean "team"?',
        ),
        ({"stations": "station,pool,service\na,team,1"}, 'there is no table "pools"'),
        (
            {"stations": "station,pool,service,shift_end\na,team,1,\nb,team,1,overtime"} | TEAM,
            "row 3: shift_end",
        ),
        ({"stations": "station,servers,pool,service\na,,team,1\nteam,1,,1"} | TEAM, "has that name too"),
        ({"stations": "station,servers\na,1"}, "row 2: service is blank"),
        ({"stations": "station,servers,service,service_mean\na,1,1,1"}, "stand in its place"),
        ({"stations": "station,servers,service,uptime\na,1,1,5"}, "repair is blank"),
        ({"stations": "station,servers,service,uptime,repair\na,1,1,0,0"}, "its mean must be above 0"),
        ({"stations": "station,pool,service,uptime,repair\na,team,1,5,1"} | TEAM, "need a number in servers"),
        ({"stations": "station,servers,service,uptime,repair,preemption\na,1,1,5,1,resume"}, "can have none"),
        (
            {"stations": "station,servers,service\na,inf,1", "arrivals": "station,rate\na,unlimited"},
            "finite servers",
        ),
        ({"arrivals": "station,rate,time\na,1,\na,,"}, "row 3: rate is blank; a row needs exactly one"),
        ({"arrivals": "station,rate,time\na,1,4"}, "exactly one"),
        ({"arrivals": 'station,interarrival\na,"sequence(0, 0)"'}, "its mean must be above 0"),
        ({"arrivals": 'station,rate,batch\na,1,"uniform(1, 3)"'}, "whole numbers"),
        ({"arrivals": "station,rate,batch\na,1,1.5"}, "a whole number"),
        ({"arrivals": "station,rate,batch\na,unlimited,2"}, "an unlimited supply takes none"),
        ({"arrivals": "station,rate,until\na,unlimited,2"}, "takes no period"),
        ({"arrivals": "station,time,until\na,1,2"}, "takes only every"),
        ({"arrivals": "station,rate,from,until\na,1,22,6"}, "Only a period with every may wrap round"),
        ({"arrivals": "station,rate,from,until,every\na,1,22,30,24"}, "only 24 long"),
        ({"arrivals": "station,rate\nc,1"}, "no such station"),
        (
            {"arrivals": "station,class,rate\na,urgent,1", "classes": "class,priority\nurgnet,1"},
            'mean "urgent"?',
        ),
        ({"classes": "class,priority\ndefault,1\ndefault,2"}, "classes.csv, row 3: class"),
        (
            {"routes": "source,target,class\na,b,default\na,a,default"},
            'those from "a" for "default" add up to 2',
        ),
        (
            {
                "stations": "station,servers\na,1\nb,1",
                "arrivals": "station,time,service\na,1,1",
                "routes": "source,target,becomes\na,b,x",
            },
            'row 3: service is blank; jobs of the class "x" come here with none',
        ),
    ],
)
def test_cells_at_odds_are_refused(tmp_path, tables, said):
    assert said in refusal(tmp_path, **tables)


def test_a_spreadsheet_with_decimal_commas_units_and_clock_times(tmp_path):
    folder = write_tables(
        tmp_path,
        stations='station;pool;service;patience\na;team;"uniform(90 s; 1,5)";no limit\nb;team;2,5;',
        arrivals="station;time\na;2026-03-02 07:30\nb;2026-03-02 08:00",
        pools="pool;servers;from;until;every\nteam;1;08:00;16:00;1 day",
    )
    visits = traced(read_scenario(load_model(MODEL), folder, time_unit="minutes"), 1440)[1]
    assert [visit[3:6] for visit in visits] == [(450, 480, 481.5), (480, 481.5, 484)]


def warnings(duration=100, warmup=0, **tables):
    return load_model(MODEL).check(scenario_of(**tables), {}, duration, warmup)


ROSTER = {
    "stations": "station,pool,service\na,team,2\nb,team,4",
    "routes": "source,target,probability\na,b,0.5",
    "pools": "pool,servers,from,until,every\nteam,6,6,22,24\nteam,1,22,6,24",
}


def test_an_overloaded_pool_is_named_with_its_periods():
    """A job brings 2 + 4 / 2 of work."""
    arrivals = "station,rate,from,until,every\na,0.2,,,\na,1.5,12,14,24\na,0.3,21,1,24"
    assert warnings(**ROSTER, arrivals=arrivals) == [
        'Pool "team" is overloaded from epoch 0 to epoch 1, from epoch 12 to epoch 14 and from epoch 22 to '
        "epoch 24, and again every 24 units of time. "
        "At worst, from epoch 0, there is work for 2.00 servers, and it has 1."
    ]
    assert warnings(**ROSTER, arrivals="station,rate\na,0.2") == []


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"arrivals": "station,interarrival,batch\na,2,3"}, '"a" is overloaded: it is offered 1.5 times'),
        ({"arrivals": "station,time,every,service\na,0,2,5"}, "offered 2.5 times"),
        ({"stations": "station,servers,service,uptime,repair\na,1,6,5,5"}, "offered 1.2 times"),
        (
            {"stations": "station,servers,service,patience\na,1,20,5"},
            "Jobs must be lost, give up or be held back",
        ),
        (
            {
                "stations": "station,servers,service\na,1,1\nb,1,3",
                "arrivals": "station,rate\na,unlimited",
                "routes": "source,target\na,b",
            },
            '"b" is overloaded: it is offered 3 times',
        ),
        (
            {"stations": "station,pool,service\na,team,1", "pools": "pool,servers,from\nteam,1,500"},
            "no server on duty",
        ),
        ({"arrivals": "station,time\na,500"}, "No job ever enters"),
    ],
)
def test_a_network_that_cannot_cope_gets_a_warning(tables, said):
    [found] = warnings(**GOOD | tables)
    assert said in found


def test_a_loop_that_leaks_gets_a_warning():
    stations = "station,servers,service_mean,initial_jobs\nload,1,1,5\nhaul,1,1,"
    [found] = warnings(
        2000, 1000, stations=stations, routes="source,target,probability\nload,haul,1\nhaul,load,0.9"
    )
    assert "about 100 of work done in all, before the warm-up ends" in found
    assert 'from "haul" must add up to 1, and not to 0.9' in found
    assert warnings(2000, 1000, stations=stations, routes="source,target\nload,haul\nhaul,load") == []


def test_an_opening_day_gets_its_sections_and_no_advice_about_a_warm_up(tmp_path):
    scenario = ROOT / "examples/call-centre/scenario"
    options = {"duration": 600, "replications": 8, "time_unit": "minutes", "backend": "inline"}
    results = simulate(MODEL, scenario, home=tmp_path, **options)
    assert [warning for warning in results.warnings if "is overloaded" not in warning] == []
    page = results.report.read_text()
    for words in ("Through the day", "Servers on duty", "Each class", ">sales", "Starved", ">bottleneck<"):
        assert words in page


@pytest.mark.parametrize(("until", "is_steady"), [(480, False), ("", True)])
def test_a_day_may_end_just_at_closing_time(until, is_steady):
    scenario = scenario_of(**GOOD | {"arrivals": f"station,rate,until\na,0.5,{until}"})
    assert traced(scenario, 480)[0].has_steady_state == is_steady


def test_a_deadlock_is_among_the_warnings_of_the_run(tmp_path):
    stations = {"station": ["a", "b"], "servers": [1, 1], "service": [1, 2], "initial_jobs": [1, 1]}
    tables = {
        "stations": stations | {"capacity": [1, 1], "when_full": ["block", "block"]},
        "routes": {"source": ["a", "b"], "target": ["b", "a"]},
    }
    results = simulate(MODEL, tables, duration=5, replications=2, home=tmp_path, backend="inline")
    assert any(
        each.startswith('In 2 of the 2 replications of "base": jobs at "a", "b"') for each in results.warnings
    )
