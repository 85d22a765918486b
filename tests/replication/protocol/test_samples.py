"""Peaks and endings over a network and a store that misbehave, against what the recorded rows say."""

import random
from dataclasses import replace

import pyarrow as pa
import pytest

from disco_core.replication.output.sampling import Sampling
from disco_core.replication.result import read_rows
from tests.support.random_model import random_case
from tests.support.simulated_network import World, outcome_of


def run(case, chance, workers=1, mishaps=0, **options):
    world = World(chance)
    world.mishaps_left, world.mishap_odds = mishaps, 0.01
    result = outcome_of(world, case, lambda: workers or chance.randint(1, 4), **options)
    assert not isinstance(result, str), result
    return result, pa.concat_tables(read_rows(world, result, "log")).to_pylist()


def samples_from(rows, step, duration):
    """(time, stock, sold) at each multiple of the step."""
    for time in (step * n for n in range(1, int(duration / step) + 1)):
        before = [row for row in rows if row["epoch"] < time]
        stock = sum({(row["node"], row["key"]): row["stock"] for row in before}.values())
        stock += sum(row["sold"] for row in before if time <= row["epoch"] + row["ahead"])
        sold = sum(row["sold"] for row in before if time - step <= row["epoch"] + row["ahead"] < time)
        yield time, stock, sold


def check_seed(seed):
    chance = random.Random(seed)
    case = random_case(chance)
    case.node_types = ("studied",) * len(case.nodes)
    case.params["foresight"] = chance.choice([None, "logs", "plans"])
    step = chance.choice([0.5, 1, 1.25, 3])
    samples = list(samples_from(run(case, chance)[1], step, case.duration))
    least = chance.choice(samples)[1] + chance.choice([0, 0, 0.25])
    end = next((time for time, stock, sold in samples if stock >= least and sold > 0), case.duration)
    samples = [sample for sample in samples if sample[0] <= end]
    sampling = Sampling(step, ("sold", "stock"), {"stock": (least, None), "sold": (0.1, None)})

    stopped, rows = run(case, chance, sampling=sampling)
    plain, plain_rows = run(replace(case, duration=end), chance)

    assert stopped.metrics["ended_at"].value == end
    for column, name in enumerate(["stock", "sold"], 1):
        peak = max(samples, key=lambda sample: sample[column])
        assert stopped.metrics[f"{name}.peak"].value == peak[column]
        assert stopped.metrics[f"{name}.peak_at"].value == peak[0]
        assert stopped.metrics[name].buckets.tolist() == [sample[column] for sample in samples]
    assert (rows, stopped.events) == (plain_rows, plain.events)
    for name, metric in plain.metrics.items():
        assert (stopped.metrics[name].value, stopped.metrics[name].raw_values) == (
            metric.value,
            metric.raw_values,
        )

    spread, _ = run(case, chance, workers=3, sampling=sampling)
    stormy, _ = run(case, chance, workers=None, mishaps=4, sampling=sampling, checkpoint_every_epochs=0.75)
    for other in (spread, stormy):
        assert other.digest == stopped.digest
        assert [m.raw_buckets for m in other.metrics.values()] == [
            m.raw_buckets for m in stopped.metrics.values()
        ]
    return case.params["foresight"], end < case.duration, stormy.resumed_from is not None


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 300), marks=pytest.mark.slow)])
def test_peaks_and_endings_follow_from_the_rows_on_any_workers_and_after_any_mishap(seeds):
    covered = {check_seed(seed) for seed in seeds}
    assert {(foresight, True, True) for foresight in (None, "logs", "plans")} <= covered
