"""Limits that hold in each period, on a model whose figures in each are known."""

import pytest

from disco_core import InputError, Node, optimize, simulate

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


def test_periods_may_be_made_of_samples(judged):
    assert judged("needs", {"max": 1.5, "every": 60}, sample_every=20).period == "120 to 180"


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
