"""Any function is a model."""

import json
import math
import random
import threading

import numpy as np
import pandas as pd
import pytest

import disco_core
from disco_core import InputError, ModelError
from disco_core.experiment import run_experiment
from disco_pipeline.cli import main

BANK = """
import random

import simpy

waits = []


def customer(env, desk):
    arrived = env.now
    with desk.request() as turn:
        yield turn
        if arrived > 100:
            waits.append(env.now - arrived)
        yield env.timeout(random.expovariate(1))


def door(env, desk):
    while True:
        yield env.timeout(random.expovariate(2.4))
        env.process(customer(env, desk))


def bank(clerks=3):
    env = simpy.Environment()
    env.process(door(env, simpy.Resource(env, clerks)))
    env.run(until=1000)
    return {"wait": waits}
"""


def erlang_wait(servers, load):
    queued = load**servers / math.factorial(servers) / (1 - load / servers)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers))) / (servers - load)


def digests(results):
    return [each.digest for each in results.replications]


def values(results, metric="x"):
    return [each.metrics[metric] for each in results.replications]


def test_a_simpy_model_covers_erlang_c_with_one_digest_from_every_launcher(simulate, cell, tmp_path, capfd):
    options = {"replications": 16, "sweep": {"clerks": [3, 4]}}
    results = simulate(bank := cell(BANK).bank, jobs=2, **options)
    assert results.estimates[0].metric == "wait"
    waits = [estimate for estimate in results.estimates if estimate.metric == "wait"]
    for estimate, clerks in zip(waits, (3, 4), strict=True):
        assert abs(estimate.mean - erlang_wait(clerks, 2.4)) < estimate.half_width < 0.3 * estimate.mean
    assert results.warnings == []

    options["replications"], expected = 2, digests(results)[:4]
    assert digests(simulate(bank, jobs=1, force=True, **options)) == expected
    assert digests(simulate(bank, backend="thread", force=True, **options)) == expected
    assert digests(simulate(bank, backend="dask", home=tmp_path / "dask", **options)) == expected
    (tmp_path / "bank.py").write_text(BANK)
    (tmp_path / "bank.yaml").write_text(json.dumps({"model": "bank.py:bank", **options}))
    assert main(["materialize", str(tmp_path / "bank.yaml"), "--home", str(tmp_path / "home"), "--json"]) == 0
    assert [each["digest"] for each in json.loads(capfd.readouterr().out)["replications"]] == expected


def test_numbers_sequences_and_frames_become_metrics_and_tables(simulate):
    def model(repno):
        rows = pd.DataFrame({"who": ["a", None], "when": pd.to_datetime(["2020-01-01", None]), "n": [1, 2]})
        return {"x": repno, "ok": np.True_, "wait": range(101), "none": [], "odd": None, "rows": rows}

    results = simulate(model, percentiles={"wait": [90]}, expect={"x": {"max": 0.4}})
    assert results.replications[1].metrics == {
        "x": 1,
        "ok": 1,
        "wait": 50,
        "wait.p90": pytest.approx(90, rel=0.01),
    }
    assert results.table("rows")[["repno", "who", "when", "n"]].fillna("").to_numpy().tolist()[2:] == [
        [1, "a", "2020-01-01", 1],
        [1, "", "", 2],
    ]
    assert [each.met for each in results.expectations] == [False]
    page = results.report.read_text()
    assert "Over time" not in page and "duration" not in page.partition("</header>")[0].partition("<body>")[2]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (3.0, "must return a dict"),
        ({"x": "high"}, 'returned "x", but it is text'),
        ({"x": {"a": "high"}}, 'returned "x", but under "a", it is text'),
        ({"x": {object(): 1}}, "which has no name"),
        (pd.DataFrame({"x": [1, 2]}), "a table of 2 rows"),
        (pd.Series([1, 2], ["x", "x"]), "the key 'x' twice"),
        ({"x": [1, "2"]}, 'returned "x", but it holds text'),
        ({"x": [[1], [2, 3]]}, 'returned "x", but it holds a list'),
        ({"x": np.ones((2, 2))}, 'returned "x", but it holds a ndarray'),
        ({"x": math.inf}, 'returned "x", but it is or holds an infinity'),
        ({"x": pd.DataFrame({"epoch": [1]})}, 'returned "x", but disco adds the column "epoch"'),
        ({1: 1}, "returned the key 1"),
    ],
)
def test_what_is_no_metric_is_refused_by_its_key(simulate, returned, message):
    with pytest.raises(ModelError, match=message):
        simulate(lambda: returned, backend="inline")


@pytest.mark.parametrize("later", [{"x": 1}, {"x": 1, "late": [1]}])
def test_keys_that_differ_between_replications_are_named(simulate, later):
    with pytest.raises(ModelError, match=r'for "late", but a number in lambda\.base\.0000'):
        simulate(lambda repno: later if repno else {"x": 1, "late": 1})


