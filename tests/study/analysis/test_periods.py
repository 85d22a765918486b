"""Limits that hold in each period, on a model whose figures in each are known."""

import pandas as pd
import pytest

from disco_core import InputError, Node, optimize, simulate
from disco_core.experiment import load_results

pytestmark = pytest.mark.filterwarnings("ignore")

ONE = {"vertices": {"key": ["shop"]}}


class Shop(Node):
    """A customer comes each minute. Two staff are needed in hours 2 and 150, and one at any other time."""

    def initialize(self, staff=1):
        self.staff = staff

    def on_events(self, simproc, events):
        needed = 2 if self.epoch // 60 in (2, 150) else 1
        self.dlogger.ratio("served", min(self.staff / needed, 1), 1)
        self.dlogger.level("needed", needed)
        self.dlogger.tally("needs", needed)
        self.dlogger.count("came", needed)
        # Its denominator comes at the start of an hour, and its numerator at the end.
        self.dlogger.ratio("late", needed * (self.epoch % 60 == 59), 4 * (self.epoch % 60 == 0))
        if self.epoch < 120:
            self.dlogger.tally("early", 5)
        self.wakeup(self.epoch + 1)

    def finalize(self):
        self.dlogger.ratio("paid", self.staff, 1)


@pytest.fixture
def judged(tmp_path):
    def judge(metric, bounds, duration=430, **options):
        options |= {"time_unit": "minutes", "home": tmp_path, "backend": "inline"}
        [found] = simulate(Shop, ONE, duration=duration, expect={metric: bounds}, **options).expectations
        return found

    return judge


@pytest.mark.parametrize(
    ("metric", "bounds", "worst"),
    [
        ("served", {"min": "80%"}, 0.5),
        ("needed", {"max": 1.5}, 2),
        ("needs", {"max": 1.5}, 2),
        ("came", {"max": 100}, 120),
        ("late", {"max": 0.4}, 0.5),
    ],
)
def test_one_bad_hour_is_a_miss(metric, bounds, worst, judged):
    found = judged(metric, bounds | {"every": "1h"})
    assert (found.met, found.undecided, found.period, found.periods_missed) == (False, False, "120 to 180", 1)
    assert found.mean == pytest.approx(worst)
    assert f'{metric} of "base" from 120 to 180 is {worst:g}' in str(found)


def test_a_week_has_its_168_hours(judged):
    found = judged("served", {"min": 0.8, "every": 60}, duration=7 * 24 * 60)
    assert (found.mean, found.periods_missed) == (0.5, 2)


def test_periods_need_not_fit_the_usual_spans(judged):
    """From 91 to 182, 60 of the 91 minutes need two."""
    found = judged("needed", {"max": 1.5, "every": 91})
    assert (found.period, found.mean) == ("91 to 182", pytest.approx(1 + 60 / 91))


@pytest.mark.parametrize(("duration", "period", "most"), [(150, "60 to 150", 80), (160, "120 to 160", 120)])
def test_what_is_left_at_the_end_counts_for_its_length(duration, period, most, judged):
    found = judged("came", {"max": 70, "every": 60}, duration=duration)
    assert (found.period, found.mean) == (period, pytest.approx(most))


def test_the_warm_up_and_periods_with_no_observation_are_not_judged(judged):
    assert judged("served", {"min": 0.8, "every": 60}, warmup=150).met
    assert judged("early", {"min": 5, "every": 60}).met


def test_a_figure_from_the_end_of_the_run_has_no_periods(judged):
    found = judged("paid", {"max": 5, "every": 60})
    assert not found.met
    assert "no course over time" in str(found)


@pytest.mark.parametrize(
    ("metric", "bounds", "said"),
    [
        ("served", {"every": "soon"}, 'every is "soon"'),
        ("served", {"every": 0}, "above zero"),
        ("served", {"every": "9h"}, "lasts only 430"),
        ("served", {"every": "1 s"}, "more than 1,000 periods"),
        ("needs.p95", {"every": 60}, "only for the whole run"),
        ("served", {"every": 60, "max-change": 1}, "not with a change"),
    ],
)
def test_a_bad_period_is_refused(metric, bounds, said, judged):
    with pytest.raises(InputError, match=said):
        judged(metric, bounds | {"min": 0})


