"""A chain for the long run gets the warm-up that fills its pipelines."""

import pytest

from disco_core.experiment import run_experiment
from tests.models.test_supply_chain_answers import disco
from tests.support.chains import MODEL, write_tables

STAGES = (
    "stage,lead_time,base_stock_level,demand_mean,demand_sd,holding_cost\nmill,4,50,,,1\nshop,3,40,10,0,1\n"
)


@pytest.mark.parametrize(
    ("keys", "warmup", "on_hand"),
    [
        ("", 7, 20),
        ("variants: {a: {}, b: {stages.mill.lead_time: 5}}", 8, 20),
        ("warmup: 0", 0, 20 + 90 / 30),
        ("warmup: none", 0, 20 + 90 / 30),
    ],
)
def test_an_experiment_with_no_warmup_gets_the_longest_path(keys, warmup, on_hand, tmp_path, capsys):
    """Each stage settles at 10 on hand. Until its pipeline is full, it holds 60 and 30 unit-periods more."""
    write_tables(tmp_path / "scenario", stages=STAGES, arcs="supplier,customer\nmill,shop\n")
    file = tmp_path / "study.yaml"
    file.write_text(f"model: {MODEL}\nscenario: scenario\nduration: 30\n{keys}\n")
    results = run_experiment(file, home=tmp_path / "home", backend="inline")
    assert results.experiment.warmup == warmup
    assert results.summary().query("metric == 'on_hand'")["mean"].iloc[0] == pytest.approx(on_hand)
    assert any("Pipelines start empty" in each for each in results.warnings) == (keys == "warmup: 0")
    assert disco(tmp_path, "check", file) == 0
    assert (f"warmup: {warmup}," in capsys.readouterr().out) == (warmup > 0)
