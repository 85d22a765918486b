import json

import numpy as np
import pandas as pd
import pytest

import disco_core
from disco_core import InputError, ModelError
from disco_core.experiment.inference.sobol import sobol_indices
from disco_pipeline.cli import main
from tests.support.inference import NoisyFunction, g_function, g_indices, ishigami, ishigami_indices
from tests.uncertain.conftest import quietly

RANGES = {"a": (0.0, 1.0), "b": (0.0, 1.0), "idle": (0.0, 1.0)}
MODEL = "def line(a, b, idle, rng):\n    return {'y': 2 * a + b + rng.normal(0, 0.645), 'fixed': 1}\n"


def line(a, b, idle, rng):
    return {"y": 2 * a + b + rng.normal(0, 0.645), "fixed": 1}


def fragile(a, b, idle):
    return {"y": 1 / int(a < 0.9)}


def sensitivity(home, model=line, **options):
    return quietly(disco_core.sensitivity, home, model, **{"uncertain": RANGES, "budget": 2000} | options)


def test_the_indices_are_those_of_the_expected_value_and_the_noise_is_chance(home):
    found = sensitivity(home, name="line")
    indices = found.indices().set_index(["metric", "input"])
    assert list(indices) == ["first", "total", "first_half_width", "total_half_width"]
    assert (abs(indices.total["y"] - [0.8, 0.2, 0]) <= indices.total_half_width["y"]).all()
    assert not indices.total["fixed"].any()
    assert found.chance == {"fixed": 0, "y": pytest.approx(0.5, abs=0.1)}
    assert found.replications <= 2000
    assert "Y depends most on a" in found.report.read_text()


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_event_is_chance_though_no_block_meets_it(home, seed):
    def rare(a, b, idle, rng):
        return {"rare": float(rng.random() < 0.03), "step": float(a > 0.7), "y": a + rng.normal(0, 0.5)}

    chance = sensitivity(home, rare, budget=400, seed=seed).chance
    assert chance == {"rare": pytest.approx(1, abs=0.1), "step": 0, "y": pytest.approx(0.75, abs=0.15)}


@pytest.mark.parametrize(("b", "is_warned"), [([0, 0, 0, 1] * 25, False), (([0] * 9 + [1]) * 10, True)])
def test_only_draws_that_go_together_draw_a_warning(home, b, is_warned):
    table = pd.DataFrame({"a": ([0] * 9 + [1]) * 10, "b": np.roll(b, 10), "idle": 1})
    warnings = sensitivity(home, uncertain=table, name="tabled", budget=200).warnings
    assert any("go together" in each for each in warnings) == is_warned


def test_processes_give_the_same_indices(home):
    inline = sensitivity(home, name="inline", budget=300)
    assert sensitivity(home, name="processes", budget=300, backend="process", jobs=2).rows == inline.rows


def test_many_inputs_are_screened_first():
    weights = np.r_[3, 2, np.full(58, 0.02)]
    found = sobol_indices(NoisyFunction(lambda shares: shares @ weights, 0.1, 800, 0), 60, 0)
    assert len(found.screened) > 40
    assert (abs(found.total[:2, 0] - [9 / 13, 4 / 13]) <= found.total_half_width[:2, 0]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 20}, "too small to rank 3 inputs. That takes at least 92"),
        ({"uncertain": {}}, "uncertain"),
    ],
)
def test_what_it_cannot_do_is_bad_input(home, options, message):
    with pytest.raises(InputError, match=message):
        sensitivity(home, name="refused", **options)


def test_a_failure_names_the_inputs(home):
    with pytest.raises(ModelError, match=r"(?s)ZeroDivisionError.*a = 0\.9"):
        sensitivity(home, fragile)


def test_the_command_prints_json_and_clean_removes_its_files(tmp_path, capsys):
    (tmp_path / "line.py").write_text(MODEL)
    file = tmp_path / "line.yaml"
    file.write_text("model: line.py:line\nuncertain: {a: {min: 0, max: 1}, b: [0, 1], idle: 'normal(0, 1)'}")
    home = ["--home", str(tmp_path / "home")]
    command = ["sensitivity", str(file), "--backend", "inline", *home, "--budget"]
    assert main([*command, "10"]) == 2
    assert main([*command, "200", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert {"name", "indices", "chance", "replications", "report", "warnings"} == set(printed)
    assert main([*command, "1s"]) == 0
    assert "line: Y depends most on" in capsys.readouterr().out
    assert main(["clean", "line", *home]) == 0
    assert not list(tmp_path.glob("home/**/sensitivity"))


@pytest.mark.slow
@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize(("function", "truth"), [(ishigami, ishigami_indices()), (g_function, g_indices())])
def test_each_index_lies_within_its_interval_in_93_of_100_seeds(function, truth, is_noisy):
    first, total, variance = truth
    inside = np.zeros((2, len(first)))
    for seed in range(100):
        found = sobol_indices(
            NoisyFunction(function, is_noisy * variance**0.5, 20_000, seed), len(first), seed
        )
        inside[0] += abs(found.first[:, 0] - first) <= found.first_half_width[:, 0]
        inside[1] += abs(found.total[:, 0] - total) <= found.total_half_width[:, 0]
        assert found.first_half_width.max() <= 0.05
        assert found.total_half_width.max() <= 0.05
    assert inside.min() >= 93
