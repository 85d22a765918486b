"""Random scenarios with every rule mixed: against an oracle, and against themselves on other workers."""

import threading
from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from disco_core import TestRun
from disco_core.errors import Stopped
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from tests.support.cases import Sink
from tests.support.chains import by_stage
from tests.support.queue_oracle import Oracle, servers_at
from tests.support.queues import MODEL, further_tables, in_order, random_tables, scenario_of, traced

DURATION = 40
COUNTS = {"lost": "losses", "baulked": "baulks", "abandoned": "abandonments", "unfinished": "unfinished"}


def seeds(quick, slow):
    return [*quick, *(pytest.param(each, marks=pytest.mark.slow) for each in slow)]


def value(result, metric):
    return result.metrics[metric].value if metric in result.metrics else 0


def check_against_the_oracle(tables, seed):
    result, visits = traced(scenario_of(**tables), DURATION)
    oracle = Oracle(tables, DURATION)
    assert visits == in_order(oracle.visits), seed

    for metric, state in (("utilisation", "working"), ("blocked_share", "blocked"), ("down_share", "down")):
        found = by_stage(result.metrics[metric]) if metric in result.metrics else {}
        for pool in oracle.pools:
            duty = oracle.time["duty", pool]
            if duty == np.inf:
                assert pool not in found, seed
            elif duty > 0:
                assert found.get(pool, 0) == pytest.approx(oracle.time[state, pool] / duty), (seed, metric)
    assert value(result, "jobs_waiting") == pytest.approx(oracle.time["waiting"] / DURATION), seed
    levels = by_stage(result.metrics["service_level"]) if "service_level" in result.metrics else {}
    verdicts = {
        station: [met for at, met in oracle.in_time if at == station] for station, _ in oracle.in_time
    }
    assert levels == pytest.approx({station: np.mean(own) for station, own in verdicts.items()}), seed
    assert sent_on(result) == oracle.sent_on, seed
    check_the_metrics(result, visits)


def sent_on(result):
    """How often a job was turned away and went elsewhere, if jobs are conserved."""
    gone = value(result, "completed") + sum(value(result, name) for name in COUNTS.values())
    return gone - value(result, "entered")


