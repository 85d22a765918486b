"""What a search keeps and reuses, how it is stopped, and what it leaves alone."""

import os
import struct
import threading
import time
import zlib

import msgspec
import pytest

from disco_core.backends.local import InlineBackend
from disco_core.errors import WorkerLost
from disco_core.experiment.dispatch import dispatcher
from disco_core.experiment.dispatch.control import send_request
from disco_core.experiment.optimization.listener import SearchListener
from disco_core.experiment.optimization.running import Interrupted, run_search
from disco_core.replication.protocol import turns
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_pipeline.cli import main

GOAL = "optimize: {minimize: y, vary: {a: {min: 0, max: 4}}, budget: 60}"


class Machine(InlineBackend):
    """It loses the workers of the candidate `a=unlucky`."""

    takes_batches = False

    def __init__(self, home, unlucky=None):
        super().__init__(home)
        self.unlucky, self.ran = unlucky, []

    def run(self, repid, job, sink, stop):
        self.ran.append(job.params.get("a"))
        if self.unlucky is not None and job.params.get("a") == self.unlucky:
            raise WorkerLost("The machine ran short of memory.")
        return super().run(repid, job, sink, stop)


@pytest.fixture
def study(tmp_path):
    """Writes a model whose best `a` is `aim`, and returns a function that searches it."""

    def write(aim="3", keys=""):
        code = f"import subprocess\ndef f(rng, a=0):\n    return {{'y': (a - {aim}) ** 2 + rng.random()}}\n"
        (tmp_path / "m.py").write_text(code)
        (tmp_path / "e.yaml").write_text(f"model: m.py:f\nretries: 0\n{keys}\n{GOAL}")

        def search(unlucky=None, **options):
            machine = Machine(Home(tmp_path / "home"), unlucky)
            found = run_search(
                load_experiment(tmp_path / "e.yaml"), Home(tmp_path / "home"), machine, **options
            )
            return found, machine.ran

        return search

    return write


class After(SearchListener):
    def __init__(self, replications, action):
        self.replications, self.action = replications, action

    def progress(self, share, replications):
        if replications == self.replications:
            self.action()


def interrupt():
    raise KeyboardInterrupt


def test_a_lost_worker_counts_against_a_candidate_only_in_that_search(study):
    search = study()
    found, ran = search(unlucky=3)
    assert found.best["a"] in (2, 4)
    assert ran.count(3) == 1
    assert search()[0].best == {"a": 3}


def test_a_candidate_that_failed_for_want_of_a_file_is_tried_again(study, tmp_path):
    search = study(aim=f"(3 if a != 3 else int(open({str(tmp_path / 'aim')!r}).read()))")
    assert search()[0].best != {"a": 3}
    (tmp_path / "aim").write_text("3")
    assert search()[0].best == {"a": 3}


def test_what_cannot_be_followed_serves_only_until_the_search_has_finished(study, tmp_path):
    (tmp_path / "aim").write_text("3")
    search = study(aim=f"int(subprocess.check_output(['cat', {str(tmp_path / 'aim')!r}]))")
    with pytest.raises(Interrupted):
        search(listener=After(35, interrupt))
    found, ran = search()
    assert (found.best, len(ran)) == ({"a": 3}, found.replications - 35)
    (tmp_path / "aim").write_text("1")
    assert search()[0].best == {"a": 1}


def test_a_journal_in_the_first_format_is_computed_again(study, tmp_path):
    search = study()
    first, _ = search()
    journal = first.report.with_name(".journal")
    subject = journal.read_bytes().partition(b"\n")[0].split()[-1]
    entry = msgspec.msgpack.encode(("candidate 1", [0.1, {"y": ["tally", 1.0, "keys 0", b"", []]}]))
    frame = struct.pack("<II", len(entry), zlib.crc32(entry))
    journal.write_bytes(b"disco search 1 " + subject + b"\n" + frame + entry)
    again, ran = search()
    assert (again.best, again.objective, len(ran)) == (first.best, first.objective, first.replications)


def test_a_running_search_shows_survives_a_clean_and_can_be_cancelled(study, tmp_path, capsys):
    search, home = study(), ["--home", str(tmp_path / "home")]

    def meddle():
        main(["status", *home])
        main(["clean", *home])
        main(["clean", "e", *home])
        assert main(["cancel", "e", *home]) == 0
        time.sleep(2 * dispatcher.TICK_S)

    stopped, _ = search(listener=After(35, meddle))
    assert "ACTIVE" in capsys.readouterr().out
    assert (stopped.verdict, stopped.checks) == ("undecided", 0)
    found, ran = search()
    assert found.feasible
    assert len(ran) <= found.replications - 35


def test_a_paused_search_waits_until_it_is_resumed(study, tmp_path):
    home, resumed = Home(tmp_path / "home"), threading.Event()

    def resume():
        resumed.set()
        send_request(home, "e", "resume")

    def pause():
        send_request(home, "e", "pause")
        time.sleep(2 * dispatcher.TICK_S)
        threading.Timer(1, resume).start()

    found, _ = study()(listener=After(1, pause))
    assert resumed.is_set()
    assert found.best == {"a": 3}


@pytest.mark.parametrize("backend", ["inline", "thread", "process"])
def test_a_candidate_that_hangs_is_given_up_at_the_time_limit(search, monkeypatch, tmp_path, backend):
    monkeypatch.setattr(dispatcher, "GRACE_S", 0.2)
    monkeypatch.setattr(turns, "_HANGS_AFTER_S", 0.3)
    gate = str(tmp_path / "gate")

    def stuck(x=3):
        while x == 1 and not os.path.exists(gate):
            time.sleep(0.5)
        return {"y": x}

    options = {"minimize": "y", "vary": {"x": [1, 2, 3]}, "budget": 30, "jobs": 1 + (backend == "thread")}
    limit = {"process": "5s"}.get(backend, "1s")  # A process has to start, and has to be started again.
    try:
        found = search(stuck, backend=backend, time_limit=limit, **options)
    finally:
        (tmp_path / "gate").touch()
    assert (found.best, found.feasible) == ({"x": 2}, True)
    assert any("1 of the 3 candidates" in each and "time limit" in each for each in found.warnings)


def stock(rng, tables):
    return {"cost": abs(tables["shops"]["stock"][0] - 12) + rng.random()}


def test_tables_are_replaced_only_if_a_search_wrote_them_and_nobody_needs_them(search, tmp_path):
    def upto(most, scenario):
        return search(stock, scenario, minimize="cost", vary={"shops.a.stock": [most - 1, most]}, budget=20)

    def stock_in(folder):
        return (folder / "shops.csv").read_text().strip().rpartition(",")[2].strip('"')

    tables = {"shops": {"shop": ["a"], "stock": [1]}}
    latest = tmp_path / "home/experiments/stock/optimum"
    first, second = latest / "scenario", latest / "scenario-2"
    held = upto(3, tables)
    upto(5, tables)
    assert (stock_in(held.scenario), stock_in(first), second.exists()) == ("3", "5", False)

    upto(7, first)
    assert (stock_in(first), stock_in(second)) == ("5", "7")

    (first / "notes.txt").write_text("mine")
    upto(9, tables)
    assert (stock_in(first), stock_in(second)) == ("5", "9")
    assert (first / "notes.txt").read_text() == "mine"
