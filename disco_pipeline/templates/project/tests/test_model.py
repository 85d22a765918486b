"""Run with pytest."""

from pathlib import Path

from disco_core import TestRun

PROJECT = Path(__file__).parents[1]


def test_time_in_line_agrees_with_queueing_theory() -> None:
    result = TestRun(PROJECT / "model", PROJECT / "scenario", duration=1_000_000, warmup=1000).finish()
    # Each machine is an M/M/1 queue, where a job spends 1 / (service rate - arrival rate).
    expected = sum(1 / (1 / minutes - 1 / 5) for minutes in (3, 4, 2.5))
    assert abs(result.metrics["time_in_line"].value / expected - 1) < 0.05
