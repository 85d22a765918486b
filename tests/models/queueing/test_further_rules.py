"""Skills, loads, holding, detours, choices and own steps: small cases, bad input, and warnings."""

import json

import pytest

from disco_core import Infeasible, InputError, TestRun
from disco_core.model.loading import load_model
from tests.support.queues import MODEL, read_with_source, scenario_of, traced
from tests.support.services import SHARED, shared

pytestmark = pytest.mark.usefixtures("uncompiled")


def visits(*columns, **tables):
    """Those cells of each visit, job by job."""
    places = [
        ("kind", "station", "arrival", "start", "end", "exit", "outcome", "server").index(c) for c in columns
    ]
    return [tuple(visit[1 + at] for at in places) for visit in traced(scenario_of(**tables), 100)[1]]


@pytest.mark.parametrize(
    "name", sorted(path.name for path in (SHARED / "queues/worked").glob("*")) or ["absent"]
)
def test_each_worked_case_gives_its_figures(name):
    folder = shared(f"queues/worked/{name}")
    case = json.loads((folder / "expected.json").read_text())
    metrics = TestRun(MODEL, folder, duration=case["duration"]).finish().metrics
    assert {name: metrics[name].value for name in case["metrics"]} == pytest.approx(case["metrics"])


@pytest.mark.parametrize("cell", ["x; y", "X;y;", '"x, Y"', "x ; y; x"])
def test_a_job_takes_the_first_of_its_pools_that_is_free(cell):
    found = visits(
        "start",
        "server",
        stations=f"station,pool,service\na,{cell},10",
        pools="pool,servers\nx,1\ny,2",
        arrivals="station,time,batch\na,0,4",
    )
    assert found == [(0, "x 1"), (0, "y 1"), (0, "y 2"), (10, "x 1")]


def test_a_smaller_load_starts_once_its_first_job_has_waited():
    found = visits(
        "start",
        "end",
        stations='station,servers,service,load_min,load_max,load_wait\noven,1,"sequence(5, 7)",3,4,2',
        arrivals="station,time,batch\noven,0,1\noven,1,1\noven,3,5",
    )
    assert found == [(2, 7)] * 2 + [(7, 14)] * 4 + [(14, 19)]


def test_a_load_that_a_shifts_end_stops_goes_on_as_it_was():
    found = visits(
        "start",
        "end",
        stations="station,pool,service,load_min,load_max,shift_end\noven,team,6,2,3,interrupt",
        pools="pool,servers,from,until\nteam,1,0,4\nteam,1,10,",
        arrivals="station,time,batch\noven,0,2\noven,5,2",
    )
    assert found == [(0, 12)] * 2 + [(12, 18)] * 2


def test_pallets_limit_what_an_unlimited_supply_makes():
    stations = "station,servers,service,holds,arrival_rate\na,1,1,pallets,unlimited\nb,1,10,pallets,"
    scenario = scenario_of(stations=stations, pools="pool,servers\npallets,3", routes="source,target\na,b")
    metrics = TestRun(MODEL, scenario, duration=100).finish().metrics
    assert (metrics["unfinished"].value, metrics["completed"].value) == (3, 9)


def test_a_job_that_one_station_turns_away_twice_at_an_epoch_leaves():
    found = visits(
        "station",
        "outcome",
        stations="station,servers,service,capacity,initial_jobs\na,1,9,1,1\nb,1,9,1,1",
        arrivals="station,time\na,1",
        routes="source,target,when\na,b,lost\nb,a,lost",
    )
    assert sorted(found) == [("a", "lost")] * 2 + [("a", "served"), ("b", "lost"), ("b", "served")]


def test_jobs_that_choose_at_one_epoch_see_each_other():
    found = visits(
        "station",
        stations="station,servers,service,choose,initial_jobs\nin,9,1,shortest,3\nz,1,9,,\ny,1,9,,",
        routes="source,target\nin,z\nin,y",
    )
    assert found[1::2] == [("z",), ("y",), ("z",)]


