"""A replication with drawn inputs is held to a plain run that is given the same values."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from disco_core import InputError, ModelError
from disco_pipeline.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
FACTOR = {"times": "lognormal(mean=1, sd=0.1)"}


def echo(rng, x, y=1.0, servers=2, policy="fifo"):
    return {"seen_x": x, "seen_y": y, "seen_servers": len(range(servers)), "noise": rng.random()}


def priced(tables):
    return {"cost": float(tables["parts"]["price"].sum())}


LINE = {
    "stations": {"station": ["a", "b"], "servers": [2, 1], "arrival_rate": [0.5, 0], "service_mean": [2, 1]},
    "routes": {"source": ["a"], "target": ["b"], "probability": [0.5]},
}
CASES = {
    "call centre": (
        ["queueing", EXAMPLES / "call-centre" / "scenario"],
        {"duration": 200, "time_unit": "minutes"},
        {
            "classes.sales.service.mean": {"min": 3, "max": 5},
            "arrivals.*.rate": FACTOR,
            "stations.*.patience": FACTOR,
            "pools.specialists.servers": {"min": 2, "max": 6},
        },
    ),
    "links that change": (
        [
            "queueing",
            {**LINE, "stations": LINE["stations"] | {"service_distribution": ["deterministic"] * 2}},
        ],
        {"duration": 100},
        {"stations.a.service_mean": {"min": 1, "max": 3}, "routes.a>b.probability": [0, 0.5]},
    ),
    "no reader": (
        [EXAMPLES / "epidemic" / "model", EXAMPLES / "epidemic" / "scenario"],
        {"duration": 3, "sample_every": 1},
        {"contacts": {"min": 0.3, "max": 0.9}, "vertices.Ashby.infected": {"min": 1, "max": 50, "step": 1}},
    ),
    "two workers": (
        [EXAMPLES / "epidemic" / "model", EXAMPLES / "epidemic" / "scenario"],
        {"duration": 3, "workers": 2},
        {"edges.*.weight": FACTOR, "days_ill": "gamma(mean=5, sd=1)"},
    ),
    "function with tables": (
        [priced, {"parts": {"part": ["nut", "bolt"], "price": [1.5, 2.5]}}],
        {},
        {"parts.nut.price": {"min": 1, "max": 2}},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_drawn_replication_is_a_plain_one_with_those_values(simulate, case):
    arguments, options, uncertain = CASES[case]
    drawn = simulate(*arguments, **options, uncertain=uncertain, replications=12)
    rows = drawn.by_replication()
    for repno in (0, 11):  # One runs alone, and the other in a batch.
        values = {name: rows[name].tolist()[repno] for name in uncertain}
        values |= {name: {"times": values[name]} for name in uncertain if uncertain[name] == FACTOR}
        plain = simulate(*arguments, **options, params=values, replications=repno + 1)
        assert drawn.replications[repno].digest == plain.replications[repno].digest
    assert len({each.digest for each in drawn.replications}) == 12


def test_draws_have_their_distributions_and_are_independent(simulate):
    uncertain = {"x": "normal(mean=-1, sd=2)", "y": (3, 5), "servers": (1, 3)}
    rows = simulate(echo, uncertain=uncertain, replications=2000).by_replication()
    assert rows["x"].tolist() == rows["seen_x"].tolist()
    assert stats.kstest(rows["x"], stats.norm(-1, 2).cdf).pvalue > 0.001
    assert stats.kstest(rows["y"], stats.uniform(3, 2).cdf).pvalue > 0.001
    assert stats.chisquare(rows["seen_servers"].value_counts()[[1, 2, 3]]).pvalue > 0.001
    correlations = rows[["x", "y", "servers", "noise"]].corr().to_numpy()
    assert np.abs(correlations - np.eye(4)).max() < 0.08


def test_a_step_gives_the_numbers_that_one_would_type(simulate):
    rows = simulate(echo, uncertain={"x": {"min": 0.1, "max": 0.4, "step": 0.1}}).by_replication()
    assert sorted(set(rows["x"])) == [0.1, 0.2, 0.3, 0.4]


def test_variants_share_their_draws_and_their_own_values_go_first(simulate):
    variants = {"today": {}, "doubled": {"y": 2.0}, "pinned": {"x": 9.0}}
    results = simulate(echo, uncertain={"x": (0, 1), "y": FACTOR}, variants=variants, replications=5)
    today, doubled, pinned = (results.by_replication().query("variant == @name") for name in variants)
    assert doubled["seen_x"].tolist() == today["seen_x"].tolist()
    assert doubled["seen_y"].tolist() == (2 * today["seen_y"]).tolist()
    assert pinned["seen_x"].tolist() == pinned["x"].tolist() == [9.0] * 5


def test_a_variants_change_builds_on_a_drawn_cell(simulate):
    arguments, _, uncertain = CASES["function with tables"]
    variants = {"today": {}, "dearer": {"parts.nut.price": {"times": 2}}}
    rows = simulate(*arguments, uncertain=uncertain, variants=variants, replications=3).by_replication()
    factors = rows["variant"].map({"today": 1, "dearer": 2})
    assert rows["cost"].to_numpy() == pytest.approx(rows["parts.nut.price"] * factors + 2.5)


def test_a_table_of_draws_keeps_its_rows_together(simulate):
    draws = pd.DataFrame({"x": [1.0, 2.0, 3.0], "y": [10.0, 20.0, 30.0]})
    rows = simulate(echo, uncertain=draws).by_replication()
    assert set(zip(rows["seen_x"], rows["seen_y"], strict=True)) == {(1, 10), (2, 20), (3, 30)}


def test_more_replications_reuse_the_earlier_and_another_range_does_not(simulate):
    simulate(echo, uncertain={"x": (0, 7)}, replications=10)
    more = simulate(echo, uncertain={"x": (0, 7)}, replications=15)
    assert [each.cached for each in more.replications] == [True] * 10 + [False] * 5
    assert not any(
        each.cached for each in simulate(echo, uncertain={"x": (0, 8)}, replications=3).replications
    )


def test_a_figure_that_the_draws_have_not_moved_is_not_called_exact(simulate):
    assert not simulate(lambda x: {"late": x > 0.9999}, uncertain={"x": (0, 1)}, replications=20).exact


def test_a_failure_names_the_inputs_that_it_had(simulate):
    with pytest.raises(ModelError, match=r"(?s)ZeroDivisionError.*Its inputs were n = 0\."):
        simulate(lambda n=1: {"share": 1 / n}, uncertain={"n": (0, 3)})


def test_the_mean_and_one_run_have_the_ranges_of_theory(simulate):
    def day(rng, level=0.0, weather=0.0, gain=0.0):
        return {"sales": level * (1 + gain) + weather + 2 * rng.normal()}

    uncertain = {
        "level": "normal(mean=50, sd=1)",
        "weather": {"value": "normal(mean=0, sd=2)", "varies": True},
    }
    variants = {"today": {}, "campaign": {"gain": 0.1}}
    today, campaign = simulate(day, uncertain=uncertain, variants=variants, replications=3000).uncertainties
    assert (today.mean_low, today.mean_high) == pytest.approx((50 - 1.96, 50 + 1.96), abs=0.3)
    assert (today.run_low, today.run_high) == pytest.approx((50 - 1.96 * 3, 50 + 1.96 * 3), abs=0.5)
    assert (campaign.difference_low, campaign.difference_high) == pytest.approx((4.804, 5.196), abs=0.03)


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"stations.a.servers": {"min": 3, "max": 3}}, "the range from 3 to 3 is empty"),
        ({"stations.a.servers": {"min": 1.2, "max": 1.8}}, "is a count, and none lies from 1.2 to 1.8"),
        ({"stations.c.servers": {"min": 1, "max": 3}}, 'uncertain: stations.c.servers: .* no row "c"'),
        ({"speed": {"min": 1, "max": 3}}, 'uncertain: The model has no param "speed"'),
        (
            {"routes.*.probability": {"min": 0.5, "max": 1.5}},
            "with routes.*.probability = 1.4999: .* from 0 to 1",
        ),
        ({"stations.a.servers": 3}, "A value that is known belongs under params"),
        ({"stations.a.servers": "lognorm(mean=1, sd=1)"}, 'Did you mean "lognormal"'),
        ({"stations.a.servers": {"min": 1, "max": 3, "vary": True}}, 'Did you mean "varies"'),
        ("missing.csv", "missing.csv cannot be read"),
    ],
)
def test_bad_input_is_refused_before_any_replication(simulate, uncertain, message):
    with pytest.raises(InputError, match=message):
        simulate("queueing", LINE, duration=10, uncertain=uncertain)


def test_an_archive_reproduces_with_no_files_and_holds_no_table_that_was_not_read(tmp_path, capsys):
    project = shutil.copytree(EXAMPLES / "epidemic", tmp_path / "project")
    (project / "scenario" / "salaries.csv").write_text("name,salary\nZebedee,1\n")
    (project / "draws.csv").write_text("contacts;vertices.Ashby.infected\n0,4;3\n0,6;9\n")
    file, archive = project / "short.yaml", tmp_path / "short.disco"
    file.write_text("{model: model, scenario: scenario, duration: 2, replications: 4, uncertain: draws.csv}")
    home = ["--home", str(tmp_path / "home")]
    assert main(["run", str(file), "--backend", "inline", *home]) == 0
    assert main(["archive", "short", str(archive), *home]) == 0
    assert not any(b"Zebedee" in blob.read_bytes() for blob in (tmp_path / "home").rglob("tables/*"))
    shutil.rmtree(project)
    assert main(["reproduce", str(archive), "--backend", "inline", "--home", str(tmp_path / "other")]) == 0
