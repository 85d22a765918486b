"""The example project, under a real daemon, and with disco installed from its wheel."""

import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import dagster as dg
import pandas as pd
import pytest
import yaml

from disco_core.experiment.api import run_experiment
from tests.support.dagster import (
    BIN,
    ENV,
    command,
    finish,
    materializations,
    observations,
    service,
    workers_of,
)
from tests.support.dagster import eventually as eventually_within
from tests.support.processes import have_ended
from tests.support.projects import write_project
from tests.support.services import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3000)]

LOCATION = "-m", "replenishment.definitions"
LINE = {"duration": 600, "replications": 1, "checkpoint_every": "3s"}
ADDED = """
import dagster as dg

from disco_assets import study_assets

line = study_assets("line/line.yaml", automation_condition=dg.AutomationCondition.on_missing(), jobs=1)
days = dg.DailyPartitionsDefinition(start_date="2026-03-30", end_date="2026-04-01")
keys = {"name": "daily", "model": "supply_chain", "scenario": "studies/south"}
keys |= {"time-unit": "day", "duration": 14}
daily = study_assets(
    keys, {"demand": "south_sales"}, as_of=days, automation_condition=dg.AutomationCondition.on_missing()
)
backfilled = dg.define_asset_job("backfilled", dg.AssetSelection.groups("daily"))
sensor = dg.AutomationConditionSensorDefinition(
    "quick", target="*", minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING
)
"""


def eventually(condition):
    return eventually_within(condition, patience_s=900, pause_s=2)


@pytest.fixture
def project(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "replenishment", tmp_path / "project")
    (folder / "instance").mkdir()
    (folder / "instance" / "dagster.yaml").write_text("telemetry: {enabled: false}\nnux: {enabled: false}\n")
    return folder


class Deployment:
    """The project with a daemon, on an instance of Dagster's own class."""

    def __init__(self, project, instance, daemon, env):
        self.project, self.instance, self.daemon, self.env = project, instance, daemon, env

    def dagster(self, *arguments):
        finish(command("dagster", *arguments, *LOCATION, env=self.env, cwd=self.project))

    def materialize(self, selection):
        self.dagster("asset", "materialize", "--select", selection)

    def counts(self, study):
        names = "/scenario", "/partitioning", "/replication", "/summary", "/optimum", "_orders"
        return [len(materializations(self.instance, study + name)) for name in names]

    def await_ticks(self, count):
        (sensor,), now = self.instance.all_instigator_state(), time.time()
        ids = sensor.instigator_origin_id, sensor.selector_id
        eventually(lambda: len(self.instance.get_ticks(*ids, after=now)) > count)


@pytest.fixture(params=["sqlite", "postgres"])
def deployment(project, request):
    env = ENV | {"DAGSTER_HOME": str(project / "instance")}
    if request.param == "postgres":
        storage = {"storage": {"postgres": {"postgres_url": request.getfixturevalue("postgres_url")}}}
        with (project / "instance" / "dagster.yaml").open("a") as file:
            yaml.safe_dump(storage, file)
    write_project(project / "line", params={"nap_s": 0.1}, **LINE)
    (project / "replenishment/defs/added.py").write_text(ADDED)
    finish(command("python", "-m", "replenishment.till", cwd=project))
    with (
        dg.DagsterInstance.from_config(env["DAGSTER_HOME"]) as instance,
        service("dagster-daemon", "run", *LOCATION, env=env, cwd=project, log=project / "log") as daemon,
    ):
        eventually(lambda: any(each.instigator_data.cursor for each in instance.all_instigator_state()))
        yield Deployment(project, instance, daemon, env)


def test_a_daemon_renews_only_the_study_whose_table_changed_and_backfills_days(deployment, project):
    def tea_ordered():
        return pd.read_pickle(project / "instance/storage/north_orders").set_index("item")["order"]["tea"]

    deployment.materialize("north_sales,south_sales")
    eventually(lambda: deployment.counts("north") == deployment.counts("south") == [1, 1, 10, 1, 1, 1])
    before = tea_ordered()

    with closing(sqlite3.connect(project / "sales.db")) as sales, sales:
        sales.execute("UPDATE sales SET units = 2 * units WHERE shop = 'north' AND item = 'tea'")
    deployment.materialize("north_sales,south_sales")
    eventually(lambda: deployment.counts("north") == [2, 2, 20, 2, 2, 2])
    assert tea_ordered() > 1.8 * before

    deployment.dagster("job", "backfill", "--job", "backfilled", "--all", "--noprompt")
    eventually(lambda: len(materializations(deployment.instance, "daily/by_vertex")) == 2)
    deployment.await_ticks(2)
    assert deployment.counts("daily") == [2, 2, 2, 2, 0, 0]
    assert deployment.counts("north") == [2, 2, 20, 2, 2, 2]
    assert deployment.counts("south") == [2, 1, 10, 1, 1, 1]


def test_a_daemon_resumes_a_killed_run(deployment, project):
    instance = deployment.instance
    deployment.materialize("line/scenario")
    eventually(lambda: observations(instance, "checkpoint", asset="line/replication"))
    (run,) = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))
    (worker,) = workers_of(deployment.daemon.pid)
    step = worker.parent()
    victims = [step.parent(), step]
    for process in victims:
        process.kill()
    eventually(lambda: have_ended([*victims, worker]))
    instance.report_run_failed(run)  # As run monitoring does, where the launcher has it.
    eventually(lambda: materializations(instance, "line/summary"))
    deployment.await_ticks(2)

    ((_, found),) = materializations(instance, "line/replication")
    undisturbed = write_project(project / "quick", **LINE)
    (expected,) = run_experiment(undisturbed, home=project / "direct", backend="inline").replications
    assert found["digest"] == expected.digest and found["resumed_from"] > 0
    assert deployment.counts("line") == [1, 1, 1, 1, 0, 0]


def test_dagsters_commands_work_on_it_with_disco_installed_from_its_wheel(project, tmp_path):
    env = ENV | {
        "DAGSTER_HOME": str(project / "instance"),
        "CFLAGS": "-O0",
        "VIRTUAL_ENV": str(project / ".venv"),
    }
    env["PATH"] = f"{project / '.venv/bin'}:{ENV['PATH']}"

    def run(*arguments, cwd=project):
        ended = subprocess.run(arguments, cwd=cwd, env=env, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stdout + ended.stderr
        return ended.stdout

    constraints, uv = ROOT / "constraints.txt", BIN / "uv"
    run(uv, "build", "--python", BIN / "python", "-b", constraints, "--out-dir", tmp_path / "dist", cwd=ROOT)
    run(uv, "venv", "--python", BIN / "python", ".venv")
    run(uv, "pip", "install", "-c", constraints, *tmp_path.glob("dist/*.whl"), "-e", ".")
    run("python", "-m", "replenishment.till")
    run("dg", "check", "yaml")
    run("dg", "check", "defs")
    listed = run("dg", "list", "defs", "--json")
    assert all(f'"{shop}/{name}"' in listed for shop in ("north", "south") for name in ("summary", "optimum"))
    run("dagster", "asset", "materialize", *LOCATION, "--select", "*south_orders,south/summary")
    assert (pd.read_pickle(project / "instance/storage/south_orders")["order"] > 0).all()
