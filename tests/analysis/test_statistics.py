import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from disco_core.analysis.statistics import QUANTILES, Moments, longer_warmup, quantiles
from disco_core.analysis.summary import compare


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=1, max_size=30))
def test_moments_agree_with_scipy_whether_gaps_are_skipped_or_zero(values):
    column = np.array(values)
    moments = Moments.of(column[:, None])
    for ours, sample in [
        (moments, column[~np.isnan(column)]),
        (moments.padded(len(values)), np.nan_to_num(column)),
    ]:
        assert ours.n[0] == len(sample)
        if len(sample) < 2:
            assert np.isnan(ours.half_width()[0])
        else:
            expected = stats.t.ppf(0.975, len(sample) - 1) * sample.std(ddof=1) / np.sqrt(len(sample))
            assert (ours.mean[0], ours.half_width()[0]) == pytest.approx((sample.mean(), expected), abs=1e-6)


def test_equal_values_have_no_spread_at_all():
    moments = Moments.of(np.full((7, 1), 0.1))
    assert (moments.mean[0], moments.half_width()[0]) == (0.1, 0)


def test_quantiles_skip_the_gaps_of_each_column():
    sample = np.random.default_rng(1).normal(size=(9, 20))
    sample[sample > 0.5] = sample[:, 0] = np.nan
    assert np.isnan(quantiles(sample)[:, 0]).all()
    assert quantiles(sample)[:, 1:] == pytest.approx(np.nanquantile(sample[:, 1:], QUANTILES, axis=0))


def test_comparisons_are_paired_and_share_the_five_percent():
    samples = dict(zip("abc", np.random.default_rng(1).normal(size=(3, 12, 1)), strict=True))
    samples["c"][4] = np.nan
    for comparison in compare(samples, ["cost"]):
        paired = stats.ttest_rel(samples[comparison.variant][:, 0], samples["a"][:, 0], nan_policy="omit")
        low, high = paired.confidence_interval(1 - 0.05 / 2)
        assert (comparison.difference, comparison.half_width) == pytest.approx(
            ((low + high) / 2, (high - low) / 2)
        )
        assert comparison.n == {"b": 12, "c": 11}[comparison.variant]


def test_warmup_advice_covers_a_transient_and_then_is_silent():
    series = 10 + np.random.default_rng(1).normal(0, 0.1, 100)
    series[:20] -= np.linspace(8, 2, 20)
    advice = longer_warmup(series, dropped=5)
    assert 20 <= advice <= 50
    assert longer_warmup(series, dropped=advice) is None


def test_steady_series_rarely_get_warmup_advice():
    series = np.random.default_rng(1).normal(10, 2, (300, 100))
    assert sum(longer_warmup(each, dropped=0) is not None for each in series) <= 6
    assert longer_warmup(np.full(100, 0.1), dropped=0) is None
    assert longer_warmup(np.full(100, np.nan), dropped=0) is None