def test_a_jobs_steps_keep_its_class_and_ignore_the_routes():
    found = visits(
        "kind",
        "station",
        "end",
        stations="station,servers,service\na,1,1\nb,1,1\nc,1,",
        arrivals="job,station,time,class,service\n7,a,2,red,\n7,b,2,,5\n7,a,,blue,",
        routes="source,target\na,c\nb,c",
    )
    assert found == [("red", "a", 3), ("red", "b", 8), ("blue", "a", 9)]


def test_stations_that_act_on_each_other_at_once_are_one_node():
    scenario = scenario_of(
        stations="station,servers,pool,holds,choose,service,arrival_rate\na,,x; y,,,1,1\nb,,y,,,1,\n"
        "c,1,,room,,1,\nd,1,,room,,1,\ne,1,,,shortest,1,\nf,1,,,,1,\ng,1,,,,1,\nh,1,,,,1,",
        pools="pool,servers\nx,1\ny,1\nroom,1",
        routes="source,target,when\na,b,\nb,c,\nc,d,\nd,e,\ne,f,\nf,g,\ng,h,abandoned",
    )
    nodes = TestRun(MODEL, scenario, duration=1).nodes.values()
    assert ["".join(node.station_names) for node in nodes] == ["ab", "cd", "ef", "gh"]


@pytest.mark.parametrize(("rooms", "is_stuck"), [(1, True), (2, False)])
def test_jobs_that_wait_for_each_others_rooms_are_reported(rooms, is_stuck):
    """The first has the room and is blocked by the second, who waits for a room."""
    stations = "station,servers,service,holds,capacity,when_full\na,1,2,room,,\nb,1,500,room,1,block"
    tables = {"arrivals": "station,time\na,0\nb,1", "pools": f"pool,servers\nroom,{rooms}"}
    result = traced(scenario_of(stations=stations, routes="source,target\na,b", **tables), 100)[0]
    assert any("more units" in warning for warning in result.warnings) == is_stuck


@pytest.mark.parametrize(("pallets", "is_stuck"), [(2, True), (3, False)])
def test_a_load_that_its_pallets_cannot_fill_is_reported(pallets, is_stuck):
    stations = "station,servers,service,holds,load_min,initial_jobs\na,1,2,pallets,3,5"
    result = traced(scenario_of(stations=stations, pools=f"pool,servers\npallets,{pallets}"), 100)[0]
    assert bool(result.warnings) == is_stuck


POOLS = "pool,servers\nsellers,1\nroom,1"


@pytest.mark.parametrize(
    ("columns", "cells", "said"),
    [
        ("pool", "sellers; rom", 'there is no pool "rom" in .*Did you mean "room"'),
        ("pool,holds", "sellers,rom", 'holds is "rom"; there is no such pool'),
        ("pool,preemption", "sellers; room,resume", "several pools can have none"),
        ("servers,load_min,load_max", "1,3,2", "load_max .* cannot be below load_min"),
        ("servers,load_min,capacity", "1,3,2", "no load could ever start"),
        ("servers,load_max,preemption", "1,3,restart", "loads can have none"),
        ("servers,load_max,uptime,repair", "1,3,9,1", "loads can have no breakdowns"),
        ("pool,holds,shift_end", "room,room,overtime", "also hold this station's pool"),
        ("servers,choose", "1,longest", "choose is .*shortest"),
    ],
)
def test_a_station_that_is_at_odds_is_refused(columns, cells, said):
    with pytest.raises(InputError, match=said):
        scenario_of(stations=f"station,service,arrival_rate,{columns}\na,1,1,{cells}", pools=POOLS)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"arrivals": "job,station,time\nA,a,0\nA,b,5"}, 'row 2: time is "5"; this is a later step .* row 1'),
        ({"arrivals": "job,station,time\nA,a,\nA,b,"}, "row 1: time is blank"),
        ({"routes": "source,target,probability\na,b,0.5"}, "chooses the shortest queue"),
        ({"routes": "source,target,when\nb,a,lost\nb,b,lost"}, "add up to 2"),
        ({"arrivals": "station,rate\nb,unlimited"}, "finite servers"),
    ],
)
def test_a_row_that_is_at_odds_is_refused(tables, said):
    stations = "station,servers,pool,service,choose\na,1,,1,shortest\nb,,team,1,"
    with pytest.raises(InputError, match=said):
        scenario_of(stations=stations, pools="pool,servers,from\nteam,unlimited,5", **tables)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"stations": "station,servers,service,load_max,load_wait\na,1,1,5,2"}, "load_wait has no effect"),
        ({"arrivals": "job,station,time\n1,a,0\n2,a,1"}, 'rename the column "job"'),
    ],
)
def test_a_cell_that_may_not_do_what_was_meant_has_a_warning(tables, said):
    usual = {"stations": "station,servers,service\na,1,1", "arrivals": "station,time\na,0"}
    _, source = read_with_source(**usual | tables, routes="source,target,probability\na,a,0.5")
    assert [said in warning for warning in source.warnings] == [True]


