import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import disco_core
from disco_core import InputError
from disco_core.experiment.inference.abc import posterior
from disco_core.experiment.optimization.evaluation.evaluator import Evaluator
from disco_core.study.plan.file import load_experiment
from disco_pipeline.cli import main
from tests.support.inference import Simulator, gauge
from tests.uncertain.conftest import quietly

MODEL = """
def shop(rate, staff, factor, rng):
    return {"sold": rate * factor + rng.normal(), "cost": (staff - rate) ** 2}
"""
EXPERIMENT = """
model: shop.py:shop
params: {rate: 1.0, staff: 1, factor: 1.0}
uncertain:
  rate: {times: {min: 0, max: 10}}
  factor: {value: "normal(1, 0.01)", varies: true}
observed: {sold: {value: 6, over: 4}}
variants: {today: {}, more: {staff: 6}}

replications: 30
budget: 300
optimize:
  minimize: cost
  vary: {staff: {min: 1, max: 9}}
  budget: 300
"""


def summed(a, rng, b=0.0):
    return {"y": a + b + rng.normal(0, 0.2), "twice": 2 * a + rng.normal(0, 0.2)}


def growth(rate, rng):
    return {"size": pd.Series(rate * np.arange(20.0) + rng.normal(size=20), pd.RangeIndex(20, name="time"))}


def calibrate(home, name, model=summed, **options):
    options = {"uncertain": {"a": (0.0, 10.0)}, "observed": {"y": 4}, "budget": 500} | options
    return quietly(disco_core.calibrate, home, model, name=name, **options)


def test_the_range_is_that_of_the_exact_posterior_and_its_draws_can_be_run(home, simulate):
    found = calibrate(home, "plain")
    [row] = found.inputs().itertuples()
    assert (row.low, row.median, row.high) == pytest.approx((3.61, 4, 4.39), abs=0.12)
    assert (found.fits, found.warnings, found.replications) == (True, [], 500)
    assert found.validation().inside.all()
    runs = simulate(summed, uncertain=found.draws(), name="drawn").by_replication()
    assert runs.twice.mean() == pytest.approx(8, abs=0.2)


def test_processes_give_the_same_draws(home):
    inline = calibrate(home, "inline", budget=150)
    assert calibrate(home, "processes", budget=150, backend="process", jobs=2).columns == inline.columns


def test_a_curve_narrows_an_input(home):
    observed = {"size": pd.Series(1.5 * np.arange(1.0, 20), np.arange(1.0, 20))}
    found = calibrate(home, "curve", growth, uncertain={"rate": (0.0, 5.0)}, observed=observed, budget=300)
    [row] = found.inputs().itertuples()
    assert 1.4 < row.low < 1.5 < row.high < 1.6


@pytest.mark.parametrize("observed", [{"y": 14}, {"y": 4, "twice": 4}])
def test_what_no_value_gives_is_said(home, observed):
    found = calibrate(home, "impossible", observed=observed)
    assert not found.fits
    assert "No value of the inputs gives what was observed" in repr(found)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"uncertain": {"a": (0.0, 4.0), "b": (0.0, 4.0)}}, "cannot tell a and b apart"),
        ({"observed": {"y": 10.1}}, "a lies at its upper edge"),
        ({"uncertain": {"a": (0.0, 4.0), "b": (0.0, 4.0)}, "observed": {"twice": 4}}, "say little about b"),
    ],
)
def test_what_the_observed_cannot_settle_is_said(home, options, warning):
    found = calibrate(home, "unsettled", **options)
    assert found.fits
    assert [warning in each for each in found.warnings] == [True]


def test_values_far_apart_that_fit_alike_each_get_their_share_of_the_draws(home):
    def bent(a, rng):
        return {"y": max(3 * a, -a) + rng.normal(0, 0.2)}

    found = calibrate(home, "bent", bent, uncertain={"a": (-10.0, 10.0)}, observed={"y": 6}, budget=1000)
    draws = found.draws().a
    steep, flat = draws[draws > 0], draws[draws < 0]
    assert len(steep) / len(draws) == pytest.approx(1 / 4, abs=0.08)
    assert (steep.mean(), flat.mean()) == pytest.approx((2, -6), abs=0.1)
    assert (steep.std(), flat.std()) == pytest.approx((0.2 / 3, 0.2), rel=0.35)
    assert ["separate regions" in each for each in found.warnings] == [True]


