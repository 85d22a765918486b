"""What the folder's sensor and the schedule ask for. test_ui.py has them under a real daemon."""

import os
from datetime import UTC, datetime

import dagster as dg
import pytest
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler import instigation

from disco_assets.partitions import register
from disco_core.home.home import Home
from disco_core.plan.file import load_experiment
from disco_pipeline import watch
from disco_pipeline.schedules import experiment_schedules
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


def record_tick(instance, moment):
    """As the daemon does for a minute in which the schedule asked for nothing."""
    name, kind = experiment_schedules.name, instigation.InstigatorType.SCHEDULE
    origin = RemoteRepositoryOrigin(
        RegisteredCodeLocationOrigin("disco"), "repository"
    ).get_instigator_origin(name)
    data = instigation.ScheduleInstigatorData("* * * * *")
    state = instigation.InstigatorState(origin, kind, instigation.InstigatorStatus.RUNNING, data)
    if not instance.all_instigator_state():
        instance.add_instigator_state(state)
    skipped, at = instigation.TickStatus.SKIPPED, datetime(*moment, tzinfo=UTC).timestamp()
    instance.create_tick(
        instigation.TickData(origin.get_id(), name, kind, skipped, at, selector_id=state.selector_id)
    )


def test_the_schedule_launches_an_experiment_when_due_or_once_the_daemon_is_back(tmp_path):
    home, weekly = Home(tmp_path / ".disco"), write_project(tmp_path, "weekly", schedule="30 6 * * 1")

    def requests(*moment):
        context = dg.build_schedule_context(instance, datetime(*moment, tzinfo=UTC))
        return [request.run_config for request in experiment_schedules(context, home=home)]

    with dg.instance_for_test() as instance:
        for file in (weekly, write_project(tmp_path, "never")):
            register(instance, home, load_experiment(file))
        assert requests(2024, 1, 1, 6, 30) == [{"experiment": str(weekly)}]  # A Monday.
        assert requests(2024, 1, 1, 6, 31) == requests(2024, 1, 2, 6, 30) == []

        record_tick(instance, (2024, 1, 8, 6, 29))
        assert requests(2024, 1, 8, 9, 0) == [{"experiment": str(weekly)}]
        record_tick(instance, (2024, 1, 8, 9, 0))
        assert requests(2024, 1, 8, 9, 1) == []
