"""Peaks, endings and curves as a user meets them."""

import csv
import io

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from disco_core import Node, simulate
from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from disco_core.kernel.output.spans import horizon_of
from disco_pipeline.cli import main
from tests.support.services import ROOT

EPIDEMIC = ROOT / "examples" / "epidemic"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Shop(Node):
    """Sells 3 at each whole epoch, from a stock of 30 for its first replication and 60 for the others."""

    def initialize(self):
        self.stock = 60 if self._host.repno else 30

    def on_events(self, simproc, events):
        self.stock -= 3
        self.dlogger.count("sold", 3)
        self.dlogger.level("stock", self.stock)
        self.dlogger.tally("price", 2)
        self.wakeup(self.epoch + 1)

    def finalize(self):
        self.dlogger.count("left", self.stock)


@pytest.fixture
def shop(tmp_path):
    options = {"home": tmp_path, "backend": "inline", "replications": 2, "duration": 100}
    return lambda **keys: simulate(Shop, {"vertices": {"key": ["a"]}}, **options | keys)


def means(results):
    return {each.metric: each.mean for each in results.estimates}


def test_one_large_town_follows_the_sir_equations(tmp_path):
    people, seeded, contacts, recovery = 10**7, 10**4, 0.5, 0.2
    results = simulate(
        EPIDEMIC / "model",
        {"vertices": {"key": ["town"], "population": [people], "infected": [seeded]}},
        **{"duration": 1000, "warmup": "none", "sample_every": 1, "peaks": "infected"},
        **{"stop_when": {"infected": {"max": 0}}, "replications": 3, "home": tmp_path, "backend": "inline"},
    )

    def sir(_, state):
        infections = contacts * state[0] * state[1] / people
        return [-infections, infections - recovery * state[1]]

    days = np.arange(400)
    susceptible, infected = solve_ivp(sir, (0, 400), [people - seeded, seeded], t_eval=days, rtol=1e-8).y
    found = means(results)
    assert found["cases"] == pytest.approx(people - seeded - susceptible[-1], rel=0.002)
    assert found["infected.peak"] == pytest.approx(infected.max(), rel=0.03)  # It steps by quarter days.
    assert found["infected.peak_at"] == pytest.approx(infected.argmax(), abs=1)
    assert results.warnings == []


def test_the_epidemic_gives_its_curve_its_peak_and_its_end(tmp_path, capsys):
    results = run_experiment(EPIDEMIC, home=tmp_path, backend="inline", replications=2)
    change = {each.metric: each.difference for each in results.comparisons}
    assert change["infected.peak"] < 0 < change["infected.peak_at"]
    assert main(["results", "epidemic", "--view", "series", "--csv", "--home", str(tmp_path)]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    cases = [row for row in rows if (row["variant"], row["metric"]) == ("vaccinated", "cases")]
    own = [each.metrics for each in results.replications if each.variant == "vaccinated"]
    assert [float(row["time"]) for row in cases] == list(range(1, int(max(m["ended_at"] for m in own)) + 1))
    assert sum(float(row["mean"]) for row in cases) == pytest.approx(np.mean([m["cases"] for m in own]))


@pytest.mark.parametrize("duration", [7, 30, 52, 99.5, 365, 367, 1234.5])
def test_a_steady_daily_count_is_flat_over_any_duration(shop, duration):
    curve = shop(duration=duration).over_time().query("metric == 'sold'")
    assert set(curve["mean"]) == {3}
    assert curve["start"].tolist() == [0, *curve["time"][:-1]]
    assert curve["time"].iloc[-1] == duration


def test_results_from_before_the_spans_were_round_mix_with_new_ones(shop, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("disco_core.replication.job.horizon_of", float)
        shop(duration=365, replications=1)
    results = shop(duration=365)
    assert horizon_of(365) != 365
    assert [each.cached for each in results.replications] == [True, False]
    assert results.series("base", "sold").mean.sum() == pytest.approx(3 * 365)


def test_a_replication_that_has_ended_keeps_its_levels_and_gains_nothing(shop):
    results = shop(sample_every=5, stop_when={"stock": {"max": 0}}, peaks=["stock", "sold"])
    curves = results.over_time().groupby("metric")["mean"].agg(list).to_dict()
    assert curves == {"stock": [30, 15, 7.5, 0], "sold": [15, 15, 7.5, 7.5], "price": [2] * 4}
    assert [each.metrics["ended_at"] for each in results.replications] == [10, 20]
    assert (means(results)["stock.peak"], means(results)["sold.peak_at"]) == (30, 5)


def test_samples_begin_after_the_warm_up_and_many_share_a_point(shop, monkeypatch):
    monkeypatch.setattr("disco_core.replication.output.sampling.MAX_POINTS", 4)
    results = shop(duration=12, warmup=2, sample_every=1, peaks=["stock"], replications=1)
    curves = results.over_time().set_index(["metric", "time"])["mean"]
    assert curves["stock"].to_dict() == {5: 15, 8: 6, 11: -3, 12: -6}
    assert curves["sold"].tolist() == [3] * 4
    assert (means(results)["stock.peak"], means(results)["stock.peak_at"]) == (21, 3)


def test_the_new_metrics_serve_in_expect_and_precision(shop):
    results = shop(
        **{"sample_every": 1, "stop_when": {"stock": {"max": 0}}, "peaks": ["stock"]},
        **{"expect": {"stock.peak": {"max": 20}}, "precision": {"ended_at": 5}},
    )
    assert [each.met for each in results.expectations] == [False]
    assert results.precise
    assert results.rounds > 2


def test_a_cap_that_is_reached_draws_a_warning(shop):
    warnings = shop(duration=15, sample_every=1, stop_when={"stock": {"max": 0}}).warnings
    assert any('1 of the 2 replications of "base" ran to the duration' in each for each in warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"peaks": ["stock"]}, "peaks needs sample-every"),
        ({"stop_when": {"stock": {"max": 0}}}, "stop-when needs sample-every"),
        ({"sample_every": 101}, "no sample falls"),
        ({"sample_every": 1e-300}, "more than 10,000,000 samples"),
        ({"sample_every": 1, "peaks": ["stok"]}, 'did not log. Did you mean "stock"'),
        ({"sample_every": 1, "stop_when": {"stok": {"max": 0}}}, "did not log before it was stopped"),
        ({"sample_every": 1, "peaks": ["price"]}, "logs as a tally; it takes a level or a count"),
        ({"sample_every": 1, "peaks": ["left"]}, "only after the last sample"),
    ],
)
def test_what_cannot_be_sampled_is_bad_input(shop, keys, message):
    with pytest.raises(InputError, match=message):
        shop(**keys)
