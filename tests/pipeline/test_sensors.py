"""What the folder's sensor and the schedule ask for, with no daemon."""

import os
from datetime import UTC, datetime

import dagster as dg
import pytest

from disco_assets.partitions import register
from disco_core.experiment import load_results, run_experiment
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.overriding import load_for_launch
from disco_pipeline import watch
from disco_pipeline.schedules import experiment_schedules
from tests.support.models import write_files
from tests.support.projects import write_project


@pytest.fixture
def scan(tmp_path, monkeypatch):
    """Returns the names to launch and the problems, as one tick after another."""
    monkeypatch.setattr(watch, "SETTLE_S", 0)
    seen = {}

    def tick():
        changed, problems = watch.scan(tmp_path, Home(tmp_path / ".disco"), seen)
        return [experiment.name for experiment in changed], problems

    return tick


@pytest.mark.parametrize(
    ("path", "addition"),
    [("line.yaml", "params: {nap_s: 0}\n"), ("model/nodes.py", "X = 1\n"), ("scenario/vertices.csv", "m9\n")],
)
def test_each_change_launches_once_and_so_does_undoing_it(tmp_path, scan, path, addition):
    write_project(tmp_path)
    original = (tmp_path / path).read_text()
    for text in (original, original + addition, original):
        (tmp_path / path).write_text(text)
        assert [scan(), scan()] == [(["line"], []), ([], [])]


def test_a_function_is_watched_with_the_side_file_that_it_reads(tmp_path, scan):
    side, code = tmp_path / "rate.txt", tmp_path / "bank.py"
    side.write_text("1")
    code.write_text(
        f"def bank(rng):\n    return {{'wait': rng.random() * float(open({str(side)!r}).read())}}\n"
    )
    (tmp_path / "bank.yaml").write_text("model: bank.py:bank\n")

    def launches_once():
        found = [scan(), scan()]
        run_experiment(tmp_path / "bank.yaml", home=tmp_path / ".disco", backend="inline")
        return [*found, scan()] == [(["bank"], []), ([], []), ([], [])]

    assert launches_once()
    for text in "23":
        side.write_text(text)
        assert launches_once()
    os.utime(side)
    assert scan() == ([], [])
    code.write_text(code.read_text().replace("*", "+"))
    assert launches_once()


def test_a_function_is_watched_with_the_modules_that_it_imports(tmp_path, scan):
    files = {
        "bank.py": "from rates.usual import RATE\n\ndef bank():\n    return {'wait': RATE}\n",
        "rates/__init__.py": "",
        "rates/usual.py": "from .base import RATE\n",
        "rates/base.py": "RATE = 1\n",
        "bank.yaml": "model: bank.py:bank\n",
    }
    write_files(tmp_path, files)
    assert scan() == (["bank"], [])
    run_experiment(tmp_path / "bank.yaml", home=tmp_path / ".disco", backend="inline")
    assert scan() == ([], [])
    (tmp_path / "rates/base.py").write_text("RATE = 22\n")
    assert [scan(), scan()] == [(["bank"], []), ([], [])]
    assert "base.py has changed" in load_results("bank", tmp_path / ".disco").warnings[0]


@pytest.mark.parametrize("broken", ["model: [", "model: ./nowhere\nscenario: scenario\nduration: 5"])
def test_an_edit_that_breaks_a_file_launches_it_once_and_so_does_undoing_it(tmp_path, scan, broken):
    file = write_project(tmp_path, duration=5)
    sound = file.read_text()
    scan()
    run_experiment(file, home=tmp_path / ".disco", backend="inline")
    for text in (broken, sound, broken, sound):
        file.write_text(text)
        assert [scan()[0], scan()[0]] == [["line"], []]


def test_the_schedule_keeps_what_the_launch_set_and_passes_over_a_file_that_is_gone(tmp_path):
    home, file = Home(tmp_path / ".disco"), write_project(tmp_path, schedule="@daily")
    with dg.instance_for_test() as instance:

        def tick():
            context = dg.build_schedule_context(instance, datetime(2024, 1, 1, tzinfo=UTC))
            return [request.run_config for request in experiment_schedules(context, home=home)]

        register(instance, home, load_for_launch(file, params={"service_mean": 2}, workers=None))
        assert tick() == [{"experiment": str(file), "params": {"service_mean": 2}}]
        file.write_text(file.read_text() + "name: renamed\n")
        assert tick() == []
        file.unlink()
        assert tick() == []


def test_a_touch_or_a_comment_launches_nothing(tmp_path, scan):
    file = write_project(tmp_path)
    scan()
    for path in tmp_path.rglob("*"):
        os.utime(path)
    file.write_text("# A note.\n" + file.read_text())
    assert scan() == ([], [])


def test_files_that_are_still_being_written_wait(tmp_path, scan, monkeypatch):
    write_project(tmp_path)
    monkeypatch.setattr(watch, "SETTLE_S", 3600)
    assert scan() == ([], [])
    monkeypatch.setattr(watch, "SETTLE_S", 0)
    assert scan() == (["line"], [])


def test_broken_files_and_shared_names_are_reported_and_block_no_other(tmp_path, scan):
    write_project(tmp_path, "good")
    write_project(tmp_path, "lost", model="./nowhere")
    write_project(tmp_path, "twin")
    write_project(tmp_path / "twin", "experiment")
    (tmp_path / "half.yaml").write_text("model: model\nvariants: {a: ")
    names, (half, lost, twins) = scan()
    assert names == ["good"]
    assert "half.yaml" in half and "nowhere" in lost
    assert "twin.yaml" in twins and "twin/experiment.yaml" in twins


def test_the_schedule_launches_an_experiment_when_due_or_once_the_daemon_is_back(tmp_path):
    home, weekly = Home(tmp_path / ".disco"), write_project(tmp_path, "weekly", schedule="30 6 * * 1")

    def tick(*moment):
        context = dg.build_schedule_context(instance, datetime(*moment, tzinfo=UTC))
        requests = list(experiment_schedules(context, home=home))
        for request in requests:
            instance.add_run(dg.DagsterRun("launch", tags=request.tags))
        return [request.run_config for request in requests]

    with dg.instance_for_test() as instance:
        for file in (weekly, write_project(tmp_path, "never")):
            register(instance, home, load_experiment(file))
        registered_at = datetime(2023, 12, 27, tzinfo=UTC).timestamp()
        os.utime(home.folder("weekly") / "plan", (registered_at, registered_at))

        assert tick(2023, 12, 28, 6, 30) == tick(2024, 1, 1, 6, 29) == []
        assert tick(2024, 1, 1, 6, 30) == [{"experiment": str(weekly)}]  # A Monday.
        assert tick(2024, 1, 1, 6, 31) == tick(2024, 1, 2, 6, 30) == []
        assert tick(2024, 1, 8, 9, 0) == [{"experiment": str(weekly)}]
        assert tick(2024, 1, 8, 9, 1) == []

        tags, started = {"disco/experiment": "weekly"}, dg.DagsterRunStatus.STARTED
        earlier = instance.add_run(dg.DagsterRun("optimize", tags=tags, status=started))
        assert tick(2024, 1, 15, 6, 30) == []
        instance.report_run_canceled(earlier)
        assert tick(2024, 1, 15, 6, 31) == [{"experiment": str(weekly)}]
