"""SimPy's processes inside nodes, against the same processes in one plain environment."""

import gc
import os
import random
import signal
from itertools import pairwise

import pytest
import simpy

from disco_core import ModelError, SimPyNode
from disco_core.experiment import Listener

KEYS = [f"s{number}" for number in range(4)]
LINE = {"vertices": {"key": KEYS}, "edges": {"source_key": KEYS[:-1], "target_key": KEYS[1:]}}


def station(env, name, take, give, note):
    """One machine with a store before it, which breaks down now and then."""
    chance, machine = random.Random(name), simpy.Resource(env)
    working = []

    def job(born):
        with machine.request() as turn:
            yield turn
            working.append(env.active_process)
            try:
                yield env.timeout(chance.expovariate(1.5))
                working.clear()
            except simpy.Interrupt:
                yield env.timeout(0.5)
        note(env.now - born)
        give(born)

    def feed():
        while True:
            env.process(job((yield from take(chance))))

    def wear():
        while True:
            yield env.timeout(chance.expovariate(0.1))
            if working:
                working.pop().interrupt()

    env.process(feed())
    env.process(wear())


def arrive(env, chance):
    yield env.timeout(chance.expovariate(1))
    return env.now


class Station(SimPyNode):
    def initialize(self, dies_unless=None):
        def take(chance):
            if self.name == KEYS[0]:
                return (yield from arrive(self.env, chance))
            return (yield self.inbox.get()).data

        def give(born):
            if dies_unless and self.epoch > 100 and self.name == "s2" and not os.path.exists(dies_unless):
                os.mkdir(dies_unless)
                os.kill(os.getpid(), signal.SIGKILL)
            for node, simproc in self.successors("flow"):
                self.send_event(node, simproc, self.env.now, born)

        station(self.env, self.name, take, give, lambda age: self.dlogger.record("done", age=age))

    def finalize(self):
        gc.collect()
        alive = sum(type(each) is simpy.Process and each.env is self.env for each in gc.get_objects())
        self.dlogger.tally("clock", self.env.now)
        assert alive < 50


def in_plain_simpy(duration):
    env, done = simpy.Environment(), []
    stores = {key: simpy.Store(env) for key in KEYS}
    for key, after in pairwise([*KEYS, None]):

        def take(chance, key=key):
            return (yield from arrive(env, chance)) if key == KEYS[0] else (yield stores[key].get())

        give = stores[after].put if after else id
        station(env, key, take, give, lambda age, key=key: done.append([env.now, key, age]))
    env.run(until=duration)
    return sorted(done)


def test_a_line_does_what_plain_simpy_does_on_any_workers_and_after_a_kill(simulate, tmp_path):
    class Retries(Listener):
        count = 0

        def notice(self, repid, notice):
            self.count += notice.kind == "retry"

    options = {"duration": 300, "replications": 1, "force": True, "checkpoint_every": 50}
    results = simulate(Station, LINE, **options)
    assert results.table("done")[["epoch", "node", "age"]].to_numpy().tolist() == in_plain_simpy(300)
    assert results.replications[0].metrics["clock"] == 300 and results.hazards == {}
    others = [simulate(Station, LINE, workers=workers, **options) for workers in (2, 4)]
    killing = {"params": {"dies_unless": str(tmp_path / "died")}, "listener": (retries := Retries())}
    others.append(simulate(Station, LINE, workers=2, **killing, **options))
    assert [len(each.replications[0].timings) for each in others] == [2, 4, 2] and retries.count == 1
    assert {each.replications[0].digest for each in others} == {results.replications[0].digest}


def test_mistakes_are_explained(simulate):
    class Runs(SimPyNode):
        def initialize(self):
            self.env.run(until=5)

    class Raises(SimPyNode):
        def initialize(self):
            self.env.process(self.work())

        def work(self):
            yield self.env.timeout(2)
            raise ValueError("worn out")

    options = {"duration": 5, "backend": "inline"}
    with pytest.raises(ModelError, match=r"Remove env\.run"):
        simulate(Runs, LINE, **options)
    with pytest.raises(ModelError, match=r'(?s)node "s0", simproc "flow", epoch 2\.0.*raise ValueError'):
        simulate(Raises, LINE, **options)
    with pytest.raises(ModelError, match="links must lie in one layer, not in a and b"):
        simulate(Raises, LINE | {"edges": LINE["edges"] | {"simproc": list("aba")}}, **options)
