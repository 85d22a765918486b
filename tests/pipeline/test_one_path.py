"""A command through Dagster does each step of `run_plan` once, as `disco run` does."""

import sys
import threading
from collections import Counter

from disco_pipeline.cli import main
from tests.support.projects import write_project

STEPS = ("prepare_scenario", "publish_partitioning", "run_plan", "publish")


def test_a_dagster_run_prepares_each_scenario_once_and_publishes_once(tmp_path):
    write_project(tmp_path / "other", machines=2)
    file = write_project(tmp_path, variants={"a": {}, "b": {"scenario": "other/scenario"}})
    calls = Counter()

    def count(frame, event, _):
        if event == "call" and frame.f_code.co_name in STEPS and "disco_core" in frame.f_code.co_filename:
            calls[frame.f_code.co_name] += 1

    import disco_pipeline.jobs  # noqa: F401 - Before the profiler, under which that would be slow.

    threading.setprofile(count)
    sys.setprofile(count)
    try:
        assert main(["materialize", str(file), "--home", str(tmp_path / "home"), "--backend", "inline"]) == 0
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    assert calls == dict(zip(STEPS, (2, 2, 1, 1), strict=True))
