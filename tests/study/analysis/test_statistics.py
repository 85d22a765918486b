import numpy as np
import pytest

from disco_core.study.analysis.statistics import QUANTILES, longer_warmup, quantiles


def test_quantiles_skip_the_gaps_of_each_column():
    sample = np.random.default_rng(1).normal(size=(9, 20))
    sample[sample > 0.5] = sample[:, 0] = np.nan
    assert np.isnan(quantiles(sample)[:, 0]).all()
    assert quantiles(sample)[:, 1:] == pytest.approx(np.nanquantile(sample[:, 1:], QUANTILES, axis=0))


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


@pytest.mark.parametrize("seed", range(5))
def test_the_cut_is_that_of_mser_5_as_it_is_defined(seed):
    series = 1e4 * (1 - np.exp(-np.arange(100) / 5)) + np.random.default_rng(seed).normal(0, 30, 100)
    means = series.reshape(-1, 5).mean(axis=1)
    cut = min(range(11), key=lambda dropped: means[dropped:].var() / (20 - dropped))
    assert longer_warmup(series, dropped=0) == 5 * cut
