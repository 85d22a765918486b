"""`disco materialize` and `disco register`, against what `disco run` gives."""

import json
from itertools import pairwise

import dagster as dg
import pytest

from disco_core.experiment.api import run_experiment
from disco_core.study.home.home import Home
from disco_pipeline.cli import main
from disco_pipeline.instance import DEFAULT_CONFIG, WORKSPACE, open_instance
from tests.support.dagster import (
    ENV,
    checks,
    command,
    digests,
    failed_checks,
    finish,
    materializations,
    observations,
    runs,
)
from tests.support.projects import write_project
from tests.support.services import ROOT, shared


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return Home(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="module")
def instance(home):
    with open_instance(home) as instance:
        yield instance


@pytest.fixture
def materialize(home, capfd):
    def run(file, *options, status=0):
        assert main(["materialize", str(file), "--home", str(home.path), "--json", *options]) == status
        return json.loads(capfd.readouterr().out)

    return run


def direct(file, **options):
    return run_experiment(file, home=file.parent / "direct", backend="inline", **options).to_json()


def outcomes(document, *keys):
    return [[each[key] for key in keys] for each in document["replications"]]


def test_a_new_home_gives_what_run_gives_and_logs_every_repid(tmp_path):
    file = write_project(tmp_path, workers=2, duration=2000, variants={"a": {}, "b": {"service_mean": 0.6}})
    out, err = finish(command("disco", "materialize", file, "--json", cwd=tmp_path))
    found, expected = json.loads(out), direct(file)

    assert [line for line in err.splitlines() if not line.startswith("Warning: The warm-up")] == []
    keys = "repid", "status", "digest", "events", "cached", "resumed_from"
    assert outcomes(found, *keys) == outcomes(expected, *keys)
    assert found.keys() == expected.keys() and found["summary"] == expected["summary"]

    instance = dg.DagsterInstance.from_config(str(tmp_path / ".disco" / "dagster"))
    repids = ["line.a.0000", "line.b.0000", "line.a.0001", "line.b.0001"]
    for asset in ("scenario", "partitioning", "replication"):
        assert sorted(repid for repid, _ in materializations(instance, asset)) == sorted(repids)
    assert {repid for repid, _ in observations(instance, "progress")} == set(repids)
    assert [each["variant"] for _, each in materializations(instance, "replication")] == ["a", "b", "a", "b"]
    assert digests(materializations(instance, "replication")) == dict(outcomes(expected, "repid", "digest"))
    versions = instance.fetch_materializations(dg.AssetKey("replication"), 9, ascending=True).records
    assert [[each.asset_materialization.tags["dagster/data_version"]] for each in versions] == outcomes(
        expected, "fingerprint"
    )
    summarizing, simulating = instance.get_runs()
    assert checks(instance, simulating) == {"valid": True, "balanced": True}
    assert checks(instance, summarizing) == dict.fromkeys(
        ("current", "complete", "precise", "as_expected"), True
    )


def test_only_what_is_missing_runs_unless_forced(tmp_path, materialize):
    file = write_project(tmp_path, "grown", seed=1)
    materialize(file, "--backend", "inline", "--replications", "1")
    assert outcomes(materialize(file, "--backend", "inline"), "cached") == [[True], [False]]
    assert outcomes(materialize(file, "--backend", "inline", "--force"), "cached") == [[False], [False]]


def test_a_failed_replication_leaves_the_others_green(tmp_path, materialize, instance):
    file = write_project(tmp_path, "mixed", replications=1, variants={"bad": {"fail_at": 5}, "good": {}})
    found = materialize(file, "--backend", "thread", status=1)

    assert outcomes(found, "status") == [["FAILED"], ["FINISHED"]]
    assert [repid for repid, _ in materializations(instance, "replication", "mixed.")] == ["mixed.good.0000"]
    (run,) = runs(instance, "mixed")
    assert run.is_failure
    assert any("the machine broke" in entry.user_message for entry in instance.all_logs(run.run_id))
    assert "1 of the 2 replications" in failed_checks(instance, instance.get_runs(limit=1)[0])["complete"]


def test_a_missed_expectation_fails_the_command_and_its_check(tmp_path, materialize, instance):
    file = write_project(tmp_path, "hopeful", expect={"time_at_machine": {"max": 0.01}})
    assert materialize(file, "--backend", "inline", status=1)["status"] == "FINISHED"
    assert failed_checks(instance, instance.get_runs(limit=1)[0]).keys() == {"as_expected"}


def test_precision_stops_where_run_stops(tmp_path, materialize, instance):
    file = write_project(tmp_path, "precise", seed=2, replications=3, precision={"jobs": "9%"})
    found, expected = materialize(file, "--backend", "inline"), direct(file)
    assert len(expected["replications"]) > 3
    assert outcomes(found, "digest", "cached") == outcomes(expected, "digest", "cached")
    assert 1 < len(runs(instance, "precise")) < len(expected["replications"])


