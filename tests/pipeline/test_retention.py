import os
import time

import dagster as dg
import pytest

from disco_assets import reports
from disco_assets.partitions import EXPERIMENTS, REPIDS, register
from disco_core.experiment.api import run_experiment
from disco_core.storage.cache import cache_folder, make_once
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline import retention
from disco_pipeline.cli import main
from disco_pipeline.instance import open_instance
from tests.support.projects import write_project

DAY_S = 86_400


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return Home(tmp_path / "home")


def age(path, days):
    os.utime(path, (time.time() - days * DAY_S,) * 2)


def keys(instance):
    return [*instance.get_dynamic_partitions(EXPERIMENTS), *instance.get_dynamic_partitions(REPIDS)]


def test_clean_takes_the_keys_of_an_experiment_with_it(home, tmp_path):
    with open_instance(home) as instance:
        for name in ("a", "a b"):
            register(instance, home, load_experiment(write_project(tmp_path, name, replications=1)))
        assert main(["clean", "a", "--home", str(home.path)]) == 0
        assert keys(instance) == ["a b", "a b.base.0000"]


def test_clean_prunes_what_the_cache_has_not_used_for_a_month(home):
    ages = {"bundles/old": 31, "packages/old": 31, "packages/used": 31, "numba/m/old": 31, "numba/m/new": 29}
    for name, days in ages.items():
        (cache_folder() / name / "inside").mkdir(parents=True)
        age(cache_folder() / name, days)
    make_once(cache_folder() / "packages/used", os.path.isdir, pytest.fail)
    assert main(["clean", "--home", str(home.path)]) == 0
    assert sorted(path.parent.name for path in cache_folder().rglob("inside")) == ["new", "used"]


def test_retention_is_off_until_set_and_spares_what_is_recent_or_scheduled(home, tmp_path, monkeypatch):
    with open_instance(home) as instance:
        for seed, (name, more) in enumerate(
            {"old": {}, "new": {}, "yearly": {"schedule": "@yearly"}}.items()
        ):
            file = write_project(tmp_path, name, replications=1, duration=5, seed=seed, **more)
            register(instance, home, load_experiment(file))
            reports.keep(home, name, run_experiment(file, home=home, backend="inline").report, None)
        ended = instance.add_run(dg.DagsterRun("simulate", status=dg.DagsterRunStatus.SUCCESS))
        queued = instance.add_run(dg.DagsterRun("simulate", status=dg.DagsterRunStatus.NOT_STARTED))
        assert isinstance(retention.retention(), dg.SkipReason)

        monkeypatch.setenv("DISCO_RETENTION_DAYS", "90")
        assert isinstance(retention.retention(), dg.RunRequest)
        age(home.folder("new") / "plan", -2)
        later = time.time() + 91 * DAY_S
        monkeypatch.setattr(retention, "time", type("Clock", (), {"time": lambda: later}))
        retention.clean_up.execute_in_process(instance=instance, resources={"home": home})

        assert home.experiments() == ["new", "yearly"] and len(home.blobs.list("results")) == 2
        assert keys(instance) == ["new", "yearly", "new.base.0000", "yearly.base.0000"]
        assert [instance.has_run(run.run_id) for run in (ended, queued)] == [False, True]
        assert list(reports.folder(home, "yearly").iterdir()) == []
