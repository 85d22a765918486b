import threading

import pytest
from msgspec.structs import replace

from disco_core import TestRun
from disco_core.errors import Stopped
from disco_core.model.loading import load_model
from disco_core.protocol.in_process import run_in_process
from disco_core.protocol.warm import Resources
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.scenario import read_scenario
from tests.support.cases import Sink
from tests.support.chains import MODEL
from tests.support.services import ROOT


def test_the_example_resumes_twice_on_other_workers(tmp_path):
    model, resources = load_model(MODEL), Resources(Stores(str(tmp_path)))
    scenario, params = read_scenario(model, ROOT / "examples/bikes/scenario"), {"record": True}

    def run(workers, stop_at):
        key, _ = publish_partitioning(resources.blobs, model, scenario, workers)
        job = Job(model.ref, publish_scenario(resources.blobs, scenario), key, workers, params, 0, 0, 90, 0)
        job = replace(job, checkpoint_every_epochs=2.5, stop_at=stop_at)
        return run_in_process(job, resources, Sink(), threading.Event())

    for workers, stop_at in ((2, 22.5), (1, 60)):
        with pytest.raises(Stopped):
            run(workers, stop_at)
    result = run(3, None)
    assert result.resumed_from == 60
    assert result.digest == TestRun(model, scenario, params, duration=90).finish().digest
