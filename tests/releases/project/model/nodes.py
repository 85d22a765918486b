"""Nodes that use only what the first release offered, and keep one of all that a checkpoint can hold."""

import dataclasses
import os
from typing import NamedTuple

import numpy as np

from disco_core import Node, compiled
from disco_core.experiment import ExperimentStatus
from disco_core.graph import Graph
from disco_core.scenario import Column, Source


@dataclasses.dataclass
class Parcel:
    weights: np.ndarray


class Job(NamedTuple):
    entered: float
    size: int


class Keeper(Node):
    """Each attribute goes into a metric, so one that comes back wrong changes the digest."""

    def initialize(self):
        self.totals = np.zeros(4)
        self.tail = self.totals[2:]
        self.kept = []
        self.draws = self.stream("draws")
        self.lanes = self.stream("lanes", ["left", "right"])
        self.chance = self.rng
        self.log = self.dlogger
        self.rows = self.data
        self.edges = self.data.outbound("flow")
        self.view = self.graph
        self.mask = self.graph.graph_mask
        self.own_graph = Graph.from_edges({0: ([0], [1], [2.5])}, num_vertices=2)
        self.column = Column("price", "number", minimum=0)
        self.source = Source("prices", {"prices": {"price": [1.5, 4.0]}})
        self.sheet = self.source.read("prices", [self.column])
        self.status = ExperimentStatus.ACTIVE

    def on_events(self, simproc, events):
        for event in [*self.kept, *events]:
            self.tail += event.data.weights
        self.kept = events
        self.log.level("load", self.totals.sum() * self.rows["size"][0] + len(self.edges))
        self.log.tally("lane", self.lanes[1].random())
        self.log.tally("price", self.source.read("prices", [self.column])["price"])
        self.log.tally("dear", self.sheet.filter(self.sheet["price"] > 2)["price"])
        self.log.count("vertices", self.view.mask_vector.nvals + self.mask.vector.nvals)
        self.log.count("weight", self.own_graph.get_matrix(0)[0, 1].value)
        self.log.record("calls", total=self.totals.sum(), active=self.status is ExperimentStatus.ACTIVE)
        for node, target in self.successors(simproc):
            self.send_event(node, target, self.epoch + 3 + self.draws.random(), Parcel(self.chance.random(2)))
            self.advance_promise(node, target, self.epoch + 3)
        self.wakeup(self.epoch + 1 + self.draws.random(), hard=self.name == "b")


class Machine(Node):
    seen: list[Job]

    def initialize(self):
        self.is_first = not self.predecessors("flow")
        self.service = self.stream("service")
        self.free_at = 0.0
        self.sizes = np.zeros(4)
        self.seen = []

    @compiled(payload=Job)
    def on_events(self, simproc, events):
        if self.is_first:
            self.serve(Job(self.epoch, self.stream("size").integers(1, 4)))
            self.wakeup(self.epoch + self.stream("arrivals").exponential(1.0))
        for event in events:
            self.serve(event.data)

    def serve(self, job):
        self.seen.append(job)
        self.sizes[job.size] += 1
        self.free_at = max(self.free_at, self.epoch) + self.service.gamma(job.size, 0.5)
        self.dlogger.tally("age", self.free_at - self.seen[0].entered + self.sizes[job.size])
        self.dlogger.record("calls", total=self.free_at)
        for node, target in self.successors("flow"):
            self.send_event(node, target, self.free_at, job)


class Fuse(Node):
    """Fails the replication at epoch 15 if BLOW_FUSE is set, which leaves the last checkpoint behind."""

    def on_events(self, simproc, events):
        if self.epoch == 0:
            self.wakeup(15)
        elif "BLOW_FUSE" in os.environ:
            raise RuntimeError("the fuse blew")
