"""Which processes run a model: their packages, how long they are kept, and their memory."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from disco_core.errors import InputError, ModelError
from disco_core.experiment import run_experiment
from disco_core.model.bundles.requirements import install_packages, missing_packages
from disco_core.replication.pool.pool import WorkerPool
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.backend_contract import Sink
from tests.support.bundles import push, require_wheel
from tests.support.projects import MODEL, write_project

MEETING = '''
import time
from pathlib import Path

import numpy
import tinyrate

from disco_core import Node
from disco_core.errors import InputError


def read(source):
    return {"vertices": {"key": [f"v{number}" for number in range(int(tinyrate.RATE))]}}


def check(scenario, params, duration, warmup):
    if duration > 10:
        raise InputError(f"tinyrate {tinyrate.RATE} stops at 10")
    return [numpy.__file__]


class Machine(Node):
    """Does not finish until the other version has begun."""

    def initialize(self, place):
        (Path(place) / f"{tinyrate.RATE}.here").touch()
        while len(list(Path(place).glob("*.here"))) < 2:
            time.sleep(0.01)

    def on_events(self, simproc, events):
        self.dlogger.count("rate", tinyrate.RATE)
'''

GREEDY = """
import os

import numpy

from disco_core import Node


class Machine(Node):
    def initialize(self, megabytes=0):
        self.hoard = [numpy.ones(10**6, "u1") for _ in range(megabytes)]
        while megabytes:
            pass

    def on_events(self, simproc, events):
        self.dlogger.tally("pid", os.getpid())
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("UV_OFFLINE", "1")
    return Home(tmp_path / "home")


def meeting_project(folder, version, **experiment):
    path = write_project(
        folder, nodes=MEETING, replications=1, params={"place": str(folder.parent)}, **experiment
    )
    (folder / "model" / "model.yml").write_text(MODEL + "scenario-reader: nodes:read\ncheck: nodes:check\n")
    if not (folder / "model" / "wheels").exists():
        require_wheel(folder / "model", version, requires=["numpy>=2"])
    return path


def run(pool, home, path, repno=0):
    return pool.run(prepare(load_experiment(path), home).plan.job("base", repno), Sink(), threading.Event())


def test_two_bundles_with_two_versions_of_one_package_run_at_once(tmp_path, home, capsys):
    plans = []
    for version in ("2.0", "3.0"):
        meeting_project(folder := tmp_path / version, version)
        path = meeting_project(
            folder, version, model=push(capsys, folder / "model", "--home", home.path), duration=5
        )
        plans.append(prepare(load_experiment(path), home).plan)
    with WorkerPool(home.stores) as pool, ThreadPoolExecutor(2) as threads:
        results = threads.map(lambda plan: pool.run(plan.job("base", 0), Sink(), threading.Event()), plans)
        assert [result.metrics["rate"].value for result in results] == [2 * 2, 3 * 3]
    assert [plan.warnings[-1] for plan in plans] == [np.__file__] * 2
    assert "tinyrate" not in sys.modules


def test_model_with_its_own_packages_is_checked_with_them_and_never_run_without(tmp_path, home):
    with pytest.raises(InputError, match=r"tinyrate 2\.0 stops at 10"):
        run_experiment(meeting_project(tmp_path, "2.0"), home=home)
    with pytest.raises(InputError, match="requires packages that this Python lacks"):
        run_experiment(meeting_project(tmp_path, "2.0", duration=5), home=home, backend="inline")


def test_packages_are_installed_once_however_many_ask(tmp_path, home, monkeypatch):
    (model := tmp_path / "model").mkdir()
    require_wheel(model, "1.0")
    with ThreadPoolExecutor(4) as threads:
        [packages] = set(threads.map(install_packages, [model] * 4))
    monkeypatch.setitem(sys.modules, "uv", None)
    assert install_packages(model) == packages
    assert (packages / "tinyrate.py").exists()
    (model / "requirements.txt").write_text("tinyrate==7")
    with pytest.raises(InputError, match=r"disco-pipeline\[bundles\]"):
        install_packages(model)


@pytest.mark.parametrize(
    ("file", "text", "is_met"),
    [
        ("requirements.txt", "# Ours.\nNumPy>=2  # Arrays.\n\nabsent; python_version < '3'", True),
        ("requirements.txt", "scipy<1", False),
        ("pyproject.toml", "[project]\ndependencies = ['scipy']", True),
        ("pyproject.toml", "[project]\ndependencies = ['tinyrate']", False),
        ("pyproject.toml", "[tool.ruff]", True),
    ],
)
def test_nothing_is_installed_if_this_python_has_it_all(tmp_path, file, text, is_met):
    (tmp_path / file).write_text(text)
    assert (missing_packages(tmp_path) is None) == is_met


@pytest.mark.parametrize(
    ("requires", "message"),
    [("numpy<2", r"tinyrate 1\.0 needs numpy<2, but .* shares numpy"), ("absent", r"(?s)uv cannot.*absent")],
)
def test_packages_that_cannot_be_had_are_named_and_leave_nothing(tmp_path, home, requires, message):
    (model := tmp_path / "model").mkdir()
    require_wheel(model, "1.0", [requires])
    with pytest.raises(InputError, match=message):
        install_packages(model)
    assert not any(path.is_dir() for path in missing_packages(model).parent.iterdir())


def test_versions_stay_warm_side_by_side_and_the_least_recently_used_goes_first(tmp_path, home, monkeypatch):
    monkeypatch.setenv("DISCO_WORKER__SPARE_PROCESSES", "1")
    paths = {name: write_project(tmp_path / name, nodes=f"{GREEDY}# {name}") for name in "abc"}
    with WorkerPool(home.stores) as pool:
        a, b, a_again, _, a_still = (
            int(run(pool, home, paths[name], repno).metrics["pid"].value)
            for repno, name in enumerate("abaca")
        )
        assert a == a_again == a_still
        assert not psutil.pid_exists(b)


def test_memory_limit_fails_the_replication_and_spares_the_pool(tmp_path, home, monkeypatch):
    monkeypatch.setenv("DISCO_WORKER__MEMORY_LIMIT", "300MB")
    with WorkerPool(home.stores) as pool:
        with pytest.raises(ModelError, match="over the memory limit of 300 MB"):
            run(pool, home, write_project(tmp_path, nodes=GREEDY, params={"megabytes": 600}))
        assert run(pool, home, write_project(tmp_path, nodes=GREEDY)).metrics["pid"].value


def test_unreadable_memory_limit_names_its_variable(home, monkeypatch):
    monkeypatch.setenv("DISCO_WORKER__MEMORY_LIMIT", "lots")
    with pytest.raises(InputError, match="DISCO_WORKER__MEMORY_LIMIT"):
        WorkerPool(home.stores)
