from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from disco_core import InputError

EPIDEMIC = Path(__file__).parents[2] / "examples" / "epidemic"


def day(rng, level=10.0):
    return {"sales": level + 2 * rng.normal()}


def walk(rng, drift=1.0):
    days = pd.Index(np.arange(365), name="time")
    return {"stock": pd.Series(drift * days.to_numpy() + rng.normal(size=365), days)}


@pytest.mark.parametrize(
    ("observed", "uncertain", "sd"),
    [
        (10, {}, 2),
        ({"value": 10, "over": 16}, {}, 0.5),
        ({"value": 10, "over": 16, "sd": 1.2}, {}, 1.3),
        ({"value": 10, "over": 4}, {"level": "normal(mean=10, sd=1)"}, 2**0.5),
        ({"value": 10, "over": 5}, {"level": {"value": "normal(mean=10, sd=1)", "varies": True}}, 1),
    ],
)
def test_the_range_is_that_of_what_would_be_observed(simulate, observed, uncertain, sd):
    results = simulate(day, observed={"sales": observed}, uncertain=uncertain, replications=3000)
    [row] = results.validation().itertuples()
    assert (row.low, row.high) == pytest.approx((10 - 1.96 * sd, 10 + 1.96 * sd), abs=0.2 * sd)
    assert row.inside


def test_a_ratio_over_several_runs_is_pooled(simulate):
    def calls(rng):
        if rng.random() < 0.5:
            return {"wait": [10.0]}
        return {"wait": [0.0] * 9}

    [row] = simulate(calls, observed={"wait": {"value": 1, "over": 400}}, replications=1000).validations
    assert row.inside
    assert row.high < 1.5  # The mean of the runs' own means is 5.


def test_a_figure_outside_draws_a_plain_warning_and_one_replication_gives_no_verdict(simulate):
    results = simulate(day, observed={"sales": 30})
    assert results.to_json()["validation"][0]["inside"] is False
    assert any(
        "could hardly have produced the observed sales: it was observed as 30" in each
        for each in results.warnings
    )
    assert simulate(day, observed={"sales": 30}, replications=1).validations[0].inside is None


def test_few_replications_rarely_reject_the_truth(simulate):
    rows = [
        simulate(day, observed={"sales": 10}, replications=5, seed=seed).validations[0] for seed in range(30)
    ]
    assert np.mean([norm(10, 2).cdf(row.high) - norm(10, 2).cdf(row.low) for row in rows]) > 0.9


def test_a_functions_curve_is_compared_at_the_very_times(simulate, tmp_path):
    (tmp_path / "stock.csv").write_text("Day;Stock\n7;7,5\n100;\n301;300,5\n")
    results = simulate(walk, observed={"stock": tmp_path / "stock.csv"}, replications=200)
    rows = results.validation()
    assert rows["time"].tolist() == [7, 301]
    assert ((rows["low"] + rows["high"]) / 2).tolist() == pytest.approx([7, 301], abs=0.35)


@pytest.mark.parametrize(("drift", "is_possible"), [(1.0, True), (1.005, False)])
def test_a_curve_is_judged_as_a_whole(simulate, drift, is_possible):
    curve = walk(np.random.default_rng(1), drift)["stock"]
    [match] = simulate(walk, observed={"stock": curve}).matches
    assert not match.is_inside.all()
    assert match.is_possible is is_possible


@pytest.mark.parametrize("sampling", [{}, {"sample_every": 1}])
@pytest.mark.parametrize("metric", ["infected", "cases"])
def test_a_curve_means_what_over_time_shows(simulate, sampling, metric):
    arguments, options = (
        (EPIDEMIC / "model", EPIDEMIC / "scenario"),
        {"duration": 5, "replications": 1, **sampling},
    )
    curve = simulate(*arguments, **options).over_time().query("metric == @metric")
    observed = {metric: curve[["time", "mean"]]}
    log = simulate(*arguments, **options, observed=observed).input_log
    [parts], [gauge] = log.parts(), log.gauges
    assert parts[0, :, 0] / parts[0, :, 1] == pytest.approx(gauge.values)


def test_one_key_of_a_metric_can_be_observed(simulate):
    results = simulate(
        lambda: {"load": {"north": 1.0, "south": 3.0}}, observed={"load@south": 3}, replications=2
    )
    assert [(row.low, row.high, row.inside) for row in results.validations] == [(3, 3, True)]


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({"sale": 1}, 'the metric "sale", which the model did not log. Did you mean "sales"'),
        ({"sales": {"value": 1, "over": 0}}, "a whole number from 1 up"),
        ({"sales": {"sd": 1}}, "it needs a value"),
        ({"sales": "many"}, "it must be a number, or a curve's table"),
        ({"sales": {"time": [1, 2], "value": [1, 2]}}, "gives that metric no course over time"),
        ({"sales": {"time": [1, 1], "value": [1, 2]}}, "row 2: time is"),
    ],
)
def test_bad_input_names_its_cause(simulate, observed, message):
    with pytest.raises(InputError, match=message):
        simulate(day, observed=observed, replications=2)
