"""How often the 95% intervals hold the truth, as `Results` gives them. `pytest -s` prints the table."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from disco_core import simulate
from disco_core.study.analysis.replications import Stretch
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.definition import Target
from tests.support.observing import number, ratio, tally

SEEDS = 1000


class Shape(NamedTuple):
    """`draw` takes a generator and a setting. The baseline's is `usual`, and the variant's `other`."""

    draw: Callable
    truth: Callable
    usual: float
    other: float
    precision: Target
    metric: str = "x"


def event(chance, p):
    return number(chance.random() < p)


def fill_rate(chance, p):
    return ratio(70 if chance.random() < p else 100, 100)


def shortfall(chance, p):
    is_short, lost = chance.random() < p, chance.beta(1, 4)
    return ratio(1 - lost * is_short, 1)


def rush(chance, share):
    """One day in ten has a hundred times the demand, and fills only a share of it."""
    is_rush, noise = chance.random() < 0.1, chance.uniform(-0.05, 0.05)
    if is_rush:
        return ratio(1000 * (share + noise), 1000)
    return ratio(10 * (0.95 + noise), 10)


def normal(chance, mean):
    """Half of the noise is shared between the variants."""
    shared, one, other = chance.normal(0, 0.3 / math.sqrt(2), 3)
    return number(mean + shared + (one if mean == 1 else other))


def lognormal(chance, sigma):
    return number(math.exp(sigma * chance.normal()))


def waits(chance, mean):
    return tally(chance.exponential(mean, 20))


def waits_by_day(chance, sigma):
    """The day's own scale makes its waits depend on each other. Their logarithm is normal."""
    return tally(np.exp(sigma * (0.6 * chance.normal() + 0.8 * chance.normal(size=20))))


def poisson(chance, mean):
    return number(np.count_nonzero(chance.uniform(0, 4, chance.poisson(4)) < mean))


def share(amount):
    return Target(amount, relative=True)


def lognormal_mean(sigma):
    return math.exp(sigma**2 / 2)


Z95 = stats.norm.ppf(0.95)
SHAPES = {
    "normal": Shape(normal, float, 1, 1.1, share(0.1)),
    "lognormal": Shape(lognormal, lognormal_mean, 1, 1.1, Target(0.5, relative=False)),
    "a 5% event": Shape(event, float, 0.05, 0.07, Target(0.05, relative=False)),
    "a fill rate that is usually 1": Shape(fill_rate, lambda p: 1 - 0.3 * p, 0.1, 0.07, share(0.01)),
    "a ratio with uneven parts": Shape(rush, lambda s: (100 * s + 8.55) / 109, 0.2, 0.5, share(0.2)),
    "p95 of 20 observations": Shape(waits, lambda mean: mean * math.log(20), 10, 12, share(0.1), "x.p95"),
    "a 1% event": Shape(event, float, 0.01, 0.02, Target(0.03, relative=False)),
    "a 10% shortfall of any size": Shape(shortfall, lambda p: 1 - p / 5, 0.1, 0.2, share(0.02)),
    "a count with a mean of 0.5": Shape(poisson, float, 0.5, 0.6, share(0.3)),
    "lognormal, sigma 1.5": Shape(lognormal, lognormal_mean, 1.5, 1.4, share(0.5)),
    "p95, with good and bad days": Shape(
        waits_by_day, lambda s: math.exp(s * Z95), 1, 1.1, share(0.3), "x.p95"
    ),
}


def nothing(rng, setting=0):
    return {"x": rng.random()}


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    """A run of two variants, whose plan and result the made-up replications borrow."""
    variants = {"usual": {}, "other": {"setting": 1}}
    home = tmp_path_factory.mktemp("home")
    return simulate(nothing, variants=variants, replications=2, home=home, backend="inline")


def run(blank, shape, seed, variants, **settings):
    jobs = {name: blank.plan.jobs[name] for name in variants}
    plan = replace(blank.plan, jobs=jobs, experiment=replace(blank.experiment, **settings))
    results, result = Analysis(plan, blank.home), blank.stored(blank.replications[0])
    streams = {name: np.random.default_rng(seed) for name in variants}
    while not results.complete:
        repnos, stretches = range(results.rounds, results.wanted), {}
        for name, chance in streams.items():
            outcomes = [replace(result, metrics=shape.draw(chance, getattr(shape, name))) for _ in repnos]
            stretches[name] = Stretch(repnos, outcomes, [True] * len(repnos))
        results.add_stretches(stretches)
    return results


def covers(rows, metric, truth):
    [row] = [each for each in rows if each.metric == metric and each.variant == rows[0].variant]
    return row.low <= truth <= row.high


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_intervals_hold_the_truth_at_least_nine_times_in_ten(blank, name):
    shape, hits, counts = SHAPES[name], [], []
    truth = shape.truth(shape.usual)
    stopping = {"replications": 10, "max_replications": 1000, "has_default_replications": True}
    for seed in range(SEEDS):
        fixed = run(blank, shape, seed, ["usual", "other"], replications=100, max_replications=100)
        stopped = run(blank, shape, seed, ["usual"], precision={shape.metric: shape.precision}, **stopping)
        counts.append(stopped.rounds)
        hits.append(
            [
                covers(fixed.estimates, shape.metric, truth),
                covers(stopped.estimates, shape.metric, truth),
                covers(fixed.comparisons, shape.metric, shape.truth(shape.other) - truth),
            ]
        )
    at_100, by_precision, paired = np.mean(hits, axis=0)
    print(f"\n| {name} | {at_100:.1%} | {by_precision:.1%} ({np.median(counts):.0f}) | {paired:.1%} |")
    assert min(at_100, by_precision, paired) >= 0.9