CHOOSER = "station,servers,service,arrival_rate,choose\nin,9,1,1,shortest"


def warnings(**tables):
    return load_model(MODEL).check(scenario_of(**tables), {}, 1000, 0)


@pytest.mark.parametrize(
    ("sales", "repairs", "said"),
    [
        (1.5, 0.4, None),
        (1.5, 0.9, 'The team of "all" and "sell" is overloaded: it is offered 1.2'),
        (0, 1.5, '"all"'),
    ],
)
def test_pools_that_stand_in_for_each_other_are_overloaded_together(sales, repairs, said):
    stations = f"station,pool,service,arrival_rate\na,sell; all,1,{sales}\nb,all,1,{repairs}"
    found = warnings(stations=stations, pools="pool,servers\nsell,1\nall,1")
    assert [said in warning for warning in found] == ([True] if said else [])


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"stations": "station,servers,service,arrival_rate,load_max\na,1,3,1,4"}, None),
        ({"stations": "station,servers,service,arrival_rate,load_max\na,1,3,1,2"}, "offered 1.5 times"),
        (
            {
                "stations": "station,servers,service,arrival_rate,holds\na,1,0.6,1,room\nb,1,0.6,,room",
                "routes": "source,target\na,b",
                "pools": "pool,servers\nroom,1",
            },
            'Pool "room" is overloaded: it is offered 1.2 times',
        ),
        (
            {
                "stations": f"{CHOOSER}\na,1,9,,\nb,1,1,,",
                "routes": "source,target\nin,a\nin,b",
            },
            None,
        ),
        (
            {
                "stations": f"{CHOOSER}\na,1,3,,\nb,1,3,,",
                "routes": "source,target\nin,a\nin,b",
            },
            'The team of "a" and "b" is overloaded: it is offered 1.5 times',
        ),
        (
            {
                "stations": "station,servers,service\na,1,1\nb,1,1\nc,1,99",
                "arrivals": "job,station,rate,service\nA,a,0.5,\nA,b,,4",
                "routes": "source,target\na,c",
            },
            'Station "b" is overloaded: it is offered 2 times',
        ),
        (
            {
                "stations": "station,pool,service,arrival_rate\na,green,1,9",
                "pools": "pool,servers,from\ngreen,unlimited,0",
            },
            None,
        ),
    ],
)
def test_the_warnings_know_the_further_rules(tables, said):
    assert [said in warning for warning in warnings(**tables)] == ([True] if said else [])


def test_overflow_counts_where_it_goes_but_is_not_sure():
    """Of 3 jobs, the first station can serve 1."""
    stations = "station,servers,service,arrival_rate,capacity\na,1,1,3,1\nb,1,1,,"
    _, overflow = warnings(stations=stations, routes="source,target,when\na,b,lost")
    assert 'Station "b" is overloaded: it is offered 2 times' in overflow
    assert not isinstance(overflow, Infeasible)
