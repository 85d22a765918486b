"""Figures, times and names as a reader gets them."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from disco_core.study.wording.clock import Clock
from disco_core.study.wording.inputs import input_label
from disco_core.study.wording.measures import Measure, describe

MONDAY = "2026-01-05 08:00:00"
DAY = Clock.of("minute", MONDAY, 750)


@pytest.mark.parametrize(
    ("said", "value", "half_width", "change", "text"),
    [
        ({}, 78329.4, 1327.2, False, "78,329 ± 1,327"),
        ({}, 0.98123, 0.4012, False, "0.98 ± 0.40"),
        ({}, 63.9641, 0.0831, True, "+63.96 ± 0.08"),
        ({}, -0.0001, 0.5, False, "0.00 ± 0.50"),
        ({}, 100.0, 1e-14, False, "100"),
        ({}, 2.5e-20, None, False, "2.500e−20"),
        ({}, None, None, False, "–"),
        ({"percent": True}, 0.92961, 0.00632, False, "92.96% ± 0.63"),
        ({"unit": "%"}, -0.0418, 0.0043, True, "−4.18 points ± 0.43"),
        ({"percent": True}, 2.22e-16, 1e-16, False, "0%"),
        ({"percent": True}, 1, 0.28, False, "100% (≥ 72%)"),
        ({"unit": "$"}, 522_620_000, 1_832_700, False, "$522.6M ± 1.8M"),
        ({"unit": "time"}, 0.1613, 0.01, False, "9.68 s ± 0.60"),
        ({"unit": "time"}, 90, None, False, "90 min"),
        ({"unit": "time"}, -600, None, True, "−10 h"),
        ({"unit": "moment"}, 200, 4, False, "11:20 ± 4 min"),
        ({"unit": "moment"}, 30, None, True, "+30 min"),
        ({"unit": "hours"}, 0.5, None, False, "0.5 h"),
        ({"unit": "m"}, 3, None, False, "3 m"),
        ({"unit": "parts per time"}, 2, None, False, "2 parts per minute"),
        ({"unit": "€"}, -1200, 30, True, "−€1,200 ± 30"),
    ],
)
def test_a_value_has_its_unit_and_the_digits_that_its_interval_supports(
    said, value, half_width, change, text
):
    assert describe("metric", {"metric": said}, DAY).text(value, half_width, change=change) == text


def test_values_in_a_sentence_get_the_digits_that_tell_them_apart():
    assert Measure("share", percent=True).brief(0.99912, 0.99934) == ["99.91%", "99.93%"]
    assert Measure("stay", unit="time", clock=DAY).brief(405.6, 237) == ["406 min", "237 min"]


@pytest.mark.parametrize(
    ("metric", "label", "text"),
    [
        ("wait[urgent].p92", "92nd percentile of time on hold (urgent)", "2 min"),
        ("wait.peak", "peak time on hold", "2 min"),
        ("wait.peak_at", "time of peak time on hold", "08:02"),
        ("wip", "WIP", "2"),
        ("lost_sales", "lost sales", "2"),
    ],
)
def test_a_metric_takes_after_the_one_that_it_comes_from(metric, label, text):
    measure = describe(
        metric, {"wait": {"label": "Time on hold", "unit": "time"}, "wip": {"label": "WIP"}}, DAY
    )
    assert (measure.label, measure.text(2)) == (label, text)


@pytest.mark.parametrize(
    ("clock", "span"),
    [
        (DAY, "11:20 to 14:40"),
        (Clock.of("minute", MONDAY, 10_000), "Mon 5 Jan 11:20 to 14:40"),
        (Clock.of("hour", MONDAY, 1000), "Tue 13 Jan 16:00 to Thu 22 Jan 00:00"),
        (Clock.of("day", MONDAY), "Fri 24 Jul 2026 to Tue 9 Feb 2027"),
        (Clock.of("month", MONDAY), "Sep 2042 to May 2059"),
        (Clock.of("minute", None, 750), "3.333 h to 6.667 h"),
        (Clock.of("day", None), "day 200 to day 400"),
        (Clock.of(None, MONDAY), "200 to 400"),
    ],
)
def test_epochs_are_times_as_far_as_the_experiment_says(clock, span):
    assert clock.span(200, 400) == span


def test_a_warning_gets_the_clock_but_keeps_an_epoch_whose_digits_matter():
    said = "From epoch 200 to epoch 1,000, every 1,440 units of time; at epoch 9.999999999999998."
    assert DAY.in_words(said) == "From 11:20 to 00:40, every 24 h; at epoch 9.999999999999998."


@given(
    st.sampled_from(["second", "minute", "hour", "day", "week"]),
    st.datetimes(datetime(1990, 1, 1), datetime(2100, 1, 1)),
    st.floats(10, 20_000),
)
def test_each_tick_of_a_clock_lies_at_the_moment_that_it_names(unit, start, length):
    ticks = Clock(unit, start, length).ticks(0, length)
    assert 1 <= len(ticks) <= 6
    for epoch, label in ticks:
        moment = start + timedelta(**{f"{unit}s": epoch}) + timedelta(milliseconds=1)
        names = f"{moment:%H:%M:%S} {moment:%H:%M} {moment:%b} {moment.year}".split()
        assert label in [*names, f"{moment.day} {moment:%b}"]
        assert 0 <= epoch <= length + 1e-3


@pytest.mark.parametrize(
    ("path", "label"),
    [
        ("service_level", "service level"),
        ("pools.agents>120.servers", "servers of agents from 10:00"),
        ("routes.1>2.probability", "probability of 1 to 2"),
        ("stages.*.review_period", "review period of all stages"),
        ("classes.sales.service.mean", "mean service of sales"),
    ],
)
def test_a_path_is_put_into_words(path, label):
    assert input_label(path, {"pools": ["pool", "from"]}, DAY) == label
