"""Jobs on a topology and a placement that a test chooses itself."""

import secrets
from functools import cache
from pathlib import Path

import numpy as np

from disco_core.kernel.topology import Topology
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_scenario
from disco_core.replication.job import Job
from disco_core.scenario.partition.partitioning import Partitioning
from disco_core.scenario.scenario import Scenario

MODELS = Path(__file__).parent / "models"


class Sink:
    def __init__(self):
        self.progress, self.notices = [], []

    def update(self, progress):
        self.progress.append(progress)

    def event(self, notice):
        self.notices.append(notice)

    def epochs(self, kind):
        return [notice.epoch for notice in self.notices if notice.kind == kind]

    def text(self, kind):
        return "\n".join(notice.message for notice in self.notices if notice.kind == kind)


@cache
def model_named(name):
    return load_model(MODELS / name)


@cache
def scenario_of(model, nodes):
    return Scenario.from_tables(
        model, {"vertices": {"key": list(nodes), "node_type": ["python"] * len(nodes)}}
    )


def topology_of(nodes, simprocs, links, min_delays=None):
    """`links` are (node, simproc, node, simproc). `min_delays` goes by layer; -1 means not cyclic."""
    nodes, min_delays = sorted(nodes), min_delays or [-1] * len(simprocs)
    ids = {(n, s): layer * len(nodes) + at for layer, s in enumerate(simprocs) for at, n in enumerate(nodes)}
    delays = [max(min_delays[simprocs.index(link[1])], 0) * (link[1] == link[3]) for link in links]
    source, target = [ids[link[0], link[1]] for link in links], [ids[link[2], link[3]] for link in links]
    return Topology.build(nodes, simprocs, [delay >= 0 for delay in min_delays], source, target, delays)


def place(topology, workers, chance, node_types=None):
    """Any placement that the engine allows, on at most `workers` partitions."""
    count = len(topology.nodes)
    placement = np.arange(count) % workers
    chance.shuffle(placement := placement.tolist())
    for one, other in zip(*topology.inseparable(), strict=True):
        placement = [placement[one] if at == placement[other] else at for at in placement]
    placement = np.unique(placement, return_inverse=True)[1].astype(np.int32)
    node_types = node_types or ("python",) * count
    return Partitioning(topology, node_types, np.arange(count, dtype=np.int32), np.ones(count), placement)


def job_for(store, model, partitioning, params, duration, **options):
    key = secrets.token_hex(8)
    store.put(f"partitionings/{key}", partitioning.to_bytes())
    scenario = publish_scenario(store, scenario_of(model, partitioning.topology.nodes))
    return Job(model.ref, scenario, key, partitioning.num_partitions, params, 0, 0, duration, 0, **options)
