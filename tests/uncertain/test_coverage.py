"""On problems whose truth is known, a calibration's 95% ranges hold it, and are not needlessly wide."""

import numpy as np
import pytest
from scipy import stats

import disco_core
from disco_core.experiment.inference.abc import posterior
from tests.support.inference import Simulator, gauge
from tests.support.services import ROOT
from tests.uncertain.conftest import quietly

pytestmark = pytest.mark.slow

SEEDS = 12
EPIDEMIC = ROOT / "examples/epidemic/model", ROOT / "examples/epidemic/scenario"
CALL_CENTRE = "queueing", ROOT / "examples/call-centre/scenario"


def normal(rng):
    """A mean from 0 to 10, seen once with an error of 0.5."""
    truth = rng.uniform(0, 10)
    seen = rng.normal(truth, 0.5)
    exact = stats.truncnorm(-seen / 0.5, (10 - seen) / 0.5, seen, 0.5).ppf([0.025, 0.975])
    return truth, seen, exact, lambda shares, rng: [rng.normal(10 * shares[:, 0], 0.5)]


def poisson(rng):
    """A rate from 0 to 10, and its count in 8 units of time."""
    truth = rng.uniform(0, 10)
    seen = rng.poisson(8 * truth)
    law = stats.gamma(seen + 1, scale=1 / 8)
    exact = law.ppf(np.array([0.025, 0.975]) * law.cdf(10))
    return truth, seen, exact, lambda shares, rng: [rng.poisson(80 * shares[:, 0])]


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("problem", [normal, poisson])
def test_against_an_exact_posterior(problem):
    inside, widths, alarms = [], [], 0
    for seed in range(100):
        truth, seen, exact, simulate = problem(np.random.default_rng(seed))
        found = posterior(Simulator(simulate, 2000, seed), [gauge(seen)], np.array([True]), seed)
        low, high = np.quantile(10 * found.shares, [0.025, 0.975])
        inside.append(low <= truth <= high)
        widths.append((high - low) / np.ptp(exact))
        alarms += not found.is_near
    assert np.mean(inside) >= 0.9
    assert np.quantile(widths, 0.9) <= 1.25
    assert alarms <= 1


def epidemic(seed, rng, simulate):
    options = {"time_unit": "days", "duration": 16, "warmup": "none", "sample_every": 1}
    truth = {"contacts": rng.uniform(0.35, 0.6), "days_ill": rng.uniform(4, 8)}
    real = simulate(*EPIDEMIC, params=truth, seed=1000 + seed, replications=1, name="real", **options)
    curve = real.over_time().query("metric == 'infected'").set_index("time")["mean"]
    observed = {"infected": curve, "cases": real.by_replication().cases[0]}
    uncertain = {"contacts": (0.3, 0.65), "days_ill": (3.0, 9.0)}
    return EPIDEMIC, truth.values(), options | {"observed": observed, "uncertain": uncertain}


def call_centre(seed, rng, simulate):
    options = {"time_unit": "minutes", "duration": 750, "warmup": "none"}
    ranges = {"arrivals.*.rate": (0.85, 1.25), "stations.calls.patience": (0.4, 2.5)}
    truth = {path: rng.uniform(*ends) for path, ends in ranges.items()}
    params = {path: {"times": factor} for path, factor in truth.items()}
    real = simulate(*CALL_CENTRE, params=params, seed=1000 + seed, replications=5, name="real", **options)
    means = real.summary().set_index("metric")["mean"]
    observed = {name: {"value": means[name], "over": 5} for name in ("abandon_share", "wait", "entered")}
    uncertain = {path: {"times": {"min": low, "max": high}} for path, (low, high) in ranges.items()}
    return CALL_CENTRE, truth.values(), options | {"observed": observed, "uncertain": uncertain}


@pytest.mark.parametrize("problem", [epidemic, call_centre])
def test_through_the_engine(problem, home, simulate):
    inside, fits = [], 0
    for seed in range(SEEDS):
        where, truth, options = problem(seed, np.random.default_rng(seed), simulate)
        found = quietly(disco_core.calibrate, home, *where, seed=seed, budget=200, **options)
        inside += [each.low <= value <= each.high for each, value in zip(found.ranges, truth, strict=True)]
        fits += found.fits
    assert np.mean(inside) >= 0.9
    assert fits == SEEDS
