"""Figures and claims, from a model to what its user reads."""

import math
import re

import pytest

from disco_core import Node, simulate
from disco_pipeline.cli.output import print_results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def run(tmp_path):
    def run(*model, **options):
        return simulate(*model, home=tmp_path, backend="inline", **options)

    return run


def text_of(results):
    return re.sub(
        r"\s+", " ", re.sub(r"<style.*?</style>|<[^>]+>", " ", results.report.read_text(), flags=re.S)
    )


class Shop(Node):
    def initialize(self, calm=1.0, rush=0.2):
        self.shares = {10: calm, 1000: rush}

    def on_events(self, simproc, events):
        demand = 1000 if self.stream("day").random() < 0.2 else 10
        self.dlogger.ratio("fill_rate", self.shares[demand] * demand, demand)


def test_every_verdict_goes_by_the_share_of_all_demand(run):
    """Most days fill everything, but 20 of 26 units are not filled."""
    variants = {"now": {}, "even": {"calm": 0.6, "rush": 0.6}}
    expect = {"fill_rate": {"min": 0.5}}
    results = run(
        Shop, {"vertices": {"key": ["a"]}}, duration=1, replications=60, variants=variants, expect=expect
    )
    now = results.estimates[0]
    assert now.low < 6 / 26 < now.high < 0.35 < now.p50
    assert [(each.met, each.undecided) for each in results.expectations] == [(False, False), (True, False)]
    assert results.comparisons[0].difference == pytest.approx(0.6 - now.mean)
    assert results.comparisons[0].significant
    assert "Only “even” meets the expectations" in text_of(results)


class Clinic(Node):
    def on_events(self, simproc, events):
        for key, mean in (("slow", 10), ("fast", 1)):
            for _ in range(10):
                self.dlogger.tally("wait", self.stream("waits").exponential(mean), key)


def test_a_percentile_of_few_observations_a_replication_is_not_biased(run):
    results = run(
        Clinic, {"vertices": {"key": ["a"]}}, duration=1, replications=150, percentiles={"wait": [99]}
    )
    network = results.summary().set_index("metric").loc["wait.p99"]
    assert network.p50 < network.low < 10 * math.log(50) < network.high
    by_key = results.by_vertex().set_index(["metric", "key"]).loc["wait.p99"]
    for key, mean in (("slow", 10), ("fast", 1)):
        assert by_key.p50[key] < by_key.low[key] < mean * math.log(100) < by_key.high[key]


def never(rng):
    return {"stockout": float(rng.random() < 0), "cost": rng.normal(100, 1)}


def test_a_metric_that_has_not_varied_is_precise_only_after_300_replications(run):
    capped = run(never, precision={"stockout": 0.5}, max_replications=20)
    assert (capped.rounds, capped.precise) == (20, False)
    results = run(never, precision={"stockout": "10%"})
    assert (results.rounds, results.precise) == (300, True)


def test_precision_trusts_fewer_than_40_replications_only_if_the_user_does(run):
    assert run(never, precision={"cost": "50%"}).rounds == 40
    assert run(never, precision={"cost": "50%"}, replications=4).rounds == 4


def replayed(level=1):
    return {"cost": 7 * level}


def test_a_model_that_draws_nothing_is_exact_and_claims_no_confidence(run, capsys):
    results = run(replayed, sweep={"level": [1, 2]}, replications=3, expect={"cost": {"max": 14}})
    assert results.exact and results.comparisons[0].exact
    assert [(each.met, each.undecided) for each in results.expectations] == [(True, False)] * 2
    print_results(results, as_json=False)
    for shown in (capsys.readouterr().out, results._repr_html_(), text_of(results)):
        assert "Nothing was random" in shown
        assert "95%" not in shown
