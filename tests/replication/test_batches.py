"""A replication gives the same result in any batch, and none is lost or doubled."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

from disco_core import ModelError
from disco_core.backends.local import InlineBackend
from disco_core.experiment import load_results, run_experiment
from disco_core.study.home.home import Home
from tests.python.conftest import cell, shared_home, simulate
from tests.support.projects import write_project
from tests.support.services import wait_until

__all__ = ["cell", "shared_home", "simulate"]

TOP = "import math, random, itertools, numpy as np, pandas as pd\nSEEN, IDS = [], itertools.count()\n"
RETURNS = {
    "numbers": "{'b': rng.random(), 'a': repno, 'c': rng.random() < 0.5, 'zero': -0.0, 'seed': seed}",
    "global generators": "{'x': random.gauss(0, 1) + np.random.normal() + np.random.default_rng().random()}",
    "a number that may be missing": "{'x': math.nan if repno % 3 else 1.0, 'y': None if repno % 2 else 2}",
    "state": "{'x': SEEN.append(1) or len(SEEN) + next(IDS) + rng.random()}",
    "observations and rows": "{'x': rng.random(3), 't': pd.DataFrame({'v': rng.random(2)})}",
}


class Unbatched(InlineBackend):
    takes_batches = False


def packs(results):
    return {each.key.partition("#")[0] for each in results.replications}


def outcome(results):
    found = [(each.fingerprint, each.digest, each.metrics) for each in results.replications]
    return found, results.estimates, results.by_vertex().to_csv()


@pytest.mark.parametrize("returned", RETURNS)
def test_a_function_gives_in_a_batch_what_it_gives_alone(simulate, cell, tmp_path, returned):
    model = cell(f"{TOP}def f(rng, repno, seed): return {RETURNS[returned]}").f
    alone = simulate(model, replications=40, home=tmp_path, backend=Unbatched(Home(tmp_path)))
    together = simulate(model, replications=40, jobs=1)
    assert outcome(together) == outcome(alone) and len(packs(alone)) == 40
    assert len(packs(together)) < 40 or returned == "state"
    if "rows" in returned:
        assert together.table("t").equals(alone.table("t"))


def test_nodes_give_in_a_batch_what_they_give_alone_and_on_two_workers(tmp_path):
    path = write_project(tmp_path, replications=40, duration=20)
    alone = run_experiment(path, home=tmp_path / "a", backend=Unbatched(Home(tmp_path / "a")), workers=2)
    together = run_experiment(path, home=tmp_path / "b", backend="inline")
    assert outcome(together) == outcome(alone) and len(packs(together)) < 40


def test_a_failure_in_a_batch_is_that_replications_alone(simulate, cell, tmp_path):
    model = cell("def f(rng, repno): return {'x': rng.random() / (repno != 70)}").f
    with pytest.raises(ModelError, match=r"f\.base\.0070 failed: ZeroDivisionError"):
        simulate(model, replications=200, home=tmp_path, backend="inline")
    failed = [each.repno for each in load_results("f", tmp_path).replications if not each.digest]
    assert failed == [70]


def test_a_node_that_fails_in_a_batch_has_the_error_that_it_has_alone(tmp_path):
    nodes = "from disco_core import Node\nclass Machine(Node):\n"
    nodes += "    def on_events(self, *_): self.dlogger.count('x', 1 / (self.rng.random() > 0.1))\n"
    path = write_project(tmp_path, nodes=nodes, machines=1, replications=60, prune_after=60)
    alone = run_experiment(path, home=tmp_path / "a", backend=Unbatched(Home(tmp_path / "a")))
    errors = [each.error for each in run_experiment(path, home=tmp_path / "b", backend="inline").replications]
    assert errors == [each.error for each in alone.replications] and any(errors)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 9))])
def test_kills_at_random_moments_lose_and_double_no_replication(tmp_path, seed):
    count, chance = 1500, random.Random(seed)
    source = "import time\ndef f(repno):\n    time.sleep(0.002)\n    return {'n': repno}\n"
    (tmp_path / "m.py").write_text(source)
    (tmp_path / "e.yaml").write_text(f"model: m.py:f\nreplications: {count}\n")
    line = [sys.executable, "-m", "disco_pipeline.cli", "run", "e.yaml", "--json", "--jobs", "2"]

    def stored():
        return len(list(tmp_path.glob(".disco/store/results/*/*/[!.]*")))

    for victim in chance.sample(["command", "worker", "command"], 3):
        before = stored()
        with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.DEVNULL) as command:
            wait_until(lambda: stored() > before or command.poll() is not None)  # noqa: B023
            time.sleep(chance.random() * 0.3)
            if victim == "worker" and command.poll() is None:
                for worker in psutil.Process(command.pid).children()[:1]:
                    os.kill(worker.pid, signal.SIGKILL)
                time.sleep(0.3)
            command.kill()
    found = json.loads(subprocess.run(line, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert [each["metrics"]["n"] for each in found["replications"]] == list(range(count))
    assert found["summary"][0]["n"] == count and any(each["cached"] for each in found["replications"])
