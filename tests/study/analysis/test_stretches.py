"""Replications are taken a stretch at a time and kept in columns. None of that shows in the results."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from disco_core import TestRun, simulate
from disco_core.experiment import Listener, load_results, run_experiment
from disco_core.model.loading import load_model
from disco_core.scenario.reading import read_scenario
from disco_core.study.analysis.replications import Outcomes, Stretch
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.samples import Pooling
from disco_core.study.home.claims import Standing
from disco_core.study.home.home import Home
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.launch import Choice
from disco_core.study.plan.preflight import prepare
from disco_core.study.report import publish
from tests.study.analysis.test_results import DICE
from tests.support.projects import write_project

FAILED = Standing(ExperimentStatus.FAILED, "model_error", "It broke.")
CANCELED = Standing(ExperimentStatus.CANCELED)
MOST = 300


@pytest.fixture(scope="module")
def dice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dice")
    settings = {"precision": {"draw": "5%"}, "max-replications": MOST, "prune-after": 3}
    path = write_project(folder, nodes=DICE, machines=1, duration=10, variants={"a": {}, "b": {}}, **settings)
    home, model = Home(folder / "home"), load_model(folder / "model")
    scenario = read_scenario(model, folder / "scenario")
    results = [TestRun(model, scenario, duration=10, repno=repno).finish() for repno in range(MOST)]
    return prepare(load_experiment(path), home).plan, home, results


@pytest.mark.parametrize("seed", range(12))
def test_stretches_of_any_length_give_what_single_replications_give(dice, seed):
    plan, home, results = dice
    chance = random.Random(seed)
    outcomes = {"a": chance.sample(results, MOST), "b": chance.sample(results, MOST)}
    for _ in range(seed % 4):
        start, count = chance.randrange(150), chance.choice([1, 2, 5])
        outcomes[chance.choice("ab")][start : start + count] = [chance.choice([FAILED, CANCELED])] * count
    singly, stretched = Analysis(plan, home), Analysis(plan, home)
    while not singly.complete:
        repno = singly.rounds
        for variant, own in outcomes.items():
            singly.add(variant, repno, own[repno], cached=False)
    while not stretched.complete:
        start = stretched.rounds
        stop = min(start + chance.randint(1, 100), MOST)
        whole = {name: Stretch(range(MOST), own, [False] * MOST) for name, own in outcomes.items()}
        stretched.add_rounds({name: stretch.part(start, stop) for name, stretch in whole.items()})

    assert stretched.to_json() == singly.to_json()
    assert stretched.pruned == singly.pruned
    pd.testing.assert_frame_equal(stretched.over_time(), singly.over_time(), check_exact=True)
    for each in stretched.finished():
        result = outcomes[each.variant][each.repno]
        assert (each.digest, each.events, list(each.timings)) == (
            result.digest,
            result.events,
            result.timings,
        )
        assert each.metrics == {name: m.value for name, m in result.metrics.items() if name != "undefined"}


def test_curves_do_not_depend_on_when_they_are_summed(dice, monkeypatch):
    plan, home, results = dice

    def analysed():
        analysis = Analysis(plan, home)
        for repno, result in enumerate(results[:90]):
            analysis.add("a", repno, result, cached=False)
        return analysis

    late = analysed()
    means = {metric: late.curve_log.means("a", metric, kind) for metric, kind in late.kinds.items()}
    monkeypatch.setattr("disco_core.study.analysis.curve_log._MOST_WAITING", 6)
    early = analysed()
    for metric, kind in early.kinds.items():
        for found in (means[metric], early.curve_log.means("a", metric, kind)):
            assert found == pytest.approx(late.band("a", metric).mean, nan_ok=True)
    pd.testing.assert_frame_equal(early.over_time(), late.over_time(), check_exact=True)


def test_a_result_with_other_keys_fails_wherever_it_lies_in_a_stretch(dice):
    plan, home, results = dice
    odd = [*results[:7], replace(results[7], forms={"extra": "a number"}), *results[8:10]]
    analysis = Analysis(plan, home)
    analysis.add_stretches({name: Stretch(range(10), odd, [False] * 10) for name in plan.jobs})
    assert [(each.variant, each.repno) for each in analysis.replications if each.error] == [
        ("a", 7),
        ("b", 7),
    ]


def draw(rng, shift=0):
    return {"x": rng.normal() + shift}


def test_no_record_is_made_that_nobody_asks_for(tmp_path, monkeypatch):
    def run():
        return simulate(draw, replications=600, home=tmp_path, backend="inline")

    made, record = [], Outcomes.record
    monkeypatch.setattr(Outcomes, "record", lambda outcomes, row: made.append(row) or record(outcomes, row))
    computed, cached, loaded = run(), run(), load_results("draw", tmp_path)
    assert len(computed.replications) == len(loaded.finished()) == 600
    assert computed.summary().equals(cached.summary()) and computed.summary().equals(loaded.summary())
    assert len(made) < 10
    assert {each.cached for each in computed.replications} == {False}
    assert {each.cached for each in cached.replications} == {True}


def test_a_listener_hears_of_each_and_the_replications_are_that_list(tmp_path):
    class Heard(Listener):
        def __init__(self):
            self.repids, self.records = [], []

        def started(self, repid):
            self.repids.append(repid)

        def committed(self, replication):
            self.records.append(replication)

    heard = Heard()
    results = simulate(
        draw, replications=300, sweep={"shift": [0, 1]}, home=tmp_path, backend="thread", listener=heard
    )
    schedule = [f"draw.shift={shift}.{repno:04d}" for repno in range(300) for shift in (0, 1)]
    assert [each.repid for each in heard.records] == schedule
    assert sorted(heard.repids) == sorted(schedule)
    listed, records = results.replications, heard.records
    assert listed == records and listed != records[1:] and listed[-1] == records[-1]
    assert listed[5:400:7] == records[5:400:7] and list(reversed(listed)) == records[::-1]
    assert listed + records[:1] == [*records, records[0]] and records[77] in listed
    assert results.by_replication()["x"].tolist() == [each.metrics["x"] for each in records]
    assert pickle.loads(pickle.dumps(listed)) == records
    with pytest.raises(IndexError):
        listed[600]


ROWS = """
from disco_core import Node


