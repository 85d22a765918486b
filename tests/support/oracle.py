"""The semantics of a run, written as plainly as can be. It shares no code with the kernel."""

import math
import random
from collections import defaultdict
from types import FunctionType, SimpleNamespace


class OracleNode:
    """Gives a model's methods the Node API."""

    def __init__(self, run, name):
        self.run, self.name, self.dlogger = run, name, self
        self.epoch = 0.0

    def successors(self, simproc):
        return sorted(link[2:] for link in self.run.links if link[:2] == (self.name, simproc))

    def send_event(self, node, simproc, epoch, data):
        layer, own = self.active_simproc_number, self.run.simprocs[self.active_simproc_number]
        if self.run.min_delays[layer] >= 0 and simproc == own:
            epoch = max(epoch, math.nextafter(self.epoch, math.inf))
        self.run.sent += 1
        self.run.pending[node, simproc].append((epoch, layer, self.name, self.run.sent, data))

    def wakeup(self, epoch, hard=False):
        self.run.wakeups[self.name, self.run.simprocs[self.active_simproc_number]].append((epoch, not hard))

    def advance_promise(self, node, simproc, epoch):
        pass

    def stream(self, name):
        return random.Random(0)

    def tally(self, metric, value):
        self.run.tallies[metric][self.name].append(float(value))

    def level(self, metric, value):
        pass

    def record(self, table, **columns):
        self.run.rows.append({"node": self.name, "epoch": self.epoch, **columns})


class OracleRun:
    def __init__(self, simprocs, links, min_delays):
        self.simprocs, self.links, self.min_delays = simprocs, links, min_delays
        self.pending, self.wakeups = defaultdict(list), defaultdict(lambda: [(0.0, False)])
        self.tallies = defaultdict(lambda: defaultdict(list))
        self.rows, self.failures = [], []
        self.sent = self.events = 0

    def due(self, pair):
        wakeup, is_soft = min(self.wakeups[pair], default=(math.inf, True))
        return min([wakeup, *(event[0] for event in self.pending[pair])]) if is_soft else wakeup

    def depth(self, pair):
        if self.min_delays[self.simprocs.index(pair[1])] >= 0:
            return 0
        feeders = [link[:2] for link in self.links if link[2:] == pair and link[1] == pair[1]]
        return max((1 + self.depth(feeder) for feeder in feeders), default=0)

    def means(self, metric):
        totals = dict.fromkeys(self.tallies[metric], 0.0)
        for name, values in self.tallies[metric].items():
            for value in values:  # Not sum(), which compensates for rounding from Python 3.12 on.
                totals[name] += value
        return {name: total / len(self.tallies[metric][name]) for name, total in totals.items()}


def run_oracle(kind, names, simprocs, links, params, duration):
    """`failures` lists the calls that raise at the first epoch at which any does."""
    run = OracleRun(simprocs, links, params["min_delays"])
    methods = {name: value for name, value in vars(kind).items() if isinstance(value, FunctionType)}
    nodes = {name: type("Plain", (OracleNode,), methods)(run, name) for name in names}
    for node in nodes.values():
        node.initialize(**params)
    pairs = [(name, simproc) for name in names for simproc in simprocs]
    pairs.sort(key=lambda pair: (simprocs.index(pair[1]), run.depth(pair)))
    while (now := run.due(pair := min(pairs, key=run.due))) < duration:
        batch = sorted(event for event in run.pending[pair] if event[0] <= now)
        run.pending[pair] = [event for event in run.pending[pair] if event[0] > now]
        run.wakeups[pair] = [wakeup for wakeup in run.wakeups[pair] if wakeup[0] > now]
        run.events += len(batch)
        node = nodes[pair[0]]
        node.epoch, node.active_simproc_number = now, simprocs.index(pair[1])
        try:
            node.on_events(pair[1], [SimpleNamespace(epoch=event[0], data=event[4]) for event in batch])
        except ValueError:
            run.failures.append(f'node "{pair[0]}", simproc "{pair[1]}", epoch {float(now)!r}')
            duration = math.nextafter(now, math.inf)
    return run
