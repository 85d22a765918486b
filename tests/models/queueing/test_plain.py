"""The queueing model against the textbook's formulas."""

import threading
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from disco_core import InputError, TestRun
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_core.scenario import read_scenario
from disco_core.storage.blobs import open_store
from tests.support.cases import Sink
from tests.support.chains import by_stage, write_tables
from tests.support.queues import MODEL, scenario_of, traced
from tests.support.services import ROOT

CLINIC = ROOT / "examples" / "clinic" / "scenario"


def network(folder, stations, routes=()):
    """Stations are named 1, 2, ... and have one server unless they say otherwise."""
    rows = [{"station": number, "servers": 1} | row for number, row in enumerate(stations, 1)]
    routes = [dict(zip(("source", "target", "probability"), route, strict=True)) for route in routes]
    return read_scenario(load_model(MODEL), write_tables(folder, stations=rows, routes=routes))


def station(arrival_rate, service_mean=1, **columns):
    return {"arrival_rate": arrival_rate, "service_mean": service_mean} | columns


def warnings_for(scenario):
    return load_model(MODEL).check(scenario, {}, 100, 0)


JACKSON = (
    [station(1, 1 / 2), station(0.5, 1, servers=2), station(0, 1 / 2), station(0, 1 / 2.5)],
    [(1, 2, 0.5), (1, 3, 0.5), (2, 3, 0.3), (2, 4, 0.7), (3, 1, 0.2), (3, 4, 0.8), (4, 2, 0.1), (4, 4, 0.1)],
)
CYCLE = (
    [station(0, 1, initial_jobs=5), station(0, 1 / 1.5), station(0, 1 / 2)],
    [(1, 2, 1), (2, 3, 1), (3, 1, 1)],
)
FULL = 0.8**4 * 0.2 / (1 - 0.8**5)  # The share of time that an M/M/1/4 is full.
ERLANG_B = 2**3 / 6 / (1 + 2 + 2**2 / 2 + 2**3 / 6)
SPAN = 40_000
LONGER = {
    "M/M/1": 15,
    "M/M/3": 4,
    "M/D/1": 8,
    "M/gamma/1": 4,
    "M/lognormal/1": 10,
    "open network": 2,
    "M/M/1/4": 6,
}

EXACT = {
    "M/M/1": (([station(0.8)],), {"wait": 4, "jobs_in_system": 4, "jobs_waiting": 3.2, "utilisation": 0.8}),
    "M/M/3": (([station(2.4, servers=3)],), {"wait": 1.078652, "jobs_in_system": 4.988764}),
    "M/D/1": (([station(0.8, service_distribution="deterministic")],), {"wait": 2, "jobs_in_system": 2.4}),
    # Pollaczek and Khinchine: the wait is the arrival rate × E[S²] / (2 × (1 − utilisation)).
    "M/gamma/1": (([station(0.3, 2, service_distribution="gamma", service_sd=1)],), {"wait": 0.3 * 5 / 0.8}),
    "M/lognormal/1": (
        ([station(0.3, 2, service_distribution="lognormal", service_sd=1)],),
        {"wait": 0.3 * 5 / 0.8},
    ),
    "M/M/1/4": (
        ([station(0.8, capacity=4)],),
        {"losses": 0.8 * FULL * SPAN * LONGER["M/M/1/4"], "throughput": 0.8 * (1 - FULL)},
    ),
    "M/M/3/3": (([station(2, servers=3, capacity=3)],), {"losses": 2 * ERLANG_B * SPAN, "wait": 0}),
    "M/M/∞": (([station(2, 3, servers=10**9)],), {"jobs_in_system": 6, "time_in_system": 3}),
    "overloaded": (([station(1.1)],), {"throughput": 1, "utilisation": 1}),
    "closed cycle": (CYCLE, {"throughput": 3 * 0.914092, "jobs_in_system": 5}),
    "open network": (JACKSON, {"time_in_system": 5.100794, "jobs_in_system": 7.651191}),
}


@pytest.mark.parametrize("system", EXACT)
def test_exact_values_fall_inside_tight_intervals(tmp_path, system):
    tables, exact = EXACT[system]
    scenario = network(tmp_path, *tables)
    duration = 500 + SPAN * LONGER.get(system, 1)
    runs = [
        TestRun(MODEL, scenario, duration=duration, warmup=500, repno=repno).finish() for repno in range(12)
    ]
    for metric, value in exact.items():
        found = [run.metrics[metric].value for run in runs]
        half_width = stats.sem(found) * stats.t.ppf(0.995, len(found) - 1)
        assert abs(np.mean(found) - value) <= half_width + 1e-9
        assert half_width <= 0.02 * value


def test_a_small_case_comes_out_as_by_hand(tmp_path):
    """Three jobs are served in 0-2, 2-4 and 4-6; the second station, busy in 2-5 and from 6, loses one."""
    fixed = {"service_distribution": "deterministic"}
    stations = [station(0, 2, initial_jobs=3, **fixed), station(0, 3, capacity=1, **fixed)]
    metrics = TestRun(MODEL, network(tmp_path, stations, [(1, 2, 1)]), duration=8).finish().metrics
    assert by_stage(metrics["wait"]) == {"1": 2, "2": 0}
    assert by_stage(metrics["jobs_in_system"]) == {"1": 12 / 8, "2": 5 / 8}
    assert by_stage(metrics["utilisation"]) == {"1": 6 / 8, "2": 5 / 8}
    assert by_stage(metrics["losses"]) == {"1": 0, "2": 1}
    assert metrics["time_in_system"].value == 5
    assert metrics["jobs_in_system"].buckets[[0, 24, 44, 56, 79]] == pytest.approx([3, 3, 2, 1, 1])


