import asyncio
import json
import time
import tracemalloc

import pandas as pd
import pytest
from scipy import stats

from disco_core import TestRun
from disco_core.backends.local import ThreadBackend
from disco_core.errors import InputError
from disco_core.experiment import Listener, Results, load_results, run_experiment, run_experiment_async
from disco_core.experiment.coordinator import Coordinator
from disco_core.model.loading import load_model
from disco_core.scenario.reading import read_scenario
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.backend_contract import GATED
from tests.support.projects import write_project
from tests.support.services import ROOT, wait_until

DICE = '''
from disco_core import Node


class Machine(Node):
    """Each period draws Exp(1), starting `bias` too high. A draw over 3 is a rare event."""

    def initialize(self, bias=0, columns=None):
        self.bias, self.columns = bias, columns

    def on_events(self, simproc, events):
        draw = self.stream("draws").exponential(1.0)
        self.dlogger.tally("draw", draw + self.bias * (self.epoch < 20))
        self.dlogger.ratio("undefined", 0, 0)
        if draw > 3:
            self.dlogger.count("rare")
        if self.columns:
            self.dlogger.record("rows", **self.columns)
        self.wakeup(self.epoch + 1)
'''


@pytest.fixture
def run(tmp_path):
    def run(jobs=None, force=False, **experiment):
        path = write_project(tmp_path, **{"nodes": DICE, "machines": 2, "duration": 10} | experiment)
        return run_experiment(path, home=tmp_path / "home", backend="thread", jobs=jobs, force=force)

    return run


