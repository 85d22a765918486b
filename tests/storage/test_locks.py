"""Locks hold where `flock` is real, and where it is an `fcntl` lock of the whole process, as on NFS."""

import errno
import fcntl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from disco_core.errors import StorageError
from disco_core.experiment import Listener, run_experiment
from disco_core.experiment.cleaning import clean
from disco_core.experiment.dispatch.control import live_runs, read_request, send_request
from disco_core.storage.locks import is_locked, locked, try_lock
from disco_core.study.home.claims import Claim, claim_path, standing_of
from disco_core.study.home.home import Home
from tests.support.projects import write_project

PROBE = """
import fcntl, sys
try:
    getattr(fcntl, sys.argv[1])(open(sys.argv[2], "r+"), fcntl.LOCK_EX | fcntl.LOCK_NB)
except OSError:
    sys.exit(1)
"""


@pytest.fixture(params=["flock", "lockf"])
def keeps_others_out(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", getattr(fcntl, request.param))
    return lambda path: (
        subprocess.run([sys.executable, "-S", "-c", PROBE, request.param, path]).returncode == 1
    )


def test_looking_at_a_claim_neither_misses_nor_drops_it(tmp_path, keeps_others_out):
    home = Home(tmp_path)
    claim = Claim.take(home, "a")
    assert Claim.take(home, "a") is None
    assert standing_of(home, "a").status == "ACTIVE"
    assert keeps_others_out(claim_path(home, "a"))
    claim.release(None)
    assert standing_of(home, "a").status == "CREATED"


def test_a_shared_lock_lasts_until_its_last_holder_leaves(tmp_path, keeps_others_out):
    path = tmp_path / "lock"
    with locked(path, shared=True):
        with locked(path, shared=True):
            assert not is_locked(path)
        assert try_lock(path) is None
        assert keeps_others_out(path)
    assert not keeps_others_out(path)


def test_threads_take_turns(tmp_path, keeps_others_out):
    inside = threading.Lock()

    def is_alone(_):
        with locked(tmp_path / "lock"):
            if alone := inside.acquire(blocking=False):
                threading.Event().wait(0.002)
                inside.release()
            return alone

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(is_alone, range(20)))


def test_a_run_stays_announced_while_it_reads_requests(tmp_path, keeps_others_out):
    home, seen = Home(tmp_path / "home"), []

    class Meddler(Listener):
        def committed(self, replication):
            send_request(home, "line", "resume")
            seen.extend((read_request(run), keeps_others_out(run)) for run in live_runs(home, "line"))

    path = write_project(tmp_path, replications=1, variants={"a": {}, "twin": {}})
    results = run_experiment(path, home=home, backend="thread", jobs=2, listener=Meddler())
    assert seen == [("resume", True)] * 2
    assert [each.cached for each in results.replications] == [False, True]
    assert clean(home, ["line"]) == 1


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(StorageError, match=f"Cannot lock {tmp_path}/lock: No locks available"):
        try_lock(tmp_path / "lock")
