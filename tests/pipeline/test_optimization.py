"""The `optimization` asset, with the sensors' requests carried out in this process."""

import json

import dagster as dg
import pytest

from disco_assets import reports
from disco_assets.partitions import REPIDS, register
from disco_core.errors import InputError
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline import pods
from disco_pipeline.definitions import defs
from disco_pipeline.instance import open_instance
from disco_pipeline.sensors import finished_replications
from tests.support.dagster import checks, failed_checks, materializations, observations, unwrapped
from tests.support.projects import write_shop


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return Home(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="module")
def instance(home):
    with open_instance(home) as instance, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISCO_BACKEND", "inline")
        yield instance


@pytest.fixture
def execute(instance, home):
    def run(job, config=None, **target):
        options = {"resources": {"home": home}, "raise_on_error": False} | target
        return defs.resolve_job_def(job).execute_in_process(config, instance, **options)

    return run


def test_a_launch_finds_the_least_stock_that_meets_demand(tmp_path, instance, home, execute):
    file = write_shop(tmp_path, "shop", demand=4)
    assert execute("launch", {"experiment": str(file)}).success

    ((_, found),) = materializations(instance, "optimization", "shop")
    assert [row.data for row in found["changed_cells"].records] == [
        {"cell": "items.tea.stock", "baseline": "9", "best": "4"}
    ]
    assert found["saving"] == pytest.approx(9 - 4)
    assert (
        b"items.tea.stock" in reports.locate(home, "/" + found["open_report"].split("/", 3)[3]).read_bytes()
    )
    run = instance.get_runs(dg.RunsFilter(job_name="optimize"))[0]
    assert checks(instance, run) == {"feasible": True, "limit_short": True}
    assert observations(instance, "best", "shop", asset="optimization")
    assert len(instance.all_logs(run.run_id)) < 40 < found["replications"]
    assert instance.get_dynamic_partitions(REPIDS) == ["shop.base.0000", "shop.base.0001"]

    (tmp_path / "items.csv").unlink()
    failed = execute("launch", {"experiment": str(file)})
    requests = finished_replications(dg.build_sensor_context(instance), home=home).run_requests
    (request,) = (each for each in requests if each.job_name == "optimize")
    ended = execute("optimize", tags=request.tags, partition_key=request.partition_key)
    assert failed.run_id in ended.get_step_failure_events()[0].event_specific_data.error.message


def test_a_limit_that_nothing_meets_fails_its_check_and_the_run(tmp_path, instance, home, execute):
    register(instance, home, load_experiment(write_shop(tmp_path, "poor", demand=12)))
    ended = execute("optimize", partition_key="poor")
    assert not ended.success
    assert failed_checks(instance, ended.dagster_run).keys() == {"feasible", "limit_short"}
    assert "saving" not in materializations(instance, "optimization", "poor")[0][1]
    assert "short is 2, and misses" in failed_checks(instance, ended.dagster_run)["limit_short"]


def test_an_undecided_search_fails_its_check_and_says_so(tmp_path, instance, home, execute):
    code = "def desk(rng, repno, staff=2):\n    return {'wait': 9 + 5 * (-1) ** repno + rng.random()}\n"
    (tmp_path / "desk.py").write_text(code)
    goal = {"minimize": "staff", "subject-to": {"wait": {"max": 10}}, "vary": {"staff": [1, 2]}, "budget": 20}
    (tmp_path / "desk.yaml").write_text(json.dumps({"model": "desk.py:desk", "optimize": goal}))
    register(instance, home, load_experiment(tmp_path / "desk.yaml"))
    failed = failed_checks(instance, execute("optimize", partition_key="desk").dagster_run)
    assert "undecided" in failed["feasible"]
    assert "undecided" in failed["limit_wait"]


def test_registering_checks_the_section_and_fills_in_what_only_vary_gives(tmp_path, instance, home, execute):
    (tmp_path / "bowl.py").write_text("def bowl(x):\n    return {'cost': (x - 2) ** 2}\n")
    file = tmp_path / "bowl.yaml"

    def registered(name):
        goal = {"minimize": "cost", "vary": {name: {"min": 0, "max": 6}}, "budget": 100}
        file.write_text(json.dumps({"model": "bowl.py:bowl", "optimize": goal}))
        return register(instance, home, load_experiment(file))

    with pytest.raises(InputError, match="xx"):
        registered("xx")
    registered("x")
    assert execute("optimize", partition_key="bowl").success
    ((_, found),) = materializations(instance, "optimization", "bowl")
    assert found["objective"] == 0 and "gives x no value" in unwrapped(found["warnings"])


def test_a_searchs_pod_has_room_for_its_jobs(tmp_path, instance, home, monkeypatch):
    monkeypatch.setenv("DISCO_HOME", str(home.path))
    register(instance, home, load_experiment(write_shop(tmp_path, "sized", demand=4)))
    config = {"ops": {"optimization": {"config": {"jobs": 3, "backend": "process"}}}}
    job, tags = defs.resolve_job_def("optimize"), {"dagster/partition": "sized"}
    run = instance.create_run_for_job(job, run_config=config, tags=tags)
    assert pods._container(instance, run, pods.PodSettings())["resources"]["requests"]["cpu"] == "3"