def test_the_event_log_grows_with_wall_time_and_not_with_events(tmp_path, materialize, instance):
    def entries(name, **experiment):
        found = materialize(write_project(tmp_path / name, name, replications=1, **experiment))
        logs = instance.all_logs(runs(instance, name)[0].run_id)
        times = [e.timestamp for e in logs if e.dagster_event_type == dg.DagsterEventType.ASSET_OBSERVATION]
        assert times and all(later - earlier >= 1 for earlier, later in pairwise(times))
        return found["replications"][0]["events"], len(logs) - len(times)

    few, many = entries("few", params={"nap_s": 0.025}), entries("many", duration=20_000)
    assert many[0] > 100 * few[0] and many[1] == few[1]
    assert all(len(str(each["progress"])) <= 5 for _, each in observations(instance, "progress", "few."))


@pytest.mark.parametrize(
    ("experiment", "options", "message"),
    [
        ({"scenario": "./nowhere"}, [], "nowhere"),
        ({"schedule": "99 * * * *"}, [], "not valid cron"),
        ({}, ["--backend", "proces"], 'Did you mean "process"?'),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(tmp_path, home, capfd, experiment, options, message):
    file = write_project(tmp_path, "wrong", **experiment)
    assert main(["materialize", str(file), "--home", str(home.path), *options]) == 2
    out, err = capfd.readouterr()
    assert out == "" and message in err and "Traceback" not in err


@pytest.mark.parametrize(("name", "message"), [("DISCO_JOBS", "DISCO_JOBS: "), ("DISCO_BACKEND", '"two"')])
def test_a_bad_setting_exits_with_2(tmp_path, home, capfd, monkeypatch, name, message):
    monkeypatch.setenv(name, "two")
    assert main(["materialize", str(write_project(tmp_path, "unset")), "--home", str(home.path)]) == 2
    assert message in capfd.readouterr().err


def test_dagsters_own_command_runs_exactly_the_registered_range(tmp_path, home, instance, capfd):
    def register(file, *options):
        assert main(["register", str(file), "--home", str(home.path), *options]) == 0
        return capfd.readouterr().out.removesuffix("\n")

    def run(keys, status):
        env = ENV | {"DISCO_HOME": str(home.path), "DAGSTER_HOME": str(home.path / "dagster")}
        selection = "-m", "disco_pipeline.definitions", "--select", "*replication", "--partition-range", keys
        finish(command("dagster", "asset", "materialize", *selection, env=env, cwd=tmp_path), status)

    first, second = write_project(tmp_path, "first"), write_project(tmp_path, "second", params={"fail_at": 1})
    register(first)
    failing = register(second)
    extended = register(first, "--replications", "3")
    assert extended == "first.base.0000...first.base.0002"

    run(extended, status=0)
    expected = dict(outcomes(direct(first, replications=3), "repid", "digest"))
    assert digests(materializations(instance, "replication", "first.")) == expected
    assert materializations(instance, "scenario", "second.") == []
    run(failing, status=1)
    assert len(materializations(instance, "scenario", "first.")) == 3


@pytest.mark.filterwarnings("error:Parameter `owners`")
def test_the_launch_job_needs_no_daemon_when_a_command_starts_it(tmp_path, home, instance):
    from disco_pipeline.definitions import defs

    config = {"experiment": str(write_project(tmp_path, "alone")), "replications": 3, "backend": "inline"}
    defs.resolve_job_def("launch").execute_in_process(config, instance, resources={"home": home})
    assert materializations(instance, "summary", "alone")[0][1]["replications"] == 3


def test_a_scenario_that_was_spoiled_after_registering_fails_its_check(tmp_path, home, instance):
    from disco_pipeline.definitions import defs

    assert main(["register", str(write_project(tmp_path, "spoiled")), "--home", str(home.path)]) == 0
    (tmp_path / "scenario" / "edges.csv").write_text("simproc,source_key,target_key\nflow,m0,nobody\n")
    result = defs.resolve_job_def("simulate").execute_in_process(
        instance=instance, partition_key="spoiled.base.0001", resources={"home": home}, raise_on_error=False
    )
    (evaluation,) = result.get_asset_check_evaluations()
    assert not result.success and not evaluation.passed and "nobody" in evaluation.metadata["problems"].value


@pytest.mark.parametrize("packaged", [DEFAULT_CONFIG, WORKSPACE])
def test_the_checkouts_configuration_is_the_packaged_one(packaged):
    assert (ROOT / packaged.name).read_text() == packaged.read_text()


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_willems_chain_38(tmp_path, materialize, instance):
    (scenario,) = shared("willems").glob("38*")
    experiment = {"model": str(ROOT / "models" / "supply_chain"), "scenario": str(scenario), "duration": 365}
    (tmp_path / "chain.yaml").write_text(json.dumps(experiment | {"replications": 20, "workers": 2}))
    found = materialize(tmp_path / "chain.yaml")

    repids = {f"chain.base.{repno:04d}" for repno in range(20)}
    assert {len(each["timings"]) for each in found["replications"]} == {2}
    for asset in ("scenario", "partitioning", "replication"):
        assert {repid for repid, _ in materializations(instance, asset, "chain.")} == repids
    assert {repid for repid, _ in observations(instance, "progress", "chain.")} == repids
