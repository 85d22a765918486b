"""Small cases worked out by hand, and distributions against their own laws."""

import numpy as np
import pytest
from scipy import stats

from disco_core import TestRun
from tests.support.chains import by_stage
from tests.support.queues import MODEL, scenario_of, traced


def times(duration=100, **tables):
    """The arrival, start, end and exit of each visit, job by job."""
    return [visit[3:7] for visit in traced(scenario_of(**tables), duration)[1]]


@pytest.mark.parametrize(("rule", "end"), [("none", 10), ("resume", 13), ("restart", 17)])
def test_an_urgent_job_stops_another(rule, end):
    found = times(
        stations=f"station,servers,preemption\na,1,{rule}",
        arrivals="station,class,time,service\na,slow,0,10\na,urgent,4,3",
        classes="class,priority\nurgent,-1",
    )
    assert found == [(0, 0, end, end), (4, 10, 13, 13) if rule == "none" else (4, 4, 7, 7)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("finish", [(0, 8), (1, 9), (9, 17)]),
        ("overtime", [(0, 8), (1, 9), (5, 13)]),
        ("interrupt", [(0, 8), (1, 12), (12, 20)]),
    ],
)
def test_two_servers_hand_over_to_one(rule, expected):
    found = times(
        stations=f"station,pool,service,shift_end\na,team,8,{rule}",
        arrivals="station,time\na,0\na,1\na,2",
        pools="pool,servers,from,until\nteam,2,0,5\nteam,1,5,",
    )
    assert [visit[1:3] for visit in found] == expected


def test_a_period_wraps_round_and_starts_with_a_new_gap():
    found = times(
        50,
        stations="station,servers,service\na,9,1",
        arrivals="station,interarrival,from,until,every\na,3,22,6,24",
    )
    assert [visit[0] for visit in found] == [3, 25, 28, 49]


def test_only_work_uses_up_the_uptime():
    tables = {
        "stations": "station,servers,service,uptime,repair\na,1,3,4,10",
        "arrivals": "station,time\na,0\na,20",
    }
    assert times(**tables) == [(0, 0, 3, 3), (20, 20, 33, 33)]
    metrics = TestRun(MODEL, scenario_of(**tables), duration=40, warmup=25).finish().metrics
    assert (metrics["down_share"].value, metrics["utilisation"].value) == (6 / 15, 2 / 15)


def test_a_start_just_at_the_target_is_in_time_and_an_abandonment_is_not():
    stations = "station,servers,service,target_wait,patience\na,1,0.2,0.2,0.3"
    scenario = scenario_of(stations=stations, arrivals="station,time,batch\na,0.1,3")
    metrics = TestRun(MODEL, scenario, duration=1).finish().metrics
    assert (metrics["service_level"].value, metrics["abandon_share"].value) == (2 / 3, 1 / 3)


RING = "source,target\nin,a\na,b\nb,a"


@pytest.mark.parametrize(("room", "patience", "stuck"), [(1, "", True), (2, "", True), (2, 50, False)])
def test_a_ring_of_blocked_jobs_gives_a_warning(room, patience, stuck):
    """With a patience, those who wait will yet make room."""
    stations = "station,servers,service,capacity,when_full,initial_jobs,patience\nin,1,1,,,,\n"
    stations += "".join(f"{name},1,1,{room},block,{room},{patience}\n" for name in "ab")
    result = TestRun(MODEL, scenario_of(stations=stations, routes=RING), duration=10).finish()
    assert result.metrics["unfinished"].value == 2 * room
    assert ['jobs at "a", "b" block each other' in warning for warning in result.warnings] == [True] * stuck


def test_a_pool_can_deadlock_on_its_own_servers_but_a_line_cannot():
    def warnings(second):
        stations = "station,servers,pool,service,capacity,when_full,initial_jobs\n"
        stations += f"a,,team,1,,,3\nb,{second},9,1,block,"
        tables = {"stations": stations, "pools": "pool,servers\nteam,1", "routes": "source,target\na,b"}
        return TestRun(MODEL, scenario_of(**tables), duration=5).finish().warnings

    assert warnings(",team")
    assert not warnings("1,")