def test_every_source_of_chance_differs_by_replication_and_is_shared_by_variants(simulate, cell):
    text = """
import numpy as np
from numpy.random import exponential
from random import gauss, random
from scipy import stats
normal = stats.norm(0, 1)
def model(rng, seed, k):
    draws = [random(), gauss(0, 1), exponential(), np.random.rand(), normal.rvs(), rng.random(), seed]
    return {str(number): draw for number, draw in enumerate(draws)}
"""
    model, state = cell(text).model, random.getstate()
    first, same, second, _ = simulate(model, sweep={"k": np.arange(2)}, backend="inline").replications
    assert first.metrics == same.metrics
    assert all(first.metrics[name] != second.metrics[name] for name in first.metrics)
    assert random.getstate() == state


def test_a_file_that_a_function_reads_counts(simulate, cell, tmp_path):
    model = cell("def model(path): return {'x': float(open(path).read())}").model
    for price, is_cached in ((5, False), (5, True), (7, False)):
        (tmp_path / "price").write_text(str(price))
        [replication] = simulate(model, params={"path": tmp_path / "price"}, replications=1).replications
        assert (replication.metrics["x"], replication.cached) == (price, is_cached)


def test_tables_and_their_cells_reach_the_function(simulate, tmp_path):
    def model(tables, duration, warmup):
        tables["Desks"]["Clerks"] *= 10  # Not seen by the next replication.
        return {"x": tables["Desks"].iloc[:, 1].sum() + duration + warmup}

    frame = pd.DataFrame({"name": ["a", "b"], "Clerks": [1, 2]})
    frame.to_csv(tmp_path / "Desks.csv", index=False)
    for scenario in ({"Desks": frame}, {"Desks": frame.set_index("name")}, tmp_path):
        variants = {"now": {}, "more": {"desks.b.clerks": 5}}
        assert values(simulate(model, scenario, duration=2, warmup=1, variants=variants)) == [33, 63, 33, 63]


def test_mistakes_in_the_call_are_said_at_once(simulate):
    with pytest.raises(InputError, match=r'no param "clerk"\. Did you mean "clerks"'):
        simulate(lambda clerks=1: {}, params={"clerk": 2})
    with pytest.raises(InputError, match="takes a duration"):
        simulate(lambda duration: {})
    with pytest.raises(InputError, match="replications is"):
        simulate(dict, replications=0)
    with pytest.raises(TypeError, match='Did you mean "replications"'):
        simulate(dict, replication=3)
    assert 'no argument "duration"' in simulate(lambda rng: {"x": rng.random()}, duration=5).warnings[0]


def test_an_error_is_raised_with_the_users_own_lines(simulate, cell):
    model = cell("def share(n):\n    return 1 / n\n\ndef model():\n    return {'x': share(0)}\n").model
    with pytest.raises(ModelError) as raised:
        simulate(model)
    text = str(raised.value)
    assert "ZeroDivisionError" in text and "line 2, in share\n    return 1 / n" in text
    assert "disco_core" not in text and "finalize" not in text


def test_a_time_limit_ends_a_call_that_hangs(simulate):
    results = simulate(lambda: threading.Event().wait(), time_limit="300ms", replications=1)
    assert results.replications[0].failure == "time_limit"


def test_precision_adds_replications(simulate):
    results = simulate(lambda rng: {"x": rng.normal(10, 1)}, precision={"x": "3%"}, replications=None)
    assert results.precise and 20 < results.rounds < 100


def test_what_cannot_be_copied_runs_here_and_is_never_cached(shared_home):
    lock, price = threading.Lock(), [5]

    def model():
        with lock:
            return {"x": price[0]}

    for price[0] in (5, 7):
        with pytest.warns(UserWarning) as warned:
            assert values(disco_core.simulate(model, home=shared_home)) == price
        assert 'it uses "lock"' in str(warned[0].message)
    with pytest.raises(InputError, match='it uses "lock"'):
        disco_core.simulate(model, home=shared_home, backend="process")


def test_a_function_in_a_file_follows_its_helper_and_its_side_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shop = "import rates\nFEE = float(open('fee').read())\ndef shop():\n import late\n"
    (tmp_path / "shop.py").write_text(f"{shop} return {{'x': rates.rate() + FEE + late.X}}")
    (tmp_path / "shop.yaml").write_text("model: shop.py:shop")
    for rate, fee, late, is_cached in (
        (1, 10, 100, 0),
        (1, 10, 100, 1),
        (2, 10, 100, 0),
        (2, 20, 100, 0),
        (2, 20, 200, 0),
    ):
        (tmp_path / "rates.py").write_text(f"def rate(): return {rate}")
        (tmp_path / "late.py").write_text(f"X = {late}")
        (tmp_path / "fee").write_text(str(fee))
        monkeypatch.setattr("sys.path", [*__import__("sys").path])
        [replication] = run_experiment("shop.yaml", backend="inline").replications
        assert (replication.metrics["x"], replication.cached) == (rate + fee + late, is_cached)


def test_a_file_beside_a_function_that_has_a_name_of_pythons_is_refused(simulate, tmp_path):
    (tmp_path / "shop.py").write_text("import statistics\ndef shop(): return {'x': statistics.mean([1])}")
    (tmp_path / "statistics.py").write_text("def mean(values): return 3")
    with pytest.raises(InputError, match='Python has a module "statistics" of its own'):
        simulate(f"{tmp_path}/shop.py:shop")
