"""Results say when their files have changed since, and Dagster's summary then fails."""

import dagster as dg
import pytest

from disco_assets.partitions import range_tags, register
from disco_assets.replication import RunOptions
from disco_core.errors import InputError
from disco_core.experiment import load_results, run_experiment
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline.cli import main
from disco_pipeline.instance import open_instance
from disco_pipeline.jobs import pipeline, simulation_config
from tests.support.dagster import materializations
from tests.support.projects import write_project


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def execute(instance, home, job, config=None, **target):
    options = {"instance": instance, "resources": {"home": home}, "raise_on_error": False}
    return pipeline.resolve_job_def(job).execute_in_process(config, **options, **target)


def simulate(instance, home, **options):
    config = simulation_config(RunOptions(backend="inline", **options))
    assert execute(instance, home, "simulate", config, tags=range_tags(*["line.base.0000"] * 2)).success


@pytest.mark.parametrize(
    ("path", "old", "new", "cause"),
    [
        ("scenario/vertices.csv", "m1\n", "m1\nm2\n", "scenario has changed"),
        ("model/nodes.py", "exponential(1.0)", "exponential(2.0)", "the model has changed"),
        ("line.yaml", "duration: 5", "duration: 6", "line.yaml has changed"),
        ("line.yaml", "duration: 5", "duration: [", "line.yaml has changed"),
        ("line.yaml", "duration: 5", "duration: 5  # Days.\nworkers: 2", None),
    ],
)
def test_results_say_that_they_are_stale_after_an_edit_that_matters(home, tmp_path, path, old, new, cause):
    run_experiment(
        write_project(tmp_path, machines=2, duration=5), home=home, backend="inline", replications=1
    )
    edit(tmp_path / path, old, new)
    stale = [warning for warning in load_results("line", home).warnings if "stale" in warning]
    assert [cause in warning for warning in stale] == ([True] if cause else [])


def test_the_summary_fails_until_an_edited_file_is_registered_again(home, tmp_path):
    file = write_project(tmp_path, machines=1, duration=5, replications=1)
    with open_instance(home) as instance:

        def is_current():
            simulate(instance, home)
            summary = execute(instance, home, "summarize", partition_key="line")
            return {each.check_name: each.passed for each in summary.get_asset_check_evaluations()}["current"]

        register(instance, home, load_experiment(file))
        edit(file, "duration: 5", "duration: 6")
        assert not is_current()
        register(instance, home, load_experiment(file))
        assert is_current()


def test_force_reads_the_scenario_again(home, tmp_path):
    with open_instance(home) as instance:
        register(instance, home, load_experiment(write_project(tmp_path, duration=5, replications=1)))
        simulate(instance, home)
        simulate(instance, home, force=True)
        assert [each["cached"] for _, each in materializations(instance, "scenario")] == [True, False]


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        ("R 6 * * *", "chance"),
        ("0 r/2 * * *", "chance"),
        ("0 0 30 2 *", "never"),
        ("61 * * * *", "not valid"),
    ],
)
def test_a_schedule_with_no_fixed_times_is_refused(home, tmp_path, schedule, cause):
    with pytest.raises(InputError, match=cause):
        register(None, home, load_experiment(write_project(tmp_path, schedule=schedule)))


@pytest.mark.parametrize("schedule", ["0 0 29 2 *", "0 6 * mar thu,fri", "@hourly"])
def test_a_rare_or_spelt_out_schedule_is_taken(home, tmp_path, schedule):
    experiment = load_experiment(write_project(tmp_path, schedule=schedule, replications=1))
    with dg.DagsterInstance.ephemeral() as instance:
        assert register(instance, home, experiment) == ["line.base.0000"]


def test_a_homes_path_may_look_like_a_url(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    file = write_project(tmp_path / "project", duration=5, replications=1)
    home = tmp_path / "builds" / "feature%2Fx?y #1"
    assert main(["materialize", str(file), "--home", str(home), "--backend", "inline"]) == 0
    assert list(home.parent.iterdir()) == [home]
    assert (home / "dagster/history/runs.db").exists() and (home / "scenarios.db").stat().st_size