def test_the_example_gives_one_digest_compiled_or_not(monkeypatch):
    assert warnings_for(read_scenario(load_model(MODEL), CLINIC)) == []
    digest = TestRun(MODEL, CLINIC, duration=5000).finish().digest
    monkeypatch.setenv("DISCO_COMPILE", "0")
    assert TestRun(MODEL, CLINIC, duration=5000).finish().digest == digest


def test_a_plain_network_has_the_visits_and_the_metrics_that_the_general_node_gives():
    stations = "station,servers,service_mean,arrival_rate,capacity,initial_jobs,target_wait\n"
    stations += "a,2,1.5,1,4,3,{}\nb,1,0.9,0.2,,,\n"
    (plain, plain_visits), (general, general_visits) = (
        traced(
            scenario_of(stations=stations.format(wait).replace(",4,", ",,"), routes="source,target\na,b"), 60
        )
        for wait in ("", 1)
    )
    assert plain_visits == general_visits
    for name in plain.metrics.keys() - {"throughput"}:
        assert plain.metrics[name].value == pytest.approx(general.metrics[name].value), name

    result, visits = traced(scenario_of(stations=stations.format("")), 60)
    outcomes = Counter(visit[7] for visit in visits)
    names = {"served": "completed", "lost": "losses", "unfinished": "unfinished"}
    assert outcomes == {outcome: result.metrics[name].value for outcome, name in names.items()}
    assert result.metrics["loss_share"].value == outcomes["lost"] / result.metrics["entered"].value > 0


def test_the_order_of_the_rows_does_not_matter(tmp_path):
    stations, routes = JACKSON
    numbered = [{"station": number} | row for number, row in enumerate(stations, 1)]
    one, other = (
        network(tmp_path / "one", numbered, routes),
        network(tmp_path / "other", numbered[::-1], routes[::-1]),
    )
    assert len({TestRun(MODEL, each, duration=500).finish().digest for each in (one, other)}) == 1


LINE = [station(0.8)] + [station(0)] * 5, [(number, number + 1, 1) for number in range(1, 6)]
FIXED_RING = (
    [station(0, mean, service_distribution="deterministic", initial_jobs=2) for mean in (0.1, 0.3, 0.7, 0.2)],
    [(1, 2, 0.5), (1, 3, 0.5), (2, 3, 1), (3, 4, 1), (4, 1, 1)],
)


@pytest.mark.parametrize("tables", [LINE, FIXED_RING])
def test_a_line_and_a_cycle_of_fixed_times_split_over_workers(tmp_path, tables):
    model, scenario = load_model(MODEL), network(tmp_path / "scenario", *tables)
    store = open_store(blobs := str(tmp_path / "blobs"))
    key, partitioning = publish_partitioning(store, model, scenario, 2)
    assert partitioning.num_partitions == 2
    inputs = model.ref, publish_scenario(store, scenario), key, 2
    job = Job(*inputs, {}, 0, 0, 300, 0, checkpoint_every_epochs=100, percentiles=model.spec.percentiles({}))
    result = run_in_process(job, Resources(Stores(blobs)), Sink(), threading.Event())
    alone = TestRun(model, scenario, duration=300).finish()
    assert result.digest == alone.digest
    assert result.metrics["jobs_waiting"].raw_buckets == alone.metrics["jobs_waiting"].raw_buckets


def test_all_problems_are_reported_at_once_with_their_places(tmp_path):
    stations = [
        station(-1, 0),
        station(1, service_distribution="gamma", servers=3, capacity=2),
        station(1, service_sd=3, initial_jobs=9, capacity=5),
        station(0, station=1, service_distribution="erlang"),
    ]
    with pytest.raises(InputError) as raised:
        network(tmp_path, stations, [(1, 2, 0.7), (1, 3, 0.6), (2, 9, 0.5), (3, 1, 1.5)])
    for expected in (
        "stations.csv, row 2: arrival_rate",
        "stations.csv, row 2: service_mean",
        "stations.csv, row 3: service_sd is blank",
        "stations.csv, row 3: capacity",
        "stations.csv, row 4: service_sd",
        "stations.csv, row 4: capacity",
        "stations.csv, row 5: station",
        "stations.csv, row 5: service_distribution",
        'routes.csv, row 3: probability is "0.6"; those from "1" add up to 1.3',
        "routes.csv, row 4: target",
        "routes.csv, row 5: probability",
    ):
        assert expected in str(raised.value)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        (([station(0.6)], [(1, 1, 0.5)]), 'Station "1" is unstable: it is offered 1.2 times'),
        (
            ([station(0.1), station(0)], [(1, 2, 0.5), (2, 2, 1)]),
            '"2" is unstable: jobs from outside reach it',
        ),
        (([station(0)],), "No job ever enters"),
    ],
)
def test_a_network_without_a_steady_state_gets_a_warning(tmp_path, tables, warning):
    [found] = warnings_for(network(tmp_path, *tables))
    assert warning in found


def test_a_station_that_no_job_can_reach_gets_a_warning(tmp_path):
    [found] = network(tmp_path, [station(0.5), station(0), station(0)], [(1, 2, 1)]).warnings
    assert found.endswith("leads to them: 3.")


@pytest.mark.parametrize("tables", [JACKSON, CYCLE, ([station(2, capacity=5)],)])
def test_a_stable_network_gets_none(tmp_path, tables):
    assert warnings_for(network(tmp_path, *tables)) == []
