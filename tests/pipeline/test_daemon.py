"""The sensors and the schedule under a real daemon, on each database."""

import shutil
from contextlib import contextmanager

import dagster as dg
import pytest

from disco_assets.partitions import register
from disco_core.experiment.api import run_experiment
from disco_core.home.home import Home
from disco_core.plan.file import load_experiment
from disco_pipeline.instance import WORKSPACE, open_instance
from tests.support.dagster import ENV, digests, eventually, materializations, runs, service
from tests.support.projects import write_project
from tests.support.services import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]


@contextmanager
def daemon(home):
    env = ENV | {"DISCO_HOME": str(home.path), "DAGSTER_HOME": str(home.path / "dagster")}
    env |= {"DISCO_BACKEND": "inline"} | ({"DISCO_DATABASE__URL": home.database_url} if home.database else {})
    with service("dagster-daemon", "run", "-w", WORKSPACE, env=env, cwd=home.path, log=home.path / "log"):
        yield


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


def test_a_schedule_runs_a_function_on_its_new_table(tmp_path):
    home, file, table = Home(tmp_path / "home"), tmp_path / "shop.yaml", tmp_path / "demand.csv"
    (tmp_path / "shop.py").write_text(
        "def shop(tables):\n    return {'sold': tables['demand'].units.sum()}\n"
    )
    file.write_text("{model: 'shop.py:shop', scenario: demand.csv, replications: 2, schedule: '* * * * *'}")
    table.write_text("item,units\na,1\n")

    with open_instance(home) as instance:
        register(instance, home, load_experiment(file))
        table.write_text("item,units\na,1\nb,6\n")
        with daemon(home):
            (_, replication), *_ = eventually(lambda: materializations(instance, "replication"))
            eventually(lambda: materializations(instance, "summary"))
        assert replication["sold"] == 7
        assert instance.get_runs(dg.RunsFilter(tags={"dagster/schedule_name": "experiment_schedules"}))
