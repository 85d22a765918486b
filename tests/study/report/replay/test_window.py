"""A replay's window, as people write its ends."""

import math
from types import SimpleNamespace

import pytest

from disco_core import InputError
from disco_core.study.report.replay.window import window_of


def experiment(unit="minute", start="2026-01-05 18:00"):
    return SimpleNamespace(warmup=30, conventions=SimpleNamespace(time_unit=unit, start=start))


@pytest.mark.parametrize(
    ("start", "until", "epochs"),
    [
        (None, None, (30, math.inf)),
        (None, "20", (0, 20)),
        ("45", 60, (45, 60)),
        ("90 min", "2h", (90, 120)),
        ("18:00", "18:00", (0, 1440)),
        ("19:00", "2 am", (60, 480)),
        ("06:00", None, (720, math.inf)),
        ("2026-01-07 20:00", "22:00", (3000, 3120)),
        (None, "Tue 6 Jan 2026", (30, 360)),
    ],
)
def test_an_end_may_be_an_epoch_a_span_a_time_of_day_or_a_date(start, until, epochs):
    assert window_of(experiment(), start, until) == epochs


@pytest.mark.parametrize(
    ("clock", "start", "message"),
    [
        ({}, "lunch", "give a number"),
        ({}, "2026-01-04", "cannot go from 2026-01-04"),
        ({}, "03/04/2026", "the day or the month"),
        ({"start": None}, "2026-01-06", 'no "start"'),
        ({"start": None, "unit": None}, "90 min", "time-unit"),
    ],
)
def test_an_end_that_cannot_be_placed_is_explained(clock, start, message):
    with pytest.raises(InputError, match=message):
        window_of(experiment(**clock), start, None)
