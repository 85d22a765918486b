"""A small project on disk: a line of machines, its scenario and an experiment."""

from itertools import pairwise

import yaml

NODES = '''
import time

from disco_core import Node


class Machine(Node):
    """A single server. The first of the line also makes the jobs."""

    def initialize(self, service_mean=0.5, nap_s=0.0, fail_at=None, record=False):
        self.service_mean, self.nap_s, self.fail_at, self.record = service_mean, nap_s, fail_at, record
        self.is_first = not self.predecessors("flow")
        self.free_at = 0.0

    def on_events(self, simproc, events):
        if self.fail_at is not None and self.epoch >= self.fail_at:
            raise ValueError("the machine broke")
        jobs = [event.data for event in events]
        if self.is_first:
            time.sleep(self.nap_s)
            jobs.append(self.epoch)
            self.wakeup(self.epoch + self.stream("arrivals").exponential(1.0))
        for born in jobs:
            service = self.stream("service").exponential(self.service_mean)
            self.free_at = max(self.free_at, self.epoch) + service
            self.dlogger.tally("time_at_machine", self.free_at - self.epoch)
            self.dlogger.count("jobs")
            if self.record:
                self.dlogger.record("visits", born=born, leaves=self.free_at)
            for node, target in self.successors(simproc):
                self.send_event(node, target, self.free_at, born)
'''

MODEL = """
simprocs: [flow]
node-types:
  machine:
    class: nodes:Machine
    distinct-nodes: [key]
"""


def write_project(folder, name="line", machines=4, nodes=NODES, **experiment):
    """Writes the project and returns its experiment file. `nap_s` slows each arrival down."""
    keys = [f"m{number}" for number in range(machines)]
    experiment = {"model": "model", "scenario": "scenario", "duration": 100, "replications": 2} | {
        key.replace("_", "-"): value for key, value in experiment.items()
    }
    files = {
        "model/model.yml": MODEL,
        "model/nodes.py": nodes,
        "scenario/vertices.csv": "key\n" + "".join(f"{key}\n" for key in keys),
        "scenario/edges.csv": "simproc,source_key,target_key\n"
        + "".join(f"flow,{source},{target}\n" for source, target in pairwise(keys)),
        f"{name}.yaml": yaml.safe_dump(experiment, sort_keys=False),
    }
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    return folder / f"{name}.yaml"


SHOP = """
import time


def shop(rng, tables, nap_s=0.0):
    time.sleep(nap_s)
    stock, demand = tables["items"].stock.sum(), tables["items"].demand.sum()
    return {"cost": stock + rng.random(), "short": max(demand - stock, 0)}
"""


def write_shop(folder, name, demand, **experiment):
    """An experiment to optimise, whose best stock is its demand. A replication takes `nap_s` seconds."""
    goal = {"minimize": "cost", "subject-to": {"short": {"max": 0.5}}, "budget": 200}
    goal["vary"] = {"items.*.stock": {"min": 0, "max": 10}}
    experiment = {"model": "shop.py:shop", "scenario": "items.csv", "replications": 2} | experiment
    (folder / "shop.py").write_text(SHOP)
    (folder / "items.csv").write_text(f"key,stock,demand\ntea,9,{demand}\n")
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(experiment | {"optimize": goal}))
    return folder / f"{name}.yaml"
