"""From a run's end to the summary, with the sensor's requests carried out in this process."""

import dagster as dg
import pytest

from disco_assets.partitions import range_tags, register
from disco_core.experiment.api import run_experiment
from disco_core.study.home.claims import Claim, Standing
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.plan import load_plan
from disco_pipeline import follow_up
from disco_pipeline.definitions import defs
from disco_pipeline.instance import open_instance
from disco_pipeline.sensors import finished_replications
from tests.support.dagster import digests, failed_checks, materializations, observations, runs, unwrapped
from tests.support.projects import NODES, write_project
from tests.support.studies import unsynced


class Daemon:
    def __init__(self, instance, home):
        self.instance, self.home = instance, home
        self.cursor = '{"line": 7}'  # As the first release wrote it.

    def execute(self, job, config=None, **target):
        config = (config or {}) | {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        defs.resolve_job_def(job).execute_in_process(
            config, self.instance, resources={"home": self.home}, raise_on_error=False, **target
        )

    def launch(self, file):
        repids = register(self.instance, self.home, load_experiment(file))
        self.execute("simulate", tags=range_tags(repids[0], repids[-1]))
        return self.settle()

    def use_launchpad(self, config):
        job = defs.resolve_job_def("launch")
        return job.execute_in_process(
            config, self.instance, resources={"home": self.home}, raise_on_error=False
        )

    def settle(self):
        """Returns the last run, once the sensor asks for no more."""
        for _ in range(10):
            context = dg.build_sensor_context(self.instance, self.cursor)
            tick = finished_replications(context, home=self.home)
            self.cursor = tick.cursor
            if not tick.run_requests:
                return self.instance.get_runs(limit=1)[0]
            for each in tick.run_requests:
                self.execute(each.job_name, each.run_config, tags=each.tags, partition_key=each.partition_key)
        pytest.fail("The sensor never stops asking.")

    def summaries(self, name):
        return [metadata for _, metadata in materializations(self.instance, "summary", name)]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("home"))
    with open_instance(home) as instance, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISCO_BACKEND", "inline")
        yield Daemon(instance, home)


def test_precision_goes_on_past_what_one_variant_has_cached_or_had_cancelled(daemon, tmp_path):
    common = {"duration": 20, "variants": {"a": {}}}
    run_experiment(
        write_project(tmp_path, "partly", replications=5, **common), home=daemon.home, backend="inline"
    )
    common["variants"]["b"] = {"service_mean": 0.6}
    file = write_project(tmp_path, "partly", max_replications=8, precision={"jobs": "0.1%"}, **common)
    register(daemon.instance, daemon.home, load_experiment(file))
    leftover = load_plan(daemon.home, "partly").job("b", 6).fingerprint
    Claim.take(daemon.home, leftover).release(Standing(ExperimentStatus.CANCELED))

    assert daemon.launch(file).is_success
    expected = run_experiment(file, home=tmp_path / "direct", backend="inline").replications
    assert [each["replications"] for each in daemon.summaries("partly")] == [16]
    found = digests(materializations(daemon.instance, "replication", "partly."))
    assert found == {each.repid: each.digest for each in expected}
    assert len(runs(daemon.instance, "partly")) <= 3


def test_a_summary_does_not_stay_green_over_failures(daemon, tmp_path):
    def launch(**variants):
        return daemon.launch(write_project(tmp_path, "fragile", duration=20, variants=variants))

    assert launch(a={}, b={}).is_success
    half = launch(a={}, b={"fail_at": 1})
    assert half.is_failure and "2 of the 4" in failed_checks(daemon.instance, half)["complete"]
    none = launch(a={"fail_at": 2}, b={"fail_at": 1})
    assert none.is_failure and "the machine broke" in failed_checks(daemon.instance, none)["complete"]
    assert [each["replications"] for each in daemon.summaries("fragile")] == [4]
    (_, seen), _ = observations(daemon.instance, "failure", "fragile", asset="summary")
    assert "the machine broke" in unwrapped(seen["cause"]) and seen["report_of_the_rest"].endswith(".html")
    assert "nodes.py, line 17 raise ValueError" in unwrapped(seen["model_line"])
    assert len(observations(daemon.instance, "failure", "fragile.b.")) == 4


def test_a_summary_stays_in_sync_when_another_experiment_runs(daemon, tmp_path):
    for name in ("first", "second"):
        assert daemon.launch(write_project(tmp_path, name, duration=5, replications=1)).is_success
    assert unsynced(daemon.instance, defs, "summary", "first") == []


