"""Needs, capacities, rates and placement on this machine. Each backend's own suite holds it to them too."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from disco_core.backends.quotas import Limiter, Quotas, Rate
from disco_core.errors import InputError, Stopped
from disco_core.experiment import run_experiment
from disco_core.experiment.backend_names import open_backend
from disco_core.replication.pool.turns import Turns
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from tests.support.projects import write_project
from tests.support.worker_contract import digests, licensed_project, local_run, logged


def in_threads(path, **options):
    return run_experiment(path, home=path.parent / "home", backend="thread", **options)


def test_needs_are_read_as_people_write_them(tmp_path):
    path = write_project(tmp_path, resources={"Memory": "1.5 GiB", "GPU": 0.5, "my-solver": "2", "idle": 0})
    assert load_experiment(path).resources == {"memory": 1.5 * 2**30, "gpus": 0.5, "my_solver": 2}


@pytest.mark.parametrize(
    ("resources", "message"),
    [
        ({"memory": 8}, "size with its unit"),
        ({"licence": -1}, "its licence must be a number"),
        ({"licence": True}, "its licence must be a number"),
        ({"gpus": 1.5}, "whole number"),
        ({"gpu": 1, "gpus": 1}, "twice"),
        ({"a b": 1}, "cannot name a resource"),
        (["licence"], "an amount for each name"),
    ],
)
def test_a_faulty_need_names_the_file_and_the_cause(tmp_path, resources, message):
    with pytest.raises(InputError, match=rf"line\.yaml.*resources.*{message}"):
        load_experiment(write_project(tmp_path, resources=resources))


@pytest.mark.parametrize(
    ("text", "rate"),
    [("60/min", (60, 60)), ("5 / 10s", (5, 10)), ("9/2 hours", (9, 7200))]
    + [(text, None) for text in ("60", "1/0s", "1/ms", "x/s", "1/.s")],
)
def test_a_rate_is_an_amount_for_a_time(monkeypatch, text, rate):
    monkeypatch.setenv("DISCO_RATE__API", text)
    if rate:
        assert Quotas.load().rates == {"api": rate}
    else:
        with pytest.raises(InputError, match="DISCO_RATE__API: it must be"):
            Quotas.load()


@pytest.mark.parametrize(
    ("variable", "value", "keys", "message"),
    [
        ("CAPACITY__LICENCE", "1", {"resources": {"licence": 2}}, "CAPACITY__LICENCE allows only licence: 1"),
        ("CAPACITY__LICENSE", "1", {"resources": {"licence": 1}}, 'Did you mean "license"'),
        ("RATE__API", "5/s", {"resources": {"api": 6}}, "RATE__API allows only api: 5"),
        ("RATE__API", "", {"resources": {"memory": "1PB"}}, "this machine has only memory"),
        ("RATE__API", "", {"on_demand": True}, "this backend starts none"),
    ],
)
def test_what_could_never_start_is_refused(tmp_path, monkeypatch, variable, value, keys, message):
    monkeypatch.setenv(f"DISCO_{variable}", value)
    with pytest.raises(InputError, match=message):
        in_threads(write_project(tmp_path, **keys))


def test_stored_results_need_no_share(tmp_path):
    expected = digests(in_threads(write_project(tmp_path)))
    assert digests(in_threads(write_project(tmp_path, resources={"licence": 1}))) == expected


def test_memory_is_a_capacity_of_this_machine(tmp_path, monkeypatch):
    monkeypatch.setattr("disco_core.backends.admission.usable_memory", lambda: 20 * 10**9)
    digests(in_threads(licensed_project(tmp_path, replications=6, resources={"memory": "8GB"}), jobs=6))
    assert max(list(logged(tmp_path))[1]) <= 2


def test_a_rate_holds_from_one_run_to_the_next_and_waiting_is_no_part_of_the_time_limit(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("DISCO_RATE__STARTS", "1/4s")
    with open_backend("thread", home := Home(tmp_path / "home")) as backend:
        for count, limit in ((1, "1h"), (2, "3s")):
            path = licensed_project(tmp_path, replications=count, time_limit=limit)
            digests(run_experiment(path, home=home, backend=backend))
    (first, second), _, _ = logged(tmp_path)
    assert second - first >= 4


def test_a_capacity_is_used_in_full_and_a_stop_ends_the_wait():
    limiter, quotas, stop = Limiter(), Quotas({"gpus": 0.3}, {}), threading.Event()

    def share():
        return limiter.share({"gpus": 0.1}, quotas, stop)

    with share(), share(), share():
        threading.Timer(0.1, stop.set).start()
        with pytest.raises(Stopped), share():
            pass


def test_a_start_that_is_queued_elsewhere_counts_from_when_it_happens():
    limiter, quotas = Limiter(), Quotas({}, {"starts": Rate(1, 0.1)})

    def share():
        return limiter.share({"starts": 1}, quotas, threading.Event())

    def admitted_at():
        with share():
            return time.monotonic()

    with ThreadPoolExecutor(1) as threads, share() as started:
        second = threads.submit(admitted_at)
        time.sleep(0.4)
        began = time.monotonic()
        started()
        assert second.result(30) >= began + 0.1  # And while the first still runs.


@pytest.mark.parametrize(
    ("placement", "expected"),
    [("warm", "aaaa"), ("round-robin", "cabc"), ("least-total", "cbca"), ("least-active", "bbbb")],
)
def test_each_placement_picks_by_its_rule(placement, expected):
    turns, picks = Turns(placement), ""
    for earlier in "aab":
        turns.record(earlier)
    for _ in expected:
        picks += turns.ranked("abc", {"a": 2, "b": 0, "c": 1}.get)[0]
        turns.record(picks[-1])
    assert picks == expected


def test_random_placement_reaches_every_worker():
    assert {Turns("random").ranked("abc")[0] for _ in range(200)} == set("abc")


def test_round_robin_takes_the_warm_processes_in_turn_and_changes_no_digest(tmp_path, monkeypatch):
    monkeypatch.setenv("DISCO_WORKER__PLACEMENT", "round-robin")
    with open_backend("process", home := Home(tmp_path / "home")) as backend:
        run_experiment(licensed_project(tmp_path), home=home, backend=backend, jobs=2)
        path = licensed_project(tmp_path, replications=6)
        found = digests(run_experiment(path, home=home, backend=backend, jobs=1, force=True))
    assert list(Counter(list(logged(tmp_path))[2]).values()) == [4, 4]
    assert found == digests(local_run(path))
