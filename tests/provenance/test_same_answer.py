"""What could make two runs differ either stops mattering, or draws a warning that names the line."""

import json

import pytest

from disco_core import TestRun
from disco_core.provenance.hazards import set_order, stray_chance


def line_of(probe, text):
    lines = (probe.folder / "model/nodes.py").read_text().splitlines()
    return f"nodes.py, line {next(n for n, line in enumerate(lines, 1) if text in line)}: "


def test_global_generators_are_seeded_and_draw_a_warning(probe):
    probe.model("random.random() + np.random.random()", "import random\nimport numpy as np")
    first, second = probe.run(backend="inline"), probe.run(home="other", jobs=1)
    digests = [each.digest for each in first.replications]
    assert digests == [each.digest for each in second.replications] and len(set(digests)) == 2
    assert TestRun("model", "scenario", duration=10).finish().digest == digests[0]
    assert sum(line_of(probe, "random.random") in each for each in probe.run().warnings) == 1


@pytest.mark.parametrize(
    ("source", "is_stray"),
    [
        ("import random as r\nr.choice([1])", True),
        ("from random import gauss as g\ng(0, 1)", True),
        ("from numpy import random\nrandom.rand()", True),
        ("import numpy\nnumpy.random.default_rng()", True),
        ("from scipy import stats\nstats.norm.rvs()", True),
        ("from scipy import stats\nstats.norm.rvs(random_state=rng)", False),
        ("import random\nrandom.Random(self.seed).random()", False),
        ("import numpy as np\nnp.random.default_rng(self.seed).random()", False),
        ("import random\nif __name__ == '__main__':\n  random.random()", False),
        ("import numpy as np\nself.random.random()", False),
    ],
)
def test_stray_draws_are_told_from_seeded_ones(source, is_stray):
    assert [each[:12] for each in stray_chance({"m.py": source.encode()})] == ["m.py, line 2"] * is_stray


@pytest.mark.parametrize(
    ("source", "matters"),
    [
        ("for x in {'a', 'b'}: pass", True),
        ("names = set(x)\ny = [name for name in names]", True),
        ("y = list(set(a) - set(b))", True),
        ("for x in sorted({'a', 'b'}): pass", False),
        ("y = sorted(name for name in set(x))", False),
        ("y = 'a' in {'a', 'b'}", False),
    ],
)
def test_loops_over_sets_are_found(source, matters):
    assert len(list(set_order({"m.py": source.encode()}))) == matters


def test_neither_the_order_of_a_set_nor_the_callers_thread_count_changes_a_digest(probe):
    before = """
    for product in {"bolt", "nut", "screw", "washer", "rivet", "pin"}:
        self.dlogger.tally("demand", self.stream("demand").random(), key=product)
    a, b = self.rng.random((2, 20_000))
    """
    probe.model("float(a @ b)", before=before)
    runs = [
        probe.disco(
            "run", "probe.yaml", "--json", "--force", "--backend", backend, "--jobs", "1", **variables
        )
        for backend, variables in [
            ("process", {"PYTHONHASHSEED": "1", "OPENBLAS_NUM_THREADS": "2"}),
            ("inline", {"PYTHONHASHSEED": "2", "OPENBLAS_NUM_THREADS": "2"}),
            ("process", {"PYTHONHASHSEED": "3", "OPENBLAS_NUM_THREADS": "1"}),
        ]
    ]
    found = [json.loads(run.stdout) for run in runs]
    assert len({tuple(each["digest"] for each in run["replications"]) for run in found}) == 1
    assert not any("a set" in warning for run in found for warning in run["warnings"])


def test_workers_use_the_threads_that_the_setting_gives_and_results_record_them(probe, monkeypatch):
    probe.model("max(each['num_threads'] for each in threadpool_info())", "from threadpoolctl import *")
    assert probe.seen(backend="inline")[0] == [1, 1] and probe.run().environment["threads"] == "1"
    monkeypatch.setenv("DISCO_WORKER__THREADS", "2")
    results = probe.run(backend="inline", force=True)
    assert results.replications[0].metrics["seen"] == 2 and results.environment["threads"] == "2"


LEAKS = {
    "SPARES": ("SPARES = [1, 2, 3]", "SPARES.pop()", 3),
    "Stock.made": ("class Stock:\n made = 0", "setattr(Stock, 'made', Stock.made + 1) or Stock.made", 1),
    "IDS": ("import itertools\nIDS = itertools.count(1)", "next(IDS)", 1),
    "note": ("def note(seen=[]):\n seen.append(0)\n return len(seen)", "note()", 1),
    "SUMS": ("import array\nSUMS = array.array('d')", "SUMS.append(0) or len(SUMS)", 1),
    "TOTALS": ("import numpy as np\nTOTALS = np.zeros(1)", "np.add(TOTALS, 1, out=TOTALS)[0]", 1),
}


@pytest.mark.parametrize("name", LEAKS)
def test_state_in_a_module_is_named_and_does_not_reach_the_next_replication(probe, name):
    top, value, first = LEAKS[name]
    probe.model(value, top)
    assert probe.seen(backend="inline")[0] == [first, first]
    [warning] = [each for each in probe.run().warnings if "outside its nodes" in each]
    assert f"changes {name}," in warning
    assert line_of(probe, "def note" if name == "note" else value) in warning


@pytest.mark.parametrize("decorator", ["functools.cache", "functools.lru_cache(8)"])
def test_a_cached_result_that_the_model_changes_is_named_and_a_growing_cache_is_not(probe, decorator):
    top = f"import functools\n@{decorator}\ndef stock(key):\n return {{'n': 0}}"
    probe.experiment(replications=3)
    probe.model("stock(self.seed)['n']", top)
    assert not any("the model changes" in each for each in probe.run(backend="inline").warnings)
    probe.model("1", top, before="stock(0)['n'] += 1")
    assert any("changes what stock has cached" in each for each in probe.run(backend="inline").warnings)


def test_a_library_that_draws_from_random_draws_a_warning(probe):
    probe.write("library/dice-1.0.dist-info/METADATA", "Name: dice\nVersion: 1.0")
    probe.write("library/dice.py", "from random import random as throw")
    probe.model("dice.throw()", "import dice")
    assert any("Python's global generator" in each for each in probe.run(backend="inline").warnings)
    probe.model("1", "import dice")
    assert not any("generator" in each for each in probe.run(backend="inline").warnings)


def test_constants_and_proper_caches_draw_no_warning(probe):
    top = "import functools, numpy as np\nRATES = {'a': np.ones(3), 'b': np.nan}\nf = functools.cache(abs)"
    probe.model("f(-RATES['a'].sum())", top)
    assert probe.run(backend="inline").hazards == {}


def test_verify_fails_for_state_in_a_module(probe):
    probe.model(*LEAKS["SPARES"][1::-1])
    done = probe.disco("verify", "probe.yaml")
    assert done.returncode == 1 and "changes SPARES" in done.stdout
