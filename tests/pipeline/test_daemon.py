"""The sensors and the schedule under a real daemon, and a search under Dagster's own command."""

import shutil

import dagster as dg
import pytest

from disco_assets.partitions import register
from disco_core.experiment.api import run_experiment
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline.instance import WORKSPACE, open_instance
from tests.support.dagster import (
    ENV,
    command,
    digests,
    eventually,
    finish,
    materializations,
    observations,
    runs,
    service,
)
from tests.support.projects import write_project, write_shop
from tests.support.services import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]


def environment(home):
    env = ENV | {"DISCO_HOME": str(home.path), "DAGSTER_HOME": str(home.path / "dagster")}
    env["DISCO_BACKEND"] = "inline"
    return env | ({"DISCO_DATABASE__URL": home.database_url} if home.database else {})


def daemon(home):
    arguments = "dagster-daemon", "run", "-w", WORKSPACE
    return service(*arguments, env=environment(home), cwd=home.path, log=home.path / "log")


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_precision_goes_on_past_what_one_variant_has_cached(database, tmp_path, request, monkeypatch):
    if database == "postgres":
        monkeypatch.setenv("DISCO_DATABASE__URL", request.getfixturevalue("postgres_url"))
        (tmp_path / "dagster").mkdir()
        shutil.copy(ROOT / "deploy" / "compose" / "dagster.yaml", tmp_path / "dagster")
    home, inbox = Home(tmp_path), tmp_path / "inbox"
    run_experiment(write_project(inbox, replications=20, variants={"a": {}}), home=home, backend="inline")
    variants = {"a": {}, "b": {"service_mean": 0.6}}
    file = write_project(inbox, replications=None, variants=variants, precision={"jobs": "4%"})
    expected = run_experiment(file, home=tmp_path / "direct", backend="inline").replications
    assert len(expected) > 2 * 20

    with open_instance(home) as instance, daemon(home):
        assert instance.is_tuned
        eventually(lambda: runs(instance, "line")[1:])
        ((_, summary),) = eventually(lambda: materializations(instance, "summary"))
        assert summary["replications"] == len(expected)
        found = digests(materializations(instance, "replication"))
        assert found.items() >= {each.repid: each.digest for each in expected}.items()


def test_a_schedule_finds_new_levels_for_new_demand(tmp_path):
    home, file = Home(tmp_path / "home"), write_shop(tmp_path, "shop", demand=4, schedule="* * * * *")

    with open_instance(home) as instance:
        register(instance, home, load_experiment(file))
        write_shop(tmp_path, "shop", demand=7, schedule="* * * * *")
        with daemon(home):
            (_, found), *_ = eventually(lambda: materializations(instance, "optimization"))
            eventually(lambda: materializations(instance, "summary"))
        assert [row.data["best"] for row in found["changed_cells"].records] == ["7"]
        assert instance.get_runs(dg.RunsFilter(tags={"dagster/schedule_name": "experiment_schedules"}))


def test_a_search_whose_process_is_lost_goes_on(tmp_path):
    # It crawls by a param. A file to wait for would be a changed input, after which nothing is reused.
    home, file = Home(tmp_path / "home"), write_shop(tmp_path, "shop", demand=4, params={"nap_s": 0.15})
    arguments = "dagster", "asset", "materialize", "-m", "disco_pipeline.definitions"
    arguments += "--select", "optimization", "--partition", "shop"

    with open_instance(home) as instance:
        register(instance, home, load_experiment(file))
        with service(*arguments, env=environment(home), log=tmp_path / "log"):
            eventually(lambda: observations(instance, "best", asset="optimization"))
        _, log = finish(command(*arguments, env=environment(home)))
        assert "Going on from" in log
        assert [run.is_success for run in instance.get_runs()] == [True, False]
        assert materializations(instance, "optimization")[0][1]["saving"] == pytest.approx(9 - 4)