def half_width(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def test_interval_covers_the_exact_mean_in_95_percent_of_400_experiments(tmp_path):
    path = write_project(tmp_path, nodes=DICE, machines=1, duration=20, replications=4)
    home = Home(tmp_path / "home")
    plan, covered = prepare(load_experiment(path), home).plan, 0
    model = load_model(tmp_path / "model")
    scenario = read_scenario(model, tmp_path / "scenario")
    for seed in range(400):
        results = Results(plan, home)
        for repno in range(4):
            result = TestRun(model, scenario, duration=20, seed=seed, repno=repno).finish()
            results.add("base", repno, result, cached=False)
        covered += abs(results.estimates[0].mean - 1) <= results.estimates[0].half_width
    assert 0.92 <= covered / 400 <= 0.98


def test_summary_agrees_with_the_replications_and_counts_absent_events_as_zero(run):
    results = run(replications=12)
    values, summary = results.by_replication(), results.summary().set_index("metric")
    assert list(summary.index) == ["draw", "rare"]
    assert any('"undefined" has no value' in warning for warning in results.warnings)
    assert 0 < (values.rare == 0).sum() < 12
    for metric in summary.index:
        row = summary.loc[metric]
        short_arm = min(row.high - row["mean"], row["mean"] - row.low)
        expected = (values[metric].mean(), half_width(values[metric]), 12, values[metric].median())
        assert (row["mean"], short_arm, row.n, row.p50) == pytest.approx(expected)
    vertices = results.by_vertex().set_index(["metric", "key"])
    assert vertices.loc["rare", "mean"].sum() == pytest.approx(values.rare.mean())
    assert vertices.loc["draw", "mean"].mean() == pytest.approx(values.draw.mean())
    assert vertices.loc["draw", "n"].to_dict() == {"m0": 12, "m1": 12}


def test_pairing_two_service_levels_at_least_halves_the_interval(tmp_path):
    results = run_experiment(
        ROOT / "examples/bikes", home=tmp_path, backend="inline", workers=1, replications=20
    )
    for metric in ("fill_rate", "cost_per_period"):
        values = results.by_replication().pivot(index="repno", columns="variant", values=metric)
        low, high = stats.ttest_ind(values.usual, values.lean, equal_var=False).confidence_interval(0.975)
        paired = results.comparison().set_index(["variant", "metric"]).half_width["usual", metric]
        assert paired <= (high - low) / 4


def test_one_replication_gives_no_interval_and_says_so(run):
    results = run(replications=1, variants={"a": {}, "b": {"bias": 1}})
    document = json.loads(json.dumps(results.to_json(), allow_nan=False))
    assert {row["half_width"] for row in document["summary"] + document["comparisons"]} == {None}
    assert any("One replication gives no confidence interval" in warning for warning in document["warnings"])


def test_more_replications_run_only_the_new_ones_and_force_runs_all(run):
    first = run(replications=2)
    assert [r.cached for r in run(replications=5).replications] == [True, True, False, False, False]
    forced = run(replications=2, force=True)
    assert [(r.cached, r.digest) for r in forced.replications] == [
        (False, r.digest) for r in first.replications
    ]


def test_precision_stops_at_one_count_whatever_has_run(run, tmp_path):
    results = run(jobs=4, replications=5, precision={"draw": "8%"})
    assert [each.error for each in results.replications if each.error] == []
    draws = results.by_replication().draw
    assert half_width(draws) <= 0.08 * draws.mean()
    assert 30 <= len(draws) <= 70, "a mean of 20 draws has a deviation of 0.22, so 8% takes 30"
    run(replications=len(draws) + 9)
    assert run(jobs=1, replications=5, precision={"draw": "8%"}).estimates == results.estimates
    assert load_results("line", tmp_path / "home").estimates == results.estimates


def test_launching_in_batches_reaches_the_same_stopping_point(run, tmp_path):
    expected = run(replications=5, precision={"draw": "8%"})
    home = Home(tmp_path / "batches")
    plan, count = prepare(expected.experiment, home).plan, 0
    while (results := load_results("line", home)).status != "FINISHED" or not results.complete:
        assert results.wanted > count
        count = results.wanted
        Coordinator(plan, home, ThreadBackend(home)).run(plan.experiment.repids(count))
    assert results.estimates == expected.estimates


def test_precision_gives_up_at_the_cap_and_says_so(run):
    results = run(replications=2, max_replications=6, precision={"draw": 1e-6})
    assert (results.rounds, results.precise) == (6, False)
    assert any("not reached within max-replications" in warning for warning in results.warnings)


def test_misspelt_metric_under_precision_is_refused(run):
    with pytest.raises(InputError, match='Did you mean "draw"'):
        run(precision={"drwa": "1%"})


def test_expectations_are_judged_for_each_variant(run):
    results = run(variants={"a": {}, "b": {"bias": 10}}, expect={"draw": {"max": 5}, "typo": {"min": 0}})
    assert [(e.variant, e.metric) for e in results.expectations if e.met] == [("a", "draw")]
    assert len(results.expectations) == 4


@pytest.mark.parametrize(("warmup", "warned"), [(0, True), (30, False)])
def test_short_warmup_is_noticed(run, warmup, warned):
    results = run(duration=100, warmup=warmup, replications=10, params={"bias": 3})
    assert any("MSER-5 suggests warmup" in warning for warning in results.warnings) == warned
    assert results.series("base", "draw").mean[[0, -1]] == pytest.approx([4, 1], abs=0.8)


def test_variant_may_use_another_scenario_from_files_or_from_the_store(run, tmp_path):
    write_project(tmp_path / "big", machines=5)
    results = run(variants={"small": {}, "big": {"scenario": "big/scenario"}})
    assert len(results.vertex_estimates("big")["draw"].keys) == 5
    stored = run(scenario=f"scenario-{results.plan.jobs['big'].scenario[:12]}")
    assert [r.digest for r in stored.replications] == [r.digest for r in results.replications[1::2]]


def test_edited_scenario_is_read_again(run, tmp_path):
    run()
    assert not any(r.cached for r in run(machines=3).replications)
    assert all(r.cached for r in run(machines=2).replications)


def test_results_folder_holds_exactly_the_current_replications(run):
    def rows(results):
        frame = pd.read_parquet(results.folder / "rows")
        return frame.groupby(["repid", "variant", "repno", "x"]).size().to_dict()

    earlier = run(replications=3, variants={"a": {"columns": {"x": 1}}, "b": {"columns": {"x": 2}}})
    assert rows(run(replications=2, variants={"b": {"columns": {"x": 3}}})) == {
        ("line.b.0000", "b", 0, 3): 20,
        ("line.b.0001", "b", 1, 3): 20,
    }
    assert list(run().folder.iterdir()) == []
    assert earlier.table("rows").groupby("x").size().to_dict() == {1: 60, 2: 60}


def test_variants_may_record_other_columns_and_types(run):
    results = run(
        replications=1, variants={"a": {"columns": {"x": 1}}, "b": {"columns": {"x": 0.5, "y": "z"}}}
    )
    for frame in (results.table("rows"), pd.read_parquet(results.folder / "rows")):
        rows = frame.fillna("")[["variant", "x", "y"]].drop_duplicates()
        assert rows.values.tolist() == [["a", 1, ""], ["b", 0.5, "z"]]


def test_awaiting_leaves_the_loop_free_and_cancelling_stops_the_run(tmp_path):
    path = write_project(tmp_path, nodes=GATED, duration=400, params={"gate": str(tmp_path / "gate")})
    options = {"home": tmp_path / "home", "backend": "inline"}

    async def cancel_and_run_again():
        task = asyncio.create_task(run_experiment_async(path, **options))
        await asyncio.to_thread(wait_until, (tmp_path / "gate.reached").exists)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        assert load_results("line", tmp_path / "home").status == "CANCELED"
        (tmp_path / "gate").touch()
        return await run_experiment_async(path, **options)

    assert asyncio.run(cancel_and_run_again()).replications[0].resumed_from >= 25


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_ten_thousand_replications_keep_only_a_small_record_each(tmp_path):
    class Memory(Listener):
        def committed(self, replication):
            if replication.repno in (1000, 9999):
                heap.append(tracemalloc.get_traced_memory()[0])

    heap = []
    path = write_project(tmp_path, nodes=DICE, duration=5, replications=10_000)
    tracemalloc.start()
    try:
        results = run_experiment(path, home=tmp_path / "home", jobs=2, listener=Memory())
    finally:
        tracemalloc.stop()
    assert (heap[1] - heap[0]) / 9000 < 500
    start = time.process_time()
    assert load_results("line", tmp_path / "home").to_json()["summary"] == results.to_json()["summary"]
    assert time.process_time() - start < 30


def test_a_misspelt_main_metric_gets_a_suggestion(tmp_path):
    path = write_project(tmp_path, nodes=DICE, duration=10)
    with (tmp_path / "model/model.yml").open("a") as file:
        file.write("metrics: [draws, only_in_other_scenarios]")
    warnings = run_experiment(path, home=tmp_path / "home", backend="inline").warnings
    assert [each for each in warnings if "model.yml" in each] == [
        'model.yml names the metric "draws", which the model did not log. Did you mean "draw"?'
    ]
