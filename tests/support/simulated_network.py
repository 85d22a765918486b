"""Drives real workers over a network and a store that misbehave, all from one seed.

python -m tests.support.simulated_network 10000       many seeds
python -m tests.support.simulated_network 1 --first 42    one seed again, with its traceback
"""

import argparse
import random
from contextlib import ExitStack
from unittest.mock import patch

import pyarrow as pa

from disco_core.errors import ModelError, Stopped, WorkerLost
from disco_core.kernel import scheduler
from disco_core.replication.inputs import Inputs, load_partitioning
from disco_core.replication.protocol import exchange
from disco_core.replication.protocol.worker import Worker
from disco_core.replication.result import read_rows
from disco_core.replication.transport.router import Router
from disco_core.storage.checkpoints import FileCheckpointStore
from disco_core.storage.memory import MemoryStore
from tests.support.cases import Sink, model_named, scenario_of
from tests.support.random_model import assert_matches, random_case

MAX_STEPS = 300_000


class Crash(BaseException):
    pass


class World(MemoryStore):
    """The store, the clock and the source of all mishaps. It serves as each worker's Resources too."""

    def __init__(self, chance):
        super().__init__()
        self.chance, self.now, self.mishaps_left, self.mishap_odds = chance, 0.0, 0, 0.0
        self.blobs, self.checkpoints = self, FileCheckpointStore(self)

    def has_mishap(self, weight=1):
        if happens := self.mishaps_left and self.chance.random() < self.mishap_odds * weight:
            self.mishaps_left -= 1
        return happens

    def put(self, key, data, *, durable=False):
        if key.startswith(("checkpoints", "rows", "results")) and self.has_mishap(5):
            raise Crash
        if key.startswith("checkpoints") and self.has_mishap(2):
            data = data[: self.chance.randrange(len(data))]
        super().put(key, data)

    def delete(self, key):
        if self.has_mishap(5):
            raise Crash
        super().delete(key)

    def inputs(self, job):
        model, partitioning = model_named("random"), load_partitioning(self, job.partitioning)
        return Inputs(model, scenario_of(model, partitioning.topology.nodes), partitioning)


class Link:
    """One worker's transport. A batch waits in `under_way` until the attempt lets it arrive."""

    def __init__(self, attempt, partition):
        self.attempt, self.partition, self.arrived = attempt, partition, []

    def handles(self, peer):
        return True

    def send(self, peer, batch):
        self.attempt.under_way.append((peer, self.partition, batch))

    def receive(self):
        arrived, self.arrived = self.arrived, []
        return arrived


class Attempt:
    def __init__(self, world, job):
        self.world, self.under_way, self.sink = world, [], Sink()
        self.links = [Link(self, partition) for partition in range(job.workers)]
        self.workers = [
            Worker(job, link.partition, Router([link]), world, self.sink, clock=lambda: world.now)
            for link in self.links
        ]
        self.speeds = [world.chance.choice([1, 1, 8]) for _ in self.workers]
        self.awake = set(range(job.workers))

    def step(self):
        """As in `Worker.run`, a worker that asked to wait sleeps until a batch arrives for it."""
        world, chance = self.world, self.world.chance
        assert self.awake or self.under_way, "every worker waits, and nothing is under way"
        world.now += 5.0 if chance.random() < 0.01 else chance.random() / 100
        if world.has_mishap():
            if chance.random() < 0.7:
                raise Crash
            self.awake.add(partition := chance.randrange(len(self.workers)))
            self.workers[partition].request_stop()
        if self.under_way and (not self.awake or chance.random() < 0.5):
            peer, sender, batch = item = self.under_way.pop(chance.randrange(len(self.under_way)))
            if chance.random() < 0.1:
                self.under_way.append(item)
            cut_off = chance.randrange(len(batch)) if world.has_mishap(0.3) else None
            self.links[peer].arrived.append((sender, batch[:cut_off]))
            self.awake.add(peer)
        else:
            awake = sorted(self.awake)
            [partition] = chance.choices(awake, [self.speeds[each] for each in awake])
            worker = self.workers[partition]
            if worker.end or not worker.step(max_calls=chance.choice([1, 3, 50])):
                self.awake.remove(partition)

    def run(self, older=None):
        """An `older` attempt that was given up for lost runs on beside this one, for a while."""
        for _ in range(MAX_STEPS):
            if all(worker.end for worker in self.workers):
                return self.workers[0].outcome()
            self.step()
            try:
                older = older if older and not older.workers[0].end else None
                if older:
                    older.step()
            except (Crash, WorkerLost):
                older = None
        raise AssertionError("the workers never end")


def outcome_of(world, case, workers, **options):
    """The result, or the text of the model's error, after as many attempts as it takes."""

    def new_attempt():
        attempt = Attempt(world, case.job(world, workers(), world.chance, **options))
        for worker in attempt.workers:
            started.callback(worker.close)
        return attempt

    older = None
    with ExitStack() as started:
        while True:
            try:
                return new_attempt().run(older)
            except ModelError as error:
                return str(error)
            except (Crash, WorkerLost, Stopped):
                older = None
                if world.chance.random() < 0.3:
                    older = new_attempt()


def check_seed(seed):
    """Returns the result, for callers that count what the seeds have covered."""
    chance = random.Random(seed)
    case = random_case(chance, record=seed % 10 == 0, may_fail=True)
    expected = case.expected()
    calm = outcome_of(World(chance), case, lambda: 1)

    world = World(chance)
    world.mishaps_left, world.mishap_odds = chance.randrange(5), chance.choice([0.002, 0.02])
    every = chance.choice(
        [{"checkpoint_every_s": 0.3}, {"checkpoint_every_epochs": chance.choice([0.5, 1.5, 7])}]
    )
    with (
        patch.object(exchange, "AHEAD_BYTES", chance.choice([0, 100, exchange.AHEAD_BYTES])),
        patch.object(scheduler, "TRIAL_STRETCH", (0, 2, 8)[seed % 3]),
    ):
        stormy = outcome_of(world, case, lambda: chance.randint(1, 4), **every)

    if expected.failures:
        assert any(failure in calm for failure in expected.failures)
        assert stormy == calm
        return None
    assert not isinstance(stormy, str), stormy
    assert_matches(stormy, expected)
    assert stormy.digest == calm.digest
    assert [each.raw_buckets for each in stormy.metrics.values()] == [
        each.raw_buckets for each in calm.metrics.values()
    ]
    if case.params["record"]:
        rows = pa.concat_tables(read_rows(world, stormy, "calls")).to_pylist()
        assert rows == sorted(expected.rows, key=lambda row: (row["epoch"], row["node"]))
    return stormy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("seeds", type=int)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    for seed in range(args.first, args.first + args.seeds):
        try:
            check_seed(seed)
        except BaseException as error:
            error.add_note(f"To replay: make fuzz SEEDS=1 FIRST={seed}")
            raise
    print(f"{args.seeds} seeds: no difference and no hang")
