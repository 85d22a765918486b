"""Every random number follows from the seed and the replication's number, or the run is refused."""

import random

import pytest

from disco_core import InputError, TestRun

TOP = "import random\nimport numpy as np\nfrom scipy import stats\nfrom random import seed as sow\n"


@pytest.mark.parametrize(
    "line",
    [
        "random.seed(42); x = random.random() + rng.random()",
        "sow(42); x = rng.random()",
        "np.random.seed(42); x = np.random.rand() + rng.random()",
        "x = np.random.default_rng(42).random()",
        "x = np.random.RandomState(42).rand()",
        "x = random.Random(42).random()",
        "x = stats.norm.rvs(random_state=42)",
    ],
)
def test_a_constant_seed_that_makes_replications_alike_is_refused_by_its_line(simulate, cell, line):
    model = cell(f"{TOP}def model(rng):\n {line}\n return {{'x': x}}").model
    with pytest.raises(InputError, match=r"line 6: .* fixed-seeds: true"):
        simulate(model)
    assert simulate(model, replications=1).status == "FINISHED"
    assert simulate(model, fixed_seeds=True).status == "FINISHED"


@pytest.mark.parametrize(
    "line",
    [
        "x = np.random.default_rng(42).random() + (rng.random() < 1e-9)",
        "x = np.random.RandomState(42).rand() + (random.random() < 1e-9)",
        "x = random.Random(42).random() + repno",
        "random.seed(seed); x = random.random()",
        "np.random.seed(repno); x = np.random.rand()",
        "g = random.Random(); g.seed(seed); x = g.random()",
    ],
)
def test_a_fixed_layout_and_a_seed_that_varies_are_the_users_business(simulate, cell, line):
    results = simulate(cell(f"{TOP}def model(rng, seed, repno):\n {line}\n return {{'x': x}}").model)
    assert results.status == "FINISHED" and not any("seed" in warning for warning in results.warnings)


def test_numbas_generator_follows_the_replication(simulate, cell):
    text = "import numba, numpy as np\ndraw = numba.njit(lambda: np.random.rand())\n"
    model = cell(text + "def model(k): return {'x': draw()}").model
    runs = [simulate(model, sweep={"k": [0, 1]}, force=True, backend=each) for each in ("process", "inline")]
    for run in runs:
        first, same, second, _ = (each.metrics["x"] for each in run.replications)
        assert first == same == runs[0].replications[0].metrics["x"] != second


def test_the_caller_keeps_its_own_generators(simulate, cell):
    state = random.getstate()
    simulate(cell("import random\ndef f(): return {'x': random.random()}").f, backend="inline")
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("value", "is_random"),
    [("1", False), ("self.stream('a') and 1", False), ("self.stream('a').random()", True),
     ("self.rng.random()", True), ("random.random()", True), ("self.seed", True)],
)  # fmt: skip
def test_a_result_knows_whether_anything_was_drawn(probe, value, is_random):
    probe.model(value, "import random")
    results = probe.run(backend="inline")
    assert results._stored(results.replications[0]).is_random == is_random


def test_what_a_module_draws_as_it_is_imported_is_the_same_everywhere(probe):
    top = "import random, numpy as np\nLAYOUT = random.random() + np.random.default_rng().random()"
    probe.model("LAYOUT + random.random() + np.random.default_rng().random()", top)
    digests = [each.digest for each in probe.run(backend="inline").replications]
    assert digests == [each.digest for each in probe.run(home="other", jobs=2).replications]
    assert TestRun("model", "scenario", duration=10).finish().digest == digests[0] != digests[1]