def test_what_a_launch_sets_is_on_the_summary_until_a_relaunch_fails_on_import(daemon, tmp_path):
    doubtful = {metric: {"max": "+900000%"} for metric in ("jobs", "time_at_machine")}
    file = write_project(tmp_path, "tuned", duration=5, replications=1, expect=doubtful)
    config = {"experiment": str(file), "params": {"service_mean": 0.25}, "replications": 2}
    assert daemon.use_launchpad(config).success
    (summary,) = daemon.summaries("tuned")
    assert summary["set_at_launch"] == "service_mean: 0.25, replications: 2"
    first, second, *_ = summary["warnings"].split("\n\n")
    assert "bounds jobs" in unwrapped(first) and "bounds time_at_machine" in unwrapped(second)
    assert max(map(len, summary["warnings"].splitlines())) < 64

    slip = daemon.use_launchpad(config | {"backend": "proces"})
    assert 'Did you mean "process"' in slip.get_step_failure_events()[0].step_failure_data.error.message
    assert daemon.settle().run_id == slip.run_id

    (tmp_path / "model/nodes.py").write_text("\nimport no_such_module\n" + NODES)
    assert not daemon.use_launchpad(config).success
    assert "no_such_module" in failed_checks(daemon.instance, daemon.settle())["current"]
    ((_, seen),) = observations(daemon.instance, "failure", "tuned", asset="summary")
    assert "no_such_module" in seen["cause"] and "nodes.py, line 2" in seen["model_line"]
    assert len(daemon.summaries("tuned")) == 1


def test_a_misspelt_backend_fails_a_launch_that_only_hands_over(daemon, tmp_path, monkeypatch):
    monkeypatch.setattr("disco_pipeline.launch._see_through", lambda *_: None)
    file = write_project(tmp_path, "slip")
    assert daemon.use_launchpad({"experiment": str(file)}).success
    assert not daemon.use_launchpad({"experiment": str(file), "backend": "proces"}).success


def test_a_summary_is_not_current_after_a_failed_launch_or_a_changed_side_file(daemon, tmp_path):
    side = tmp_path / "side.txt"
    side.write_text("1")
    nodes = NODES.replace("self.free_at = 0.0", f"self.free_at = float(open({str(side)!r}).read())")
    file = write_project(tmp_path / "project", "nightly", nodes=nodes, duration=20, replications=1)

    def data_version():
        (record,) = daemon.instance.fetch_materializations(dg.AssetKey("replication"), 1).records
        return record.asset_materialization.tags["dagster/data_version"]

    assert daemon.launch(file).is_success
    before = data_version()
    side.write_text("2")
    daemon.execute("summarize", partition_key="nightly")
    assert "side.txt" in failed_checks(daemon.instance, daemon.settle())["current"]
    assert daemon.launch(file).is_success and data_version() != before

    file.write_text("model: [")
    failed = daemon.use_launchpad({"experiment": str(file)})
    assert failed.run_id in failed_checks(daemon.instance, daemon.settle())["current"]
    assert len(daemon.summaries("nightly")) == 2


def test_a_first_launch_whose_input_changes_before_its_summary_ends_red(daemon, tmp_path):
    side = tmp_path / "side.txt"
    side.write_text("1")
    nodes = NODES.replace("self.free_at = 0.0", f"self.free_at = float(open({str(side)!r}).read())")
    file = write_project(tmp_path / "project", "hasty", nodes=nodes, duration=5, replications=1)
    (repid,) = register(daemon.instance, daemon.home, load_experiment(file))
    daemon.execute("simulate", partition_key=repid)
    side.write_text("2")
    assert "side.txt" in failed_checks(daemon.instance, daemon.settle())["current"]


def test_two_files_of_one_name_are_both_named(daemon, tmp_path):
    first, second = (write_project(tmp_path / each, "twin", duration=20, replications=1) for each in "ab")

    def warnings(file):
        return "\n".join(run_experiment(file, home=daemon.home, backend="inline").warnings)

    assert "each named" not in warnings(first)
    daemon.launch(second)
    assert "".join(daemon.summaries("twin")[0]["warnings"].split()).startswith(
        f"{first}and{second}areeachnamed"
    )
    assert f"{second} and {first}" in warnings(first)
    second.rename(second.with_name("other.yaml"))
    assert "each named" not in warnings(first)


def test_a_retry_that_dagster_overlooked_is_asked_for_once(daemon, monkeypatch):
    tags = range_tags("lost.base.0000", "lost.base.0001") | {"dagster/will_retry": "true"}
    run = daemon.instance.add_run(dg.DagsterRun("simulate", tags=tags))
    daemon.instance.report_run_failed(run)

    def failures():
        daemon.settle()
        return len(daemon.instance.all_logs(run.run_id, of_type=dg.DagsterEventType.RUN_FAILURE))

    monkeypatch.setattr(follow_up, "_RETRY_WAIT_S", 1e9)
    assert failures() == 1
    monkeypatch.setattr(follow_up, "_RETRY_WAIT_S", 0)
    assert [failures(), failures(), failures()] == [2, 2, 2]
    assert run.run_id not in daemon.cursor
