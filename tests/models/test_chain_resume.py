"""One digest for a chain: on any workers, after a resume, and without the compiler."""

import os
import random
import subprocess
import sys
import threading

import pytest
from msgspec.structs import replace

from disco_core import TestRun
from disco_core.errors import Stopped
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job
from disco_core.replication.protocol.warm import Resources
from tests.support.cases import Sink
from tests.support.chains import MODEL, read, write_tables
from tests.support.pools import pool, stores
from tests.support.random_chains import extended_chain, plain_chain
from tests.support.services import ROOT

__all__ = ["pool", "stores"]

PARAMS = {"record": True, "bullwhip": True}
BIKES = ROOT / "examples/bikes/scenario"


def random_scenario(folder, seed, **of_the_shop):
    """Every rule, and every source of chance."""
    tables = extended_chain(random.Random(seed), 14, 60)
    for stage in tables["stages"]:
        if stage["lead_time"] == 4 and stage.get("sourcing") != "dual_index":
            stage["lead_time_sd"] = 2
    shop = {"stage": "shop", "lead_time": 2, "demand_mean": 3, "demand_sd": 4, "unmet_demand": "lost"}
    tables["arcs"].append({"supplier": tables["arcs"][0]["customer"], "customer": "shop"})
    return write_tables(folder / str(seed), **tables | {"stages": [*tables["stages"], shop | of_the_shop]})


def digest(path):
    return TestRun(MODEL, path, PARAMS, duration=60).finish().digest


@pytest.mark.parametrize("seed", [None, *range(6)])
def test_a_chain_resumes_twice_on_other_workers(seed, tmp_path, stores, pool):
    path = BIKES if seed is None else random_scenario(tmp_path, seed)
    model, scenario, resources = load_model(MODEL), read(path), Resources(stores)

    def run(workers, stop_at):
        key, placed = publish_partitioning(resources.blobs, model, scenario, workers)
        assert placed.num_partitions == workers
        job = Job(model.ref, publish_scenario(resources.blobs, scenario), key, workers, PARAMS, 0, 0, 60, 0)
        job = replace(job, checkpoint_every_epochs=7.5, stop_at=stop_at)
        return pool.run(job, Sink(), threading.Event())

    for workers, stop_at in ((3, 22.5), (1, 30)):
        with pytest.raises(Stopped):
            run(workers, stop_at)
    result = run(3, None)
    assert result.resumed_from == 30
    assert result.digest == digest(path)


def test_the_kernels_give_the_same_digests_uncompiled(tmp_path):
    write_tables(plain := tmp_path / "plain", **plain_chain(random.Random(0), 8))
    paths = [plain, *(random_scenario(tmp_path, seed, base_stock_level=15) for seed in range(3))]
    script = f"import sys; from {__name__} import digest; print(*map(digest, sys.argv[1:]))"
    uncompiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    found = subprocess.check_output(
        [sys.executable, "-c", script, *paths], env=uncompiled, cwd=ROOT, text=True
    )
    assert found.split() == list(map(digest, paths))
