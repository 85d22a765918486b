"""The estimator and the verdict, against SciPy and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from disco_core.study.analysis.estimator import Ratios, difference, weighted_sum
from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.pooled_percentile import Percentile
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.verdicts import among_many, differs, verdict
from tests.support.observing import sketch_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("n", [2, 5, 20, 3000])
def test_normal_data_get_the_t_interval_or_nearly(n):
    values = np.random.default_rng(1).normal(10, 2, (n, 300))
    interval = Ratios(values).estimate()
    widening = interval.half_width / (stats.t.ppf(0.975, n - 1) * stats.sem(values))
    assert interval.mean == pytest.approx(values.mean(axis=0))
    assert np.median(widening) == pytest.approx(1)
    assert widening.min() >= 1 - 1e-9 and widening.mean() < 1.1


@pytest.mark.parametrize("events", [0, 1, 5, 20])
def test_a_rare_event_gets_about_wilsons_upper_end(events):
    interval = Ratios(np.arange(200) < events).estimate()
    wilson = stats.binomtest(events, 200).proportion_ci(method="wilson")
    assert interval.high[0] == pytest.approx(wilson.high, rel=0.03)


def test_comparisons_are_paired_and_share_the_five_percent():
    old, new = np.array([1.0, 5, 9, 13]), np.array([2.0, 7, 12, 17])
    gap = difference(Ratios(old), Ratios(new), comparisons=2)
    assert (gap.low[0], gap.high[0]) == pytest.approx(stats.ttest_rel(new, old).confidence_interval(0.975))


def test_a_sum_of_plain_means_is_the_mean_of_the_sums():
    one, other = np.random.default_rng(1).lognormal(size=(2, 30))
    summed = weighted_sum([(2, Ratios(one)), (-3, Ratios(other))])
    assert np.array(summed[:4]) == pytest.approx(np.array(Ratios(2 * one - 3 * other).estimate()[:4]))


def test_rounding_errors_are_neither_spread_nor_a_difference():
    same = Ratios(np.full(7, 0.1)).estimate()
    assert (same.mean[0], same.half_width[0], same.has_varied[0]) == (0.1, 0, False)
    values = np.random.default_rng(1).random(1000)
    gap = difference(Ratios(values), Ratios(values * 3 / 3))
    assert (gap.mean[0], gap.half_width[0], differs(gap)[0]) == (0, 0, False)


def test_events_that_have_always_come_together_may_yet_differ():
    events = np.arange(100) < 5
    assert difference(Ratios(events), Ratios(events)).half_width[0] == pytest.approx(0.037, abs=0.001)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 8), st.sampled_from([0, 1e6]))
def test_running_sums_give_what_the_arrays_give(seed, n, block, offset):
    chance = np.random.default_rng(seed)
    bottoms = chance.integers(0, 9, (n, 5)).astype(float)
    tops = bottoms * (offset + chance.lognormal(size=(n, 5)))
    tops[:, 0] = bottoms[:, 0] / 4
    tops[chance.random((n, 5)) < 0.2] = np.nan
    ratios, counts = Running(5, block), Running(5, block)
    for row in range(n):
        ratios.add(tops[row], bottoms[row])
        counts.add(tops[row])
    for running, arrays in [(ratios, Ratios(tops, bottoms)), (counts.padded(n), Ratios(np.nan_to_num(tops)))]:
        found, expected = running.estimate(), arrays.estimate()
        for name in ("mean", "half_width", "n", "has_varied"):
            assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-5, nan_ok=True)


def test_a_percentile_is_that_of_all_observations():
    chance = np.random.default_rng(1)
    days = [chance.exponential(10, size) for size in chance.integers(0, 40, 50)]
    interval = Percentile([sketch_of(day) for day in days], 90).estimate()
    assert interval.mean[0] == pytest.approx(np.percentile(np.concatenate(days), 90), rel=0.004)
    assert interval.n[0] == sum(len(day) > 0 for day in days)


def test_a_percentile_beyond_all_observations_has_no_interval():
    days = [sketch_of(day) for day in np.random.default_rng(1).exponential(10, (6, 20))]
    few, enough = Percentile(days[:3], 99), Percentile(days, 99)
    assert np.isnan(few.estimate().half_width[0]) and enough.estimate().half_width[0] > 0
    gap = difference(few, Percentile(days[3:], 99))
    assert np.isfinite(gap.mean[0]) and np.isnan(gap.half_width[0])


def test_a_verdict_needs_the_whole_interval():
    figures = Interval.around([1, 2, 3, 2, np.nan], [0.5, 0.5, 0.5, np.nan, 0.5])
    assert list(verdict(figures, most=2.2)) == ["met", "undecided", "missed", "undecided", "undecided"]
    assert list(verdict(figures, least=2.2)) == ["missed", "undecided", "met", "undecided", "undecided"]
    assert verdict(Interval.around(0.1 + 0.2), most=0.3) == "met"


@pytest.mark.parametrize(
    ("n", "is_random", "expected"),
    [(1, True, "undecided"), (299, True, "undecided"), (300, True, "met"), (1, False, "met")],
)
def test_what_never_happened_is_ruled_out_only_by_many_replications_or_by_no_chance(n, is_random, expected):
    assert verdict(Ratios(np.zeros(n)).estimate(is_random=is_random), most=0) == expected


def test_among_many_true_claims_seldom_is_any_refuted():
    chance, refuted = np.random.default_rng(1), 0
    for _ in range(200):
        sample = Ratios(chance.normal(size=(8, 100)))

        def is_found(comparisons, sample=sample):
            return differs(sample.estimate(comparisons))

        refuted += is_found(among_many(100, is_found)).any()
    assert refuted <= 16
