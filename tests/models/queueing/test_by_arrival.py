"""Over time, a job's wait and its shares belong to its arrival. The cases are worked out by hand."""

import numpy as np
import pytest

from disco_core import TestRun, optimize
from tests.support.queues import MODEL, scenario_of

DESK = "station,pool,service,target_wait\ndesk,clerks,1,5"
CLOSED_FOR_AN_HOUR = "pool,servers,from,until\nclerks,1,0,65\nclerks,0,65,120\nclerks,1,120,"


def arrivals(*times):
    return "station,time\n" + "\n".join(f"desk,{time}" for time in times)


def metrics_of(duration=300, warmup=0, **tables):
    return TestRun(MODEL, scenario_of(**tables), duration=duration, warmup=warmup).finish().metrics


def by_hour(metric):
    """Of a run of five hours. None for an hour in which nothing was observed."""
    weights = np.frombuffer(metric.raw_bucket_weights).reshape(5, -1)
    totals = np.nan_to_num(metric.buckets).reshape(5, -1) * weights
    pairs = zip(totals.sum(axis=1), weights.sum(axis=1), strict=True)
    return [total / weight if weight else None for total, weight in pairs]


@pytest.mark.parametrize(("warmup", "in_time", "wait"), [(0, 3 / 5, 81 / 5), (100, 2 / 4, 81 / 4)])
def test_a_late_start_counts_in_the_hour_of_the_arrival(warmup, in_time, wait):
    """Those of 70 and 90 start at 120 and 121, and so after the warm-up."""
    jobs = arrivals(61, 70, 90, 130, 140)
    metrics = metrics_of(warmup=warmup, stations=DESK, pools=CLOSED_FOR_AN_HOUR, arrivals=jobs)
    assert by_hour(metrics["service_level"]) == [None, 1 / 3, 1, None, None]
    assert by_hour(metrics["wait"]) == [None, (0 + 50 + 31) / 3, 0, None, None]
    assert (metrics["service_level"].value, metrics["wait"].value) == (in_time, wait)


def test_a_job_that_never_starts_is_no_miss_of_the_last_hour():
    metrics = metrics_of(
        stations=DESK,
        pools="pool,servers,from,until\nclerks,1,0,125",
        arrivals="station,time,class\ndesk,10,a\ndesk,121,a\ndesk,130,a\ndesk,140,b\ndesk,190,b\ndesk,298,b",
    )
    assert by_hour(metrics["service_level"]) == [1, None, 1 / 3, 0, None]
    assert by_hour(metrics["service_level[a]"]) == [1, None, 1 / 2, None, None]
    assert by_hour(metrics["service_level[b]"]) == [None, None, 0, 0, None]
    assert metrics["service_level"].value == 2 / 5


def test_an_abandonment_is_a_share_of_the_hour_of_the_arrival():
    """The job of 100 gives up at 119, and that of 110 starts at 120. That of 170 gives up at 189."""
    metrics = metrics_of(
        stations="station,pool,service,target_wait,patience\ndesk,clerks,1,5,19",
        pools="pool,servers,from,until\nclerks,1,120,160",
        arrivals=arrivals(100, 110, 130, 170),
    )
    assert by_hour(metrics["abandon_share"]) == [None, 1 / 2, 1 / 2, None, None]
    assert by_hour(metrics["service_level"]) == [None, 0, 1 / 2, None, None]


def test_a_plain_station_dates_its_waits_alike():
    """All three come at 0, and the last would start only after the end."""
    wait = metrics_of(
        stations="station,servers,service_mean,service_distribution,initial_jobs\ndesk,1,200,deterministic,3"
    )["wait"]
    assert by_hour(wait) == [100, None, None, None, None]
    assert wait.value == 100


@pytest.mark.filterwarnings("ignore")
def test_a_search_keeps_the_staff_of_a_quiet_hour_before_a_busy_one(tmp_path):
    scenario = tmp_path / "desk"
    scenario.mkdir()
    jobs = arrivals(61, 70, 90, *range(125, 180, 2))
    for name, table in {"stations": DESK, "pools": CLOSED_FOR_AN_HOUR, "arrivals": jobs}.items():
        (scenario / f"{name}.csv").write_text(table)
    found = optimize(
        MODEL,
        scenario,
        duration=240,
        minimize="pools.*.servers",
        subject_to={"service_level": {"min": 0.8, "every": 60}},
        vary={"pools.clerks>65.servers": (0, 2)},
        budget=40,
        home=tmp_path / "home",
        backend="inline",
    )
    assert found.best == {"pools.clerks>65.servers": 1}