def test_a_search_staffs_for_the_worst_hour(tmp_path):
    def search(subject_to):
        goal = {"minimize": "staff", "vary": {"staff": (1, 4)}, "subject_to": subject_to, "budget": 40}
        return optimize(Shop, ONE, duration=430, time_unit="minutes", home=tmp_path, backend="inline", **goal)

    assert search({"served": {"min": "80%"}}).best == {"staff": 1}
    hourly = search({"served": {"min": "80%", "every": "1h"}})
    assert hourly.best == {"staff": 2}
    assert [each.key for each in hourly.constraints if not each.baseline_met] == ["120 to 180"]
    assert hourly.constraints[-1].key == "360 to 430"
    with pytest.raises(InputError, match="no course over time"):
        search({"paid": {"max": 3, "every": 60}})


class Desk(Node):
    """Those who come in hour 1 are all missed, which is known only in hour 2, when ten times as many come."""

    def on_events(self, simproc, events):
        hour = self.epoch // 60
        self.dlogger.level("open", self.epoch < 330)
        self.dlogger.level("queue", 12 * (hour == 1 and self.epoch % 60 < 30))
        if hour == 2:
            self.dlogger.ratio("in_time", 0, 1, dated=self.epoch - 60)
            self.dlogger.ratio("in_time", 10, 10)
        elif hour != 1:
            self.dlogger.ratio("in_time", 1, 1)
        self.wakeup(self.epoch + 1)

    def finalize(self):
        self.dlogger.ratio("paid", 1, 1)


SAMPLED = [
    {"sample_every": 60},
    {"sample_every": 7},
    {"sample_every": 20, "stop_when": {"open": {"max": 0}}},
    {"sample_every": 60, "stop_when": {"open": {"max": 0}}, "duration": 60 * 900},
]


@pytest.mark.parametrize("keys", [{}, *SAMPLED], ids=str)
def test_samples_change_nothing_in_a_periods_verdict(keys, tmp_path):
    expect = {"in_time": {"min": 0.8}, "queue": {"max": 5}, "paid": {"min": 0}}
    expect = {metric: bounds | {"every": 60} for metric, bounds in expect.items()}
    results = simulate(Desk, ONE, expect=expect, home=tmp_path, backend="inline", **{"duration": 480} | keys)
    in_time, queue, paid = results.expectations
    assert (in_time.met, in_time.period, in_time.mean) == (False, "60 to 120", 0)
    assert (queue.met, queue.period, queue.mean) == (False, "60 to 120", 6)
    assert "no course over time" in str(paid)
    assert load_results(results.experiment.name, tmp_path).expectations == results.expectations


def test_a_level_of_a_run_that_stops_is_averaged_up_to_its_end(tmp_path):
    """From 300 to the sample at 343, it is open for 30."""
    keys = {"sample_every": 49, "stop_when": {"open": {"max": 0}}, "home": tmp_path, "backend": "inline"}
    [found] = simulate(Desk, ONE, duration=480, expect={"open": {"min": 1, "every": 60}}, **keys).expectations
    assert (found.period, found.mean) == ("300 to 360", pytest.approx(30 / 43))


def load_over(minutes, staff=1):
    """A load of 2 in hour 2, and of 1 at any other time."""
    times = pd.Index([0, 120, 180, minutes], name="time")
    return {"load": pd.Series([1, 2, 1, 1], times) / staff, "staff_cost": staff}


def test_a_functions_curve_is_judged_only_if_its_spans_make_up_the_periods(tmp_path):
    def judged(minutes, duration, metric="load"):
        options = {"params": {"minutes": minutes}, "home": tmp_path, "backend": "inline"}
        expect = {metric: {"max": 1.5, "every": 60}}
        return simulate(load_over, duration=duration, expect=expect, **options).expectations[0]

    for minutes, duration in [(480, 480), (600, 480), (1440, 1440)]:
        found = judged(minutes, duration)
        assert (found.met, found.period, found.mean) == (False, "120 to 180", 2)
    assert "spans of 8, which do not make up periods of 60" in str(judged(720, 720))
    assert "no course over time" in str(judged(480, 480, "staff_cost"))
    with pytest.raises(InputError, match="no duration"):
        judged(480, None)
    goal = {"minimize": "staff", "vary": {"staff": (1, 3)}, "subject_to": {"load": {"max": 1.5, "every": 60}}}
    with pytest.raises(InputError, match="do not make up"):
        optimize(load_over, params={"minutes": 720}, duration=720, home=tmp_path, backend="inline", **goal)