class Machine(Node):
    def on_events(self, simproc, events):
        draw = self.stream("draws").random()
        if draw < 0.3:
            self.dlogger.record("rows", amount=1)
        elif draw < 0.8:
            self.dlogger.record("rows", amount=draw, note="some")
"""


def test_replications_share_files_whatever_their_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "_ROWS_IN_FILE", 10)
    path = write_project(tmp_path, nodes=ROWS, machines=1, duration=1)
    for replications in (25, 40, 7):
        results = run_experiment(path, home=tmp_path / "home", backend="inline", replications=replications)
        rows, folder = results.table("rows"), results.latest_folder / "rows"
        pd.testing.assert_frame_equal(pd.read_parquet(folder), rows, check_like=True)
        assert len(list(folder.iterdir())) == np.ceil(len(rows) / 10)


@pytest.mark.parametrize("seed", range(5))
def test_a_launchs_choice_agrees_with_a_dict(seed):
    chance, choice, expected = random.Random(seed), Choice(), {}
    for _ in range(30):
        start, key = chance.randrange(100), chance.choice(["a", "b", "c", ""])
        repnos = range(start, start + chance.randrange(1, 20))
        choice.assign(repnos, key)
        expected |= dict.fromkeys(repnos, key)
    stored = Choice(choice.runs())
    assert [stored[repno] for repno in range(130)] == [expected.get(repno, "") for repno in range(130)]
    found = {repno: key for repnos, key in stored.stretches(range(10, 200)) for repno in repnos}
    assert found == {repno: key for repno, key in expected.items() if key and repno >= 10}


def waits(rng, pace=1):
    if not pace:
        return {"wait": [1.5] * 30, "rare": 0}
    return {"wait": rng.exponential(1 / pace, rng.integers(0, 40)), "rare": rng.random() < 0.1 / pace}


def test_a_variants_figures_do_not_depend_on_those_that_are_worked_out_beside_it(tmp_path, monkeypatch):
    options = {"replications": 12, "percentiles": {"wait": [50, 90]}, "home": tmp_path, "backend": "inline"}
    together = simulate(waits, sweep={"pace": [1, 2, 0, 3, 4]}, **options)
    expected = together.estimates, together.comparisons
    assert [each.exact for each in together.estimates if each.metric == "wait"] == [0, 0, 1, 0, 0]
    monkeypatch.setattr(Pooling, "columns_at_once", lambda pooling, rows: 1)
    alone = load_results("waits", tmp_path)
    assert (alone.estimates, alone.comparisons) == expected
    [back] = alone.compare("pace=3", "pace=1", ["wait"])
    [forth] = alone.compare("pace=1", "pace=3", ["wait"])
    assert (back.difference, back.low) == pytest.approx((-forth.difference, -forth.high))