def test_the_choices_that_fit_are_named_without_those_between_them(home):
    def ruled(rule, rng):
        return {"y": {"fifo": 0, "lifo": 9, "random": 0}[rule] + rng.normal()}

    uncertain = {"rule": ["fifo", "lifo", "random"]}
    found = calibrate(home, "ruled", ruled, uncertain=uncertain, observed={"y": 0}, budget=1000)
    assert (found.draws().rule == "lifo").mean() < 0.025
    assert "fifo or random" in repr(found) or "random or fifo" in repr(found)


def test_a_steep_model_with_no_noise_is_solved(home):
    def steep(a):
        return {"y": np.exp(a)}

    found = calibrate(home, "steep", steep, uncertain={"a": (-10.0, 10.0)}, observed={"y": 8}, budget=1500)
    [row] = found.inputs().itertuples()
    assert np.log(8) - 0.1 < row.low < np.log(8) < row.high < np.log(8) + 0.1


@pytest.mark.usefixtures("one_thread")
def test_a_prior_holds_back_an_observation_in_its_tail():
    def simulate(shares, rng):
        return [rng.normal(stats.norm.ppf(shares[:, 0]))]

    def found(seen, seed):
        return posterior(Simulator(simulate, 2000, seed), [gauge(seen)], np.array([False]), seed)

    draws = stats.norm.ppf([found(4.5, seed).shares for seed in range(8)])
    assert np.median(draws) == pytest.approx(4.5 / 2, abs=0.12)
    assert np.quantile(draws, 0.025) < 4.5 / 2 - 1.8 * 0.5**0.5
    assert not found(8, 0).is_near


def test_an_input_that_varies_is_not_narrowed(home):
    uncertain = {"a": (0.0, 10.0), "b": {"value": "normal(0, 1)", "varies": True}}
    found = calibrate(home, "varies", uncertain=uncertain, budget=2000)
    a, b = found.inputs().itertuples()
    assert (a.high - a.low, b.high - b.low) == pytest.approx((4, 3.92), rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 20}, "too small to narrow 1 input"),
        ({"observed": {}}, "needs what the real system showed"),
        ({"observed": {"twise": 1}}, "twice"),
    ],
)
def test_what_it_cannot_do_is_bad_input(home, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(home, "refused", **options)


def test_it_goes_on_after_a_stop_and_gives_the_same_draws(home, monkeypatch):
    whole, outcomes, seen = calibrate(home, "whole"), Evaluator.outcomes, []

    def stopping(self):
        for outcome in outcomes(self):
            seen.append(outcome)
            if len(seen) == 230:
                raise KeyboardInterrupt
            yield outcome

    monkeypatch.setattr(Evaluator, "outcomes", stopping)
    with pytest.raises(KeyboardInterrupt):
        calibrate(home, "stopped")
    assert calibrate(home, "stopped").columns == whole.columns
    assert len(seen) == 501


def test_the_experiment_that_the_command_writes_runs_and_is_searched(tmp_path, capsys):
    (tmp_path / "shop.py").write_text(MODEL)
    file = tmp_path / "shop.yaml"
    file.write_text(EXPERIMENT)

    def printed(command, experiment, status=0):
        options = ["--backend", "inline", "--home", str(tmp_path / "home"), "--json"]
        assert main([command, str(experiment), *options]) == status
        return json.loads(capsys.readouterr().out)

    found = printed("calibrate", file)
    assert found["inputs"][0]["median"] == pytest.approx(6, abs=0.3)
    assert "shop-calibrated" in json.dumps(printed("run", found["experiment"]))
    best = printed("optimize", found["experiment"])
    assert best["best"] == {"staff": 6}
    file.write_text(EXPERIMENT.replace("value: 6", "value: 60") + "sweep: {price: [1, 2]}")
    (tmp_path / "shop.py").write_text(MODEL.replace("factor, rng", "factor, rng, price=1"))
    impossible = printed("calibrate", file, 1)
    variants = load_experiment(impossible["experiment"]).variants
    assert [each.name for each in variants][-2:] == ["more+price=1", "more+price=2"]
