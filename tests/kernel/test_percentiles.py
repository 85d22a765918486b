import math
import threading
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from disco_core import InputError, ModelError
from disco_core.errors import Stopped
from disco_core.experiment import run_experiment
from disco_core.kernel.logger import DataLogger
from disco_core.kernel.output.metrics import Ledger
from disco_core.replication.output.distribution import Distribution
from disco_core.replication.pool.pool import WorkerPool
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.kernel.test_metrics import at, by_key
from tests.support.cases import Sink
from tests.support.projects import write_project
from tests.support.scripted import scripted_run
from tests.support.services import ROOT


def sketch_of(values):
    logger = DataLogger(Ledger(0, 1, {"x": (50,)}), "node", 0)
    logger.tally("x", np.asarray(values, float))
    shares = {}
    logger._close(shares)
    [(_, _, _, sketch)] = shares["x"]
    return sketch


def run(experiment):
    return run_experiment(experiment, home=experiment.parent / "home", backend="inline")


sizes = st.just(0.0) | st.floats(1e-300, 1e300) | st.floats(0.5, 2)


@given(
    st.lists(sizes, min_size=1, max_size=200),
    st.sampled_from([1, -1]),
    st.floats(0, 100),
    st.integers(0, 200),
)
def test_merged_sketches_agree_with_numpy(sizes, sign, rank, cut):
    values = sign * np.array(sizes)
    [found] = Distribution.pooled([sketch_of(values[:cut]), sketch_of(values[cut:])]).percentile(rank)
    assert found == pytest.approx(np.percentile(values, rank), rel=0.004, abs=0)


@given(st.lists(st.integers(-256, 256), min_size=1), st.floats(0, 100))
def test_small_whole_numbers_of_either_sign_are_exact(values, rank):
    [found] = Distribution.pooled([sketch_of(values)]).percentile(rank)
    assert found == pytest.approx(np.percentile(values, rank), abs=1e-9)


def test_memory_does_not_grow_with_the_observations():
    values = np.random.default_rng(0).uniform(1, 1024, 1_000_000)
    assert len(sketch_of(values)) <= 16 * (10 * 128 + 1)


def test_percentiles_are_by_key_and_pooled_and_follow_the_warm_up(tmp_path):
    def later(log):
        log.tally("wait", [1, 2, 3, 50], key=["a", "a", "a", "shared"])
        log.tally("wait", 4, at=9)
        log.tally("wait", 99, at=10)

    a = at(t1=lambda log: log.tally("wait", [99, 99], key="early"), t2=later)
    b = at(t1=lambda log: log.tally("wait", 70, key="shared", at=3), t4=lambda log: log.tally("wait", -8))
    metrics = scripted_run(tmp_path, {"a": a, "b": b}, warmup=2, percentiles={"wait": [50]}).finish().metrics
    assert metrics["wait.p50"].value == 3
    expected = {"a": 2.5, "b": -8, "early": math.nan, "shared": 60}
    assert by_key(metrics["wait.p50"]) == pytest.approx(expected, nan_ok=True)


def test_a_family_covers_its_members(tmp_path):
    a = at(t1=lambda log: [log.tally(name, 1) for name in ("wait[urgent]", "wait[other]", "waiting")])
    asked = {"wait": [95], "wait[urgent]": [99.9]}
    metrics = scripted_run(tmp_path, {"a": a}, percentiles=asked).finish().metrics
    found = [name for name, metric in metrics.items() if metric.kind == "percentile"]
    assert found == ["wait[other].p95", "wait[urgent].p95", "wait[urgent].p99.9"]


def test_a_percentile_does_not_replace_a_metric_of_the_model(tmp_path):
    a = at(t1=lambda log: (log.tally("wait", 1), log.count("wait.p95")))
    with pytest.raises(ModelError, match=r'"wait\.p95" is logged by the model'):
        scripted_run(tmp_path, {"a": a}, percentiles={"wait": [95]}).finish()


def test_placement_and_a_resume_change_nothing(tmp_path):
    file = write_project(tmp_path, warmup=10, replications=1, percentiles={"time_at_machine": [50, 95]})
    [alone] = run(file).replications
    assert "time_at_machine.p95" in alone.metrics
    home = Home(tmp_path / "other")
    two, three = (prepare(load_experiment(file, workers=n), home).plan.job("base", 0) for n in (2, 3))
    with WorkerPool(home.stores) as pool:
        with suppress(Stopped):
            pool.run(replace(two, checkpoint_every_epochs=50, stop_at=50), Sink(), threading.Event())
        resumed = pool.run(three, Sink(), threading.Event())
    assert (resumed.digest, resumed.resumed_from) == (alone.digest, 50)


def test_the_waits_of_a_compiled_mm1_agree_with_the_formula(tmp_path):
    (tmp_path / "stations.csv").write_text("station,servers,service_mean,arrival_rate\ndesk,1,1,0.6\n")
    (tmp_path / "mm1.yaml").write_text(
        f"model: {ROOT / 'models/queueing'}\nscenario: stations.csv\nduration: 200000\nwarmup: 500\n"
        "replications: 10\npercentiles: {wait: [30, 95]}\nprecision: {wait.p95: 2%}\n"
        "expect: {wait.p95: {max: 6}}"
    )
    results = run(tmp_path / "mm1.yaml")
    estimates = {each.metric: each for each in results.estimates}
    assert estimates["wait.p30"].mean == 0  # Four in ten do not wait.
    assert estimates["wait.p95"].mean == pytest.approx(math.log(0.6 / 0.05) / 0.4, rel=0.02)
    assert results.precise
    assert [each.met for each in results.expectations] == [False]
    assert "95th percentile of wait" in results.report.read_text()


def test_a_model_may_always_have_some(tmp_path):
    file = write_project(tmp_path, percentiles={"time_at_machine": 50})
    with (tmp_path / "model/model.yml").open("a") as spec:
        spec.write("metrics: {time_at_machine: {percentiles: [95]}, never_logged: {percentiles: [95]}}\n")
    assert {"time_at_machine.p50", "time_at_machine.p95"} < run(file).kinds.keys()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"percentiles": {"time_at_machin": [95]}}, 'names "time_at_machin".*Did you mean "time_at_machine"'),
        ({"percentiles": {"jobs": [95]}}, 'names "jobs", which the model logs as a count'),
        ({"percentiles": {"jobs": [0.95]}}, "write 95 "),
        ({"percentiles": {"jobs": [101]}}, "from 0 to 100"),
        ({"percentiles": {"jobs": []}}, "at least one"),
        ({"precision": {"time_at_machine.p95": "5%"}}, r"percentiles: \{time_at_machine: \[95\]\}"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run(write_project(tmp_path, **keys))
