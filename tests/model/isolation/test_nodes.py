"""Nodes that share a generator or a variable get one answer, or are refused."""

import json
import threading
from contextlib import suppress

import pytest
from msgspec.structs import replace

from disco_core import InputError
from disco_core.backends.local import ThreadBackend
from disco_core.errors import Stopped
from disco_core.model.dependencies.set_order import set_order
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.cases import Sink

SHARED = {
    "SPARES": ("SPARES = [1, 2, 3]", "SPARES.pop()"),
    "Stock.made": ("class Stock:\n made = 0", "setattr(Stock, 'made', Stock.made + 1) or Stock.made"),
    "IDS": ("import itertools\nIDS = itertools.count(1)", "next(IDS)"),
    "TOTALS": ("import numpy as np\nTOTALS = np.zeros(1)", "np.add(TOTALS, 1, out=TOTALS)[0]"),
    "DICE": ("import numpy as np\nDICE = np.random.default_rng(1)", "DICE.random()"),
    "Python's global generator": ("from random import gauss", "gauss(0, 1)"),
    "NumPy's global generator": ("from scipy import stats", "stats.norm.rvs()"),
}


def digests(results):
    return [each.digest for each in results.replications]


@pytest.fixture
def pair(probe):
    probe.write("scenario/vertices.csv", "key\nsaw\ndrill\n")
    probe.write("scenario/edges.csv", "source_key,target_key\n")
    return probe


@pytest.mark.parametrize("name", SHARED)
def test_sharing_gives_one_answer_on_one_worker_and_is_refused_by_its_line_on_two(pair, name):
    top, value = SHARED[name]
    pair.model(value, top)
    lines = (pair.folder / "model/nodes.py").read_text().splitlines()
    line = next(number for number, text in enumerate(lines, 1) if value in text)
    with pytest.raises(
        InputError, match=rf"nodes\.py, line {line}: the model \w+ .*{name}, which lies outside"
    ):
        pair.run(backend="inline", workers=2)
    in_turn = pair.run(backend="inline", replications=4)
    assert digests(pair.run(home="other", backend="thread", jobs=4, replications=4)) == digests(in_turn)
    assert len(set(digests(in_turn))) == (4 if name == "DICE" or " " in name else 1)


def test_worker_processes_refuse_it_too(pair):
    pair.model(*SHARED["SPARES"][::-1])
    with pytest.raises(InputError, match=r"changes nodes\.SPARES"):
        pair.run(workers=2)


def test_unseeded_generators_and_caches_give_one_answer_on_any_number_of_workers(pair):
    top = "import functools, numpy as np\nf = functools.cache(lambda x: [x])"
    pair.model("np.random.default_rng().random() + f(1)[0]", top)
    assert digests(pair.run(backend="inline")) == digests(pair.run(home="other", workers=2))


@pytest.mark.parametrize(
    ("top", "value", "resumed_from"),
    [(*SHARED["IDS"], None), ("import random", "random.random()", None),
     ("import random", "random.Random().random()", 5)],
)  # fmt: skip
def test_a_stop_changes_no_answer(probe, top, value, resumed_from):
    probe.model(value, top, before="self.wakeup(self.epoch + 1)")
    expected = probe.run(home="other", backend="inline").replications[0].digest
    home = Home(probe.folder / "home")
    job = prepare(load_experiment(probe.folder / "probe.yaml"), home).plan.job("base", 0)
    with suppress(Stopped):
        ThreadBackend(home).run(
            "", replace(job, checkpoint_every_epochs=5, stop_at=5), Sink(), threading.Event()
        )
    result = ThreadBackend(home).run("", job, Sink(), threading.Event())
    assert (result.digest, result.resumed_from) == (expected, resumed_from)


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