def check_the_metrics(result, visits):
    """Jobs are conserved, and the metrics are those of the visits, for each class too."""
    jobs = {visit[0] for visit in visits}
    assert value(result, "entered") == len(jobs)
    onward = sum(visit[7] == "served" for visit in visits) - value(result, "completed")
    assert len(visits) == len(jobs) + onward + sent_on(result)
    kinds = {name[11:-1] for name in result.metrics if name.startswith("throughput[")}
    for kind in (None, *kinds):
        own, suffix = [visit for visit in visits if kind in (None, visit[1])], f"[{kind}]" if kind else ""
        outcomes = Counter(visit[7] for visit in own)
        expected = {name: outcomes[outcome] for outcome, name in COUNTS.items()} | {
            "jobs_in_system": sum((DURATION if v[6] is None else v[6]) - v[3] for v in own) / DURATION,
            "throughput": sum(visit[5] is not None for visit in own) / DURATION,
        }
        if waits := [visit[4] - visit[3] for visit in own if visit[4] is not None]:
            expected["wait"] = np.mean(waits)
        for share, outcome in (
            (("loss", "lost"), ("baulk", "baulked"), ("abandon", "abandoned")) if own else ()
        ):
            expected[f"{share}_share"] = outcomes[outcome] / len(own)
        assert {name: value(result, name + suffix) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("first", seeds([0], range(50, 3000, 50)))
def test_the_visits_are_those_of_the_oracle(first):
    for seed in range(first, first + 50):
        check_against_the_oracle(random_tables(seed), seed)


@pytest.mark.parametrize("first", seeds([0], range(40, 1200, 40)))
def test_the_visits_are_those_of_the_oracle_with_the_further_rules(first, uncompiled):
    for seed in range(first, first + 40):
        check_against_the_oracle(further_tables(seed), seed)


@pytest.mark.parametrize("first", seeds([0], range(15, 600, 15)))
def test_no_pool_exceeds_its_rule(first, uncompiled):
    """No job starts in a full pool. Only `finish`, and blocked jobs, may keep more servers than there are."""
    for seed in range(first, first + 15):
        tables = random_tables(seed, by_chance=True)
        run = TestRun(MODEL, scenario_of(**tables), {"trace": True}, duration=DURATION)
        rule = {row.get("pool", row["station"]): row.get("shift_end") for row in tables["stations"]}
        for epoch in range(DURATION):
            run.run(epoch + 0.75)
            for node in run.nodes.values():
                jobs = node.jobs[(node.jobs["phase"] < 3) & ~node.jobs["is_overtime"]]
                for number, pool in enumerate(node.pool_names):
                    own = jobs[node.slots["pool"][jobs["slot"]] == number]
                    if len(own) > servers_at(tables, pool, epoch, DURATION):
                        assert rule[pool] in ("finish", "interrupt"), seed
                        assert rule[pool] == "finish" or (own["phase"] == 1).all(), seed
                        assert (own["start"] < epoch).all(), seed


def scenarios_with_every_switch_on(seeds):
    """Each other setting of the switches would be compiled by itself."""
    for seed in seeds:
        scenario = scenario_of(**further_tables(seed, by_chance=True))
        rules = set(scenario.tables["members"].to_pylist()[0].get("rules", "").split())
        if "stoppages" in rules and rules & {"loads", "holds"} and rules & {"skills", "detours", "steps"}:
            yield scenario


def scenarios_with_no_further_rule(seeds):
    return (scenario_of(**random_tables(seed, by_chance=True)) for seed in seeds)


@pytest.mark.parametrize("make", [scenarios_with_no_further_rule, scenarios_with_every_switch_on])
@pytest.mark.parametrize("first", seeds([0], range(1, 20)))
def test_one_digest_on_any_workers_uncompiled_and_after_a_resume(first, make, tmp_path, monkeypatch):
    model, resources, splits = load_model(MODEL), Resources(Stores(str(tmp_path))), 0

    def run(scenario, workers, compiled, stop_at=None):
        monkeypatch.setenv("DISCO_COMPILE", compiled)
        key, placed = publish_partitioning(resources.blobs, model, scenario, workers)
        inputs = model.ref, publish_scenario(resources.blobs, scenario), key, placed.num_partitions
        job = Job(*inputs, {"trace": True}, 0, 0, DURATION, 0, percentiles=model.spec.percentiles({}))
        return run_in_process(
            replace(job, checkpoint_every_epochs=10, stop_at=stop_at), resources, Sink(), threading.Event()
        )

    scenarios = make(range(100 * first, 10**6))
    while splits < 4:
        scenario = next(scenarios)
        if publish_partitioning(resources.blobs, model, scenario, 3)[1].num_partitions < 2 + splits % 2:
            continue
        splits += 1
        monkeypatch.setenv("DISCO_COMPILE", "1")
        alone, visits = traced(scenario, DURATION)
        check_the_metrics(alone, visits)
        for workers, compiled, stop_at in ((3, "1", 10), (1, "0", 20)):
            with pytest.raises(Stopped):
                run(scenario, workers, compiled, stop_at)
        resumed = run(scenario, 3, "1")
        assert (resumed.digest, resumed.resumed_from) == (alone.digest, 20)
        monkeypatch.setenv("DISCO_COMPILE", "0")
        assert traced(scenario, DURATION)[0].digest == alone.digest
        untraced = TestRun(MODEL, scenario, duration=DURATION).finish()
        assert {name: each.raw_values for name, each in untraced.metrics.items()} == {
            name: each.raw_values for name, each in alone.metrics.items()
        }
