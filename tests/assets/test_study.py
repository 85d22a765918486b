"""`study_assets` in a project that knows nothing else of disco. Expected figures follow from the tables."""

import shutil
import sqlite3
from contextlib import closing
from types import ModuleType, SimpleNamespace

import dagster as dg
import pandas as pd
import polars as pl
import pytest
import simpy

from disco_assets import StudyComponent, reports, study_assets
from disco_assets.partitions import range_tags
from disco_assets.study import steps
from disco_core import simulate
from disco_core.errors import InputError
from disco_core.experiment.api import run_experiment
from disco_core.study.home.home import Home
from tests.support.dagster import checks, failed_checks, materializations, observations, unwrapped
from tests.support.projects import write_project, write_shop
from tests.support.studies import AUTOMATED, QUIET, Project, table_asset

TILL = """
def till(rng, tables, markup=1):
    if tables["sales"].units.min() < 0:
        raise ValueError("a refund")
    return {"takings": markup * tables["sales"].units.sum(), "noise": rng.random()}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISCO_BACKEND", "inline")
    (tmp_path / "till.py").write_text(TILL)


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as instance:
        yield instance


@pytest.fixture
def data():
    return {"sales": pd.DataFrame({"units": [3, 4]})}


def till(name="shop", tables=None, keys=None, **options):
    experiment = {"model": "till.py:till", "replications": 2} | (keys or {})
    return study_assets(experiment, tables or {"sales": "sales"}, name=name, **options)


def mean(frame, metric="takings"):
    return frame[frame.metric == metric]["mean"].tolist()


def test_each_step_does_its_own_work_and_the_figures_are_those_of_run(tmp_path, instance):
    file = write_project(
        tmp_path, machines=3, variants={"a": {}, "b": {"service_mean": 0.6}}, params={"record": True}
    )
    expected = run_experiment(file, home=tmp_path / "direct", backend="inline")
    data = {"edges": pd.read_csv("scenario/edges.csv")}
    (tmp_path / "scenario/edges.csv").write_text("simproc,source_key,target_key\nflow,m2,m0\n")
    study = study_assets(
        "line.yaml", {"edges": table_asset("edges", data)}, recorded=["visits"], views=["comparison"]
    )
    project, store = Project(instance, table_asset("edges", data), *study), Home().blobs

    assert project.run("edges", "line/scenario").success
    assert store.list("scenarios") and not store.list("partitionings") and not project.repids("line")
    assert project.run("line/partitioning").success
    assert store.list("partitionings") and not store.list("results")
    assert project.repids("line") == ["line.a.0000", "line.b.0000", "line.a.0001", "line.b.0001"]

    assert project.replicate("line").success
    ended = project.run("line/summary", "line/by_vertex", "line/visits", "line/comparison")
    assert checks(instance, ended) == dict.fromkeys(("current", "complete", "precise", "as_expected"), True)
    found = {repid: each["digest"] for repid, each in materializations(instance, "line/replication")}
    assert found == {each.repid: each.digest for each in expected.replications}
    assert len(materializations(instance, "line/replication")) == 4
    assert {
        repid for repid, _ in observations(instance, "progress", asset="line/replication")
    } == found.keys()
    for name in ("summary", "by_vertex", "comparison"):
        assert project.value(f"line/{name}").equals(getattr(expected, name)())
    assert project.value("line/visits").equals(expected.table("visits"))
    assert project.run("line/by_vertex").success


def test_it_brings_nothing_but_assets_and_keeps_two_studies_apart(instance, data):
    data["other"] = pd.DataFrame({"units": [-1]})
    north, south = till("shop", key_prefix="north"), till("shop", {"sales": "other"}, key_prefix=["south"])
    project = Project(instance, table_asset("sales", data), table_asset("other", data), *north, *south)
    repository = project.defs.get_repository_def()
    assert not repository.sensor_defs and not repository.schedule_defs
    assert {spec.group_name for each in north for spec in each.specs} == {"north_shop"}

    assert project.summarize("north/shop").success
    assert not project.summarize("south/shop").success
    assert mean(project.value("north/shop/summary")) == [7]
    assert project.repids("north/shop") == ["north-shop.base.0000", "north-shop.base.0001"]
    assert project.unsynced("north/shop/summary") == project.unsynced("north/shop/scenario") == []
    assert not Home().path.joinpath("dagster").exists()


def test_one_call_with_no_partition_materializes_everything(data):
    ended = dg.materialize([table_asset("sales", data), *till()], run_config=QUIET)
    assert mean(ended.asset_value(["shop", "summary"])) == [7]


def test_one_run_over_a_range_goes_on_to_the_summary(instance, data):
    project = Project(instance, table_asset("sales", data), *till())
    project.run("*shop/partitioning")
    assert project.run("*shop/summary", tags=range_tags(*project.repids("shop"))).success
    assert mean(project.value("shop/summary")) == [7]
    latest = dict(materializations(instance, "shop/replication"))
    assert [each["takings"] for each in latest.values()] == [7, 7]
    assert project.unsynced("shop/summary") == []


def test_a_prefix_that_the_project_puts_on_afterwards_is_followed(instance, data):
    module = ModuleType("mine")
    module.assets = [table_asset("sales", data), *till()]
    project = Project(instance, *dg.load_assets_from_modules([module], key_prefix="eu"))
    assert project.summarize("eu/shop").success
    assert mean(project.value("eu/shop/summary")) == [7]


@pytest.mark.parametrize(
    "table",
    [
        pl.DataFrame({"units": [3, 4]}),
        pl.LazyFrame({"units": [3, 4]}),
        {"units": [3, 4]},
        [{"units": 3}, {"units": 4}],
    ],
    ids=["polars", "lazy", "columns", "records"],
)
def test_a_table_may_be_of_any_kind_and_the_results_may_be_polars(instance, table):
    project = Project(instance, table_asset("sales", {"sales": table}), *till(frames="polars"))
    assert project.summarize("shop").success
    assert project.value("shop/summary").filter(metric="takings")["mean"].to_list() == [7]


def test_the_days_of_an_upstream_asset_make_one_table(instance):
    days = dg.DailyPartitionsDefinition(start_date="2026-01-01", end_date="2026-01-04")

    @dg.asset(partitions_def=days)
    def sales(context):
        return pd.DataFrame({"units": [5] * (int(context.partition_key[-1]) - 1)})

    project = Project(instance, sales, *till(tables={"sales": dg.AssetIn()}))
    for day in days.get_partition_keys():
        project.run("sales", partition_key=day)
    assert project.run("shop/scenario", "shop/partitioning", "shop/summary").success
    assert mean(project.value("shop/summary")) == [0 + 5 + 10]


def test_the_days_come_in_the_order_of_time_whatever_their_format(tmp_path, instance):
    (tmp_path / "till.py").write_text(TILL.replace("units.sum()", "units.iloc[-1]"))
    days = dg.DailyPartitionsDefinition(start_date="31-01-2026", end_date="02-02-2026", fmt="%d-%m-%Y")

    @dg.asset(partitions_def=days)
    def sales(context):
        return {"units": [context.partition_time_window.start.month]}

    project = Project(instance, sales, *till())
    for day in days.get_partition_keys():
        project.run("sales", partition_key=day)
    assert project.run("shop/scenario", "shop/partitioning", "shop/summary").success
    assert mean(project.value("shop/summary")) == [2]


def test_it_works_under_an_io_manager_that_takes_only_dataframes(instance, data):
    class Database(dg.IOManager):
        def handle_output(self, context, frame):
            with closing(sqlite3.connect("warehouse.db")) as database:
                frame.to_sql("_".join(context.asset_key.path), database, if_exists="replace", index=False)

        def load_input(self, context):
            with closing(sqlite3.connect("warehouse.db")) as database:
                return pd.read_sql(f"SELECT * FROM {'_'.join(context.asset_key.path)}", database)

    project = Project(instance, table_asset("sales", data), *till(), io_manager=Database())
    assert (
        project.run("sales", "shop/scenario", "shop/partitioning").success
        and project.replicate("shop").success
    )
    assert project.run("shop/summary", "shop/by_vertex").success
    assert mean(project.value("shop/summary")) == [7]


def bank(rng, tables):
    env, left = simpy.Environment(), []
    desk = simpy.Resource(env)

    def customer(minutes):
        with desk.request() as turn:
            yield turn
            yield env.timeout(minutes)
        left.append(env.now)

    for minutes in tables["sales"].units:
        env.process(customer(minutes))
    env.run()
    return {"closing": max(left)}


def test_the_model_may_be_a_simpy_function_and_run_in_workers(instance, data):
    study = study_assets({"model": bank, "replications": 2}, {"sales": "sales"}, backend="process", jobs=1)
    project = Project(instance, table_asset("sales", data), *study)
    assert project.summarize("bank").success
    assert mean(project.value("bank/summary"), "closing") == [3 + 4]


def test_a_failing_model_turns_the_summary_red_with_its_line(instance, data):
    project = Project(instance, table_asset("sales", data), *till())
    assert project.summarize("shop").success
    data["sales"] = pd.DataFrame({"units": [-1]})
    ended = project.summarize("shop")

    assert "a refund" in failed_checks(instance, ended)["complete"]
    assert len(materializations(instance, "shop/summary")) == 1
    ((_, seen),) = observations(instance, "failure", asset="shop/summary")
    assert "ValueError: a refund" in unwrapped(seen["cause"])
    assert unwrapped(seen["model_line"]) == 'till.py, line 4 raise ValueError("a refund")'


@pytest.mark.parametrize(("table", "cause"), [(None, "has no value"), (5, "must be a dict of lists")])
def test_after_a_bad_table_no_step_goes_on_with_the_old_one(instance, data, table, cause):
    project = Project(instance, table_asset("sales", data), *till())
    assert "Materialize shop/scenario first" in project.error_of(project.run("shop/summary"))
    assert project.summarize("shop").success
    data["sales"] = table
    assert cause in failed_checks(instance, project.run("sales", "shop/scenario"))["valid"]
    assert cause in failed_checks(instance, project.run("shop/summary"))["current"]
    assert not project.replicate("shop").success


def test_a_run_that_leaves_partitioning_out_gives_no_summary_of_the_old_table(instance, data):
    project = Project(instance, table_asset("sales", data), *till())
    assert project.summarize("shop").success
    assert "Select partitioning too" in project.error_of(
        project.run("sales", "shop/scenario", "shop/summary")
    )


def test_a_file_under_the_tables_is_read_again_when_it_changes(tmp_path, instance, data):
    (tmp_path / "files").mkdir()
    takings = "tables['sales'].units.sum() * tables['prices'].price[0]"
    (tmp_path / "total.py").write_text(f"def total(tables):\n    return {{'takings': {takings}}}\n")
    (tmp_path / "files/sales.csv").write_text("units\n1000\n")
    versions = set()
    for price in (2, 3):
        (tmp_path / "files/prices.csv").write_text(f"price\n{price}\n")
        study = till(keys={"model": "total.py:total", "scenario": "files"})
        project = Project(instance, table_asset("sales", data), *study)
        assert project.summarize("shop").success
        assert mean(project.value("shop/summary")) == [7 * price]
        versions.add(next(iter(study[0].specs)).code_version)
    assert len(versions) == 2


def test_sensitivity_and_calibration_are_assets(tmp_path, instance, data):
    code = TILL.replace("markup=1", "markup=1.0, idle=0.0").replace(', "noise": rng.random()', "")
    (tmp_path / "till.py").write_text(code)
    keys = {
        "uncertain": {"markup": {"min": 0.5, "max": 4.5}, "idle": {"min": 0.5, "max": 1.5}},
        "observed": {"takings": {"value": 2 * 7, "sd": 0.2}},
        "budget": 600,
    }
    study = till(keys=keys, analyses=["sensitivity", "calibration"], views=["validation"])
    project = Project(instance, table_asset("sales", data), *study)
    ended = project.run("*shop/sensitivity", "shop/calibration", "shop/draws", "shop/validation")
    assert checks(instance, ended)["fits"]
    shares = project.value("shop/sensitivity").set_index("input").total
    assert [shares["markup"], shares["idle"]] == pytest.approx([1, 0], abs=0.1)
    assert project.value("shop/calibration").set_index("input")["median"]["markup"] == pytest.approx(
        2, abs=0.1
    )
    assert project.value("shop/draws").markup.between(1.7, 2.3).all()
    assert project.value("shop/validation").observed.tolist() == [14]


def test_a_design_has_a_row_of_the_summary_for_each_of_its_own(instance, data):
    design = pd.DataFrame({"markup": [1, 2, 3]})
    project = Project(instance, table_asset("sales", data), *till(keys={"design": design}))
    assert project.run("*shop/partitioning").success and project.replicate("shop").success
    assert project.run("shop/summary", "shop/by_vertex").success
    assert mean(project.value("shop/summary")) == [7, 14, 21]


@pytest.mark.parametrize("step", ["replication", "summary"])
def test_precision_adds_repids_until_it_is_met(instance, data, step):
    keys = {"replications": 3, "precision": {"noise": "25%"}}
    expected = simulate("till.py:till", data, home="direct", backend="inline", **keys)
    project = Project(instance, table_asset("sales", data), *till(keys=keys))
    project.run("sales", "shop/scenario", "shop/partitioning")
    assert len(project.repids("shop")) == 3 < expected.rounds
    if step == "replication":
        assert project.replicate("shop").success and len(project.repids("shop")) == expected.rounds
    assert checks(instance, project.run("shop/summary"))["precise"]
    assert [repid for repid, _ in materializations(instance, "shop/replication")] == project.repids("shop")
    assert project.value("shop/summary").equals(expected.summary())


def test_steps_on_machines_that_share_only_the_store_compute_each_replication_once(
    tmp_path, instance, data, monkeypatch
):
    # It starts a program, so its results serve one launch alone.
    counted = "import subprocess\n" + TILL.replace(
        "    if", f"    subprocess.run('echo >> {tmp_path}/calls', shell=True)\n    if"
    )
    (tmp_path / "till.py").write_text(counted)
    monkeypatch.setenv("DISCO_STORAGE__URL", str(tmp_path / "shared"))
    project = Project(instance, table_asset("sales", data), *till())

    def calls_after_all_steps():
        for machine, step in enumerate(["scenario", "partitioning", "replication", "summary"]):
            monkeypatch.setenv("DISCO_HOME", str(tmp_path / f"machine{machine}"))
            if step == "replication":
                assert project.replicate("shop").success
            else:
                assert project.run(f"shop/{step}").success
            shutil.rmtree(Home().path)
        return len((tmp_path / "calls").read_text())

    project.run("sales")
    assert [calls_after_all_steps(), calls_after_all_steps()] == [2, 4]
    assert mean(project.value("shop/summary")) == [7]
    link = materializations(instance, "shop/summary")[-1][1]["open_report"]
    assert b"takings" in reports.read(Home(), "/" + link.split("/", 3)[3])
    monkeypatch.delenv("DISCO_STORAGE__URL")
    assert "DISCO_STORAGE__URL" in project.error_of(project.run("shop/summary"))


def test_each_day_is_a_study_that_starts_on_that_day(instance):
    days = dg.DailyPartitionsDefinition(start_date="2026-03-01", end_date="2026-03-04", timezone="Asia/Tokyo")
    data = {
        "stages": pd.DataFrame({"stage": ["tea"], "lead_time": 1, "base_stock_level": 99, "holding_cost": 1}),
        "demand": pd.DataFrame({"date": pd.date_range("2026-03-01", periods=9), "tea": range(1, 10)}),
    }
    keys = {"name": "shop", "model": "supply_chain", "time-unit": "day", "duration": 3, "warmup": "none"}
    study = study_assets(keys, {name: name for name in data}, as_of=days)
    project = Project(instance, *(table_asset(name, data) for name in data), *study)
    for day in days.get_partition_keys():
        assert project.run("*shop/summary", partition_key=day).success
    for day, first_sale in zip(days.get_partition_keys(), (1, 2, 3), strict=True):
        frame = project.value("shop/summary", day)
        assert mean(frame, "demand_per_period") == [first_sale + 1]
        assert set(frame.as_of) == {pd.Timestamp(day)}
        assert project.unsynced("shop/summary", day) == []
    assert [day for day, _ in materializations(instance, "shop/replication")] == days.get_partition_keys()


def test_automation_follows_new_data_and_failures_and_nothing_else(tmp_path, instance):
    write_shop(tmp_path, "shop", demand=0)
    data = {"items": {"key": ["tea"], "stock": [9], "demand": [4]}}
    study = study_assets("shop.yaml", {"items": "items"}, automation_condition=dg.AutomationCondition.eager())
    project = Project(instance, table_asset("items", data), *study)
    everything = ["scenario", "partitioning", "optimum replication", "by_vertex summary"]

    def after(**changes):
        data["items"] |= changes
        project.run("items")
        return project.settle()

    assert project.settle() == []
    assert after() == everything
    assert project.value("shop/optimum").values.tolist() == [["items.tea.stock", 9, 4]]
    assert after() == ["scenario"]
    assert after(demand=[6]) == everything
    assert project.value("shop/optimum").new.tolist() == [6] and mean(
        project.value("shop/summary"), "short"
    ) == [0]

    assert after(demand=6) == ["scenario", "by_vertex optimum summary"]
    assert "must be a list" in unwrapped(
        observations(instance, "failure", asset="shop/optimum")[-1][1]["cause"]
    )
    assert after(demand=[6]) == everything
    assert len(materializations(instance, "shop/summary")) == 3


def automated(instance, data, **options):
    """A project in which the till has run on the sales."""
    study = till(automation_condition=dg.AutomationCondition.eager(), **options)
    project = Project(instance, table_asset("sales", data), *study)
    project.settle()
    assert renew(project)[-1] == "by_vertex summary"
    return project


def renew(project):
    project.run("sales")
    return project.settle()


def test_automation_follows_a_file_that_the_model_reads(tmp_path, instance, data):
    (tmp_path / "till.py").write_text(TILL.replace("markup *", "int(open('markup.txt').read()) *"))
    markup = tmp_path / "markup.txt"
    markup.write_text("1")
    project = automated(instance, data)
    for text in ("3", "1"):
        markup.write_text(text)
        renew(project)
        assert mean(project.value("shop/summary")) == [7 * int(text)]
        assert renew(project) == ["scenario"]

    markup.write_text("none")
    renew(project)
    assert len(materializations(instance, "shop/summary")) == 3
    markup.write_text("1")
    renew(project)
    assert len(materializations(instance, "shop/summary")) == 4


def test_automation_renews_a_summary_of_an_edit_that_was_undone(tmp_path, instance, data):
    project = automated(instance, data)
    (tmp_path / "till.py").write_text(TILL.replace("markup=1", "markup=10"))
    project.run("shop/summary")
    project.settle()
    assert mean(project.value("shop/summary")) == [70]
    (tmp_path / "till.py").write_text(TILL)
    renew(project)
    assert mean(project.value("shop/summary")) == [7]


@pytest.mark.parametrize("ending", ["cancelled", "failed as it stopped"])
def test_automation_does_not_finish_what_was_cancelled(instance, data, ending):
    project = automated(instance, data, keys={"replications": 3})
    data["sales"] = {"units": [50]}
    project.run("*shop/partitioning")
    first = project.run("shop/replication", tags=range_tags("shop.base.0000", "shop.base.0001")).dagster_run
    if ending == "cancelled":
        instance.report_run_canceled(first)
    else:
        instance.report_run_canceling(first)
        instance.report_run_failed(first)

    assert "were cancelled" in project.error_of(project.run("shop/summary", tags=AUTOMATED))
    assert len(materializations(instance, "shop/replication")) == 3 + 2
    assert project.run("shop/summary").success and mean(project.value("shop/summary")) == [50]
    assert project.run("shop/by_vertex", tags=AUTOMATED).success


def test_a_table_that_now_comes_from_another_asset_must_be_read_again(instance, data):
    data["other"] = {"units": [50]}
    tables = [table_asset(name, data) for name in data]
    before, after = till(), till(tables={"sales": "other"})
    assert Project(instance, *tables, *before).summarize("shop").success
    project = Project(instance, *tables, *after)
    assert "Materialize shop/scenario again" in project.error_of(project.run("shop/summary"))
    assert project.summarize("shop").success and mean(project.value("shop/summary")) == [50]
    assert len({next(iter(study[0].specs)).code_version for study in (before, after)}) == 2


def test_a_summary_names_the_upstream_asset_that_is_newer_than_its_tables(instance, data):
    project = Project(instance, table_asset("sales", data), *till())
    project.summarize("shop")
    project.run("sales")
    project.run("shop/summary")
    (_, in_step), (_, behind) = materializations(instance, "shop/summary")
    assert "not_yet_read" not in in_step
    assert unwrapped(behind["not_yet_read"]).startswith("sales may have newer data")


def test_a_days_version_follows_that_day_of_an_asset_under_deps(instance, data):
    days = dg.DailyPartitionsDefinition(start_date="2026-03-01", end_date="2026-03-03")
    first, second = days.get_partition_keys()
    export = dg.asset(name="export", partitions_def=days)(lambda: None)
    project = Project(instance, table_asset("sales", data), export, *till(deps=[export], as_of=days))
    project.run("sales")
    for day in (first, second, first):
        project.run("export", partition_key=day)
        project.run("shop/scenario", partition_key=first)
    contents = [each["content"] for _, each in materializations(instance, "shop/scenario")]
    assert contents[0] == contents[1] != contents[2]


def test_eager_on_every_asset_comes_to_rest(instance, data):
    eager = dg.AutomationCondition.eager()
    study = [
        each.map_asset_specs(lambda spec: spec.replace_attributes(automation_condition=eager))
        for each in till()
    ]
    project = Project(instance, table_asset("sales", data), *study)
    project.settle()
    for units in (1, 2):
        data["sales"] = {"units": [units]}
        project.run("sales")
        project.settle()
        assert mean(project.value("shop/summary")) == [units]


def test_tables_that_come_during_a_step_are_not_missed(instance, data, monkeypatch):
    project, run_plan = Project(instance, table_asset("sales", data), *till()), steps.run_plan

    def interrupted(*arguments, **options):
        monkeypatch.setattr(steps, "run_plan", run_plan)
        data["sales"] = {"units": [50]}
        project.run("sales", "shop/scenario")
        return run_plan(*arguments, **options)

    monkeypatch.setattr(steps, "run_plan", interrupted)
    assert project.summarize("shop").success
    assert mean(project.value("shop/summary")) == [50]


def test_tables_that_keep_coming_during_a_step_leave_no_green_summary(instance, data, monkeypatch):
    project, run_plan = Project(instance, table_asset("sales", data), *till()), steps.run_plan

    def overtaken(*arguments, **options):
        data["sales"] = data["sales"] + 1
        project.run("sales", "shop/scenario")
        return run_plan(*arguments, **options)

    monkeypatch.setattr(steps, "run_plan", overtaken)
    assert "changed 3 times" in project.error_of(project.summarize("shop"))
    assert not materializations(instance, "shop/summary")


def test_a_file_that_changes_under_the_summarys_step_is_read_again(tmp_path, instance, data, monkeypatch):
    (tmp_path / "till.py").write_text(TILL.replace("markup *", "int(open('markup.txt').read()) *"))
    (tmp_path / "markup.txt").write_text("1")
    project, run_plan = Project(instance, table_asset("sales", data), *till()), steps.run_plan

    def overtaken(*arguments, **options):
        results = run_plan(*arguments, **options)
        (tmp_path / "markup.txt").write_text("3")
        return results

    monkeypatch.setattr(steps, "run_plan", overtaken)
    assert project.summarize("shop").success
    assert mean(project.value("shop/summary")) == [21]


def test_the_component_is_the_same_study(tmp_path, instance, data):
    component = StudyComponent.resolve_from_yaml(
        """
        experiment: {model: "till.py:till", params: {markup: 2}}
        name: shop
        tables: {sales: raw/sales}
        as_of: {start_date: "2026-03-01", end_date: "2026-03-02"}
        """
    )
    context = SimpleNamespace(path=tmp_path)
    project = Project(
        instance,
        table_asset("raw/sales", {"raw/sales": data["sales"]}),
        *component.build_defs(context).assets,
    )
    assert project.run("*shop/summary", partition_key="2026-03-01").success
    assert mean(project.value("shop/summary", "2026-03-01")) == [14]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": "proces"}, 'Did you mean "process"'),
        ({"views": ["by_rsk"]}, 'Did you mean "by_risk"'),
        ({"recorded": ["summary"]}, "another asset"),
        ({"as_of": dg.StaticPartitionsDefinition(["a"])}, "partitions in time"),
        ({"analyses": ["sensitivity"]}, "needs uncertain"),
        ({"name": "a.b"}, 'name is "a.b"'),
        ({"tables": {"sales": pd.DataFrame({"a": [1]})}}, "not a DataFrame"),
        ({"keys": {"replicatons": 3}}, "replicatons"),
        ({"keys": {"model": "nowhere.py:till"}}, "no file"),
    ],
)
def test_a_slip_is_refused_when_the_definitions_load(options, cause):
    with pytest.raises(InputError, match=cause):
        till(**options)