def test_only_stations_that_share_a_pool_or_block_are_one_node():
    scenario = scenario_of(
        stations="station,servers,pool,service,capacity,when_full,arrival_rate\n"
        "a,,team,1,,,1\nb,1,,1,2,lose,\nc,1,,1,2,block,\nd,,team,1,,,\ne,1,,1,,,",
        pools="pool,servers\nteam,1",
        routes="source,target\na,b\nb,c\nc,d\nd,e",
    )
    nodes = TestRun(MODEL, scenario, duration=1).nodes.values()
    assert [node.station_names for node in nodes] == [["a", "d"], ["b", "c"], ["e"]]


def test_one_more_server_sees_the_same_customers():
    def customers(servers):
        stations = f"station,servers,service,patience,capacity\na,{servers},exponential(3),exponential(2),4"
        arrivals = 'station,class,rate,batch\na,x,0.5,"empirical(1, 2)"\na,y,0.3,'
        return traced(scenario_of(stations=stations, arrivals=arrivals), 300)[1]

    few, more = customers(2), customers(3)
    assert [visit[:4] for visit in few] == [visit[:4] for visit in more]
    served = [(one, other) for one, other in zip(few, more, strict=True) if one[5] and other[5]]
    assert 50 < len(served) < len(few) - 50
    assert [one[5] - one[4] for one, _ in served] == pytest.approx(
        [other[5] - other[4] for _, other in served]
    )


@pytest.mark.parametrize(
    ("cell", "law"),
    [
        ("exponential(mean=3)", stats.expon(scale=3)),
        ("LogNormal(sd=1, mean=3)", stats.lognorm(np.log(10 / 9) ** 0.5, scale=3 / (10 / 9) ** 0.5)),
        ("gamma(3, 1)", stats.gamma(9, scale=1 / 3)),
        ("normal(mean=5, sd=2)", stats.truncnorm(-2.5, np.inf, 5, 2)),
        ("uniform(1,5; 4)", stats.uniform(1.5, 2.5)),
        ("triangular(2, 3, max=7)", stats.triang(0.2, 2, 5)),
        ("weibull(shape=2, scale=3)", stats.weibull_min(2, scale=3)),
        ("empirical(2, 3, 3, 8)", stats.rv_discrete(values=([2, 3, 8], [0.25, 0.5, 0.25]))),
        ("empirical(2: 70%, 5: 0, 8: 30%)", stats.rv_discrete(values=([2, 8], [0.7, 0.3]))),
    ],
)
def test_a_cell_draws_from_its_law(cell, law):
    stations = f'station,servers,service,initial_jobs\na,unlimited,"{cell}",40000'
    ranks = {"time_in_system": [10, 60, 90]}
    metrics = TestRun(MODEL, scenario_of(stations=stations), duration=99, percentiles=ranks).finish().metrics
    assert metrics["time_in_system"].value == pytest.approx(law.mean(), abs=4 * law.std() / 200)
    for rank in ranks["time_in_system"]:
        assert metrics[f"time_in_system.p{rank}"].value == pytest.approx(law.ppf(rank / 100), rel=0.06)
    assert "utilisation" not in metrics


def test_a_pool_has_its_metrics_under_its_own_name():
    scenario = scenario_of(
        stations="station,servers,pool,service,initial_jobs\na,,team,2,1\nb,,team,3,1\nc,1,,4,1",
        pools="pool,servers,until\nteam,1,\nteam,1,10",
    )
    result = TestRun(MODEL, scenario, duration=20).finish()
    assert by_stage(result.metrics["utilisation"]) == {"team": 5 / 30, "c": 4 / 20}
    assert by_stage(result.metrics["servers_on_duty"]) == {"team": 1.5, "c": 1}
    assert not result.has_steady_state
