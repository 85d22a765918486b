"""`python -m tests.support.stored_home` stores a home of this release, for all later ones to open.

Run it when a release changes a stored format, and keep the archives that exist.
"""

import json
import shutil
import tarfile
import threading
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace

from disco_core import TestRun
from disco_core.errors import Stopped
from disco_core.experiment import run_experiment
from disco_core.replication.pool.pool import WorkerPool
from disco_core.study.home.home import Home
from tests.support.cases import Sink
from tests.support.projects import write_project
from tests.support.services import ROOT

# It keeps one of everything that a checkpoint can hold.
NODES = """
import dataclasses

import numpy as np

from disco_core import Node


@dataclasses.dataclass
class Parcel:
    weights: np.ndarray


class Machine(Node):
    def initialize(self):
        self.totals = np.zeros(4)
        self.tail, self.kept = self.totals[2:], []
        self.draws, self.chance, self.edges = self.stream("draws"), self.rng, self.data.outbound("flow")

    def on_events(self, simproc, events):
        for event in [*self.kept, *events]:
            self.tail += event.data.weights
        self.kept = events
        self.dlogger.level("load", self.totals.sum() + len(self.edges))
        self.dlogger.tally("batch", len(events))
        self.dlogger.record("calls", total=self.totals.sum())
        for node, target in self.successors(simproc):
            self.send_event(node, target, self.epoch + 3 + self.draws.random(), Parcel(self.chance.random(2)))
            self.advance_promise(node, target, self.epoch + 3)
        self.wakeup(self.epoch + 1 + self.draws.random(), hard=self.name == "m1")
"""


def main():
    # A fixed, neutral place: a home's plans name the folder that they were run from.
    folder = Path("/tmp/disco-stored-home")
    folder.mkdir()
    try:
        experiment = write_project(folder, machines=3, nodes=NODES, duration=20, replications=1, workers=2)
        plan = run_experiment(experiment, home=folder / "home").plan
        halfway = replace(plan.job("base", 1), checkpoint_every_epochs=10, stop_at=10)
        with WorkerPool(Home(folder / "home").stores) as pool, suppress(Stopped):
            pool.run(halfway, Sink(), threading.Event())
        runs = [TestRun(folder / "model", folder / "scenario", duration=20, repno=n) for n in (0, 1)]
        (folder / "digests.json").write_text(json.dumps([run.finish().digest for run in runs]))
        with tarfile.open(
            ROOT / f"tests/fixtures/home-{version('disco-pipeline')}.tar.gz", "w:gz"
        ) as archive:
            archive.add(folder, ".", filter=lambda entry: None if "__pycache__" in entry.name else entry)
    finally:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
