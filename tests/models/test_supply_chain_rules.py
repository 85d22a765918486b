"""The supply chain, period by period, against stockpyl's traces and an oracle of the same rules."""

import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.generated_chain import write_chain
from disco_core import TestRun
from disco_core.replication.result import read_rows
from disco_core.storage.blobs import open_store
from tests.support import inventory_oracle
from tests.support.chains import MODEL, by_stage, metrics, periods, workload, write_tables
from tests.support.services import SHARED, shared
from tests.support.warm import warm_workers

TRACES = sorted(path.parent.name for path in SHARED.glob("inventory/*/expected.csv")) or ["any"]


@pytest.fixture(scope="module")
def on_workers(tmp_path_factory):
    """Runs a scenario on worker processes, and returns its digest and its table `periods`."""
    folder = str(tmp_path_factory.mktemp("blobs"))

    def run(path, workers, duration, **params):
        result = replicate(workload(path, record=True, **params), duration, workers)
        table = pa.concat_tables(read_rows(open_store(folder), result, "periods")).to_pandas()
        return result.digest, table.set_index(["period", "stage"]).sort_index()

    with warm_workers(folder) as replicate:
        yield run


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", TRACES)
def test_stockpyl_traces_match_exactly(name, workers, on_workers):
    folder = shared(f"inventory/{name}")
    expected = pd.read_csv(folder / "expected.csv").set_index(["period", "stage"]).sort_index()
    _, found = on_workers(folder, workers, int(expected.index[-1][0]) + 1, allocation="priority")
    found = found.drop(columns=["node", "epoch"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_like=True, rtol=0, atol=1e-9)


def test_a_tier_that_is_split_gives_one_digest_on_any_workers(tmp_path, on_workers):
    folder = write_chain(tmp_path, 3000)
    assert on_workers(folder, 1, 20)[0] == on_workers(folder, 2, 20)[0]


def random_chain(rng, size):
    """Small whole numbers, so that stages run short and positions land exactly on reorder points."""
    names = rng.sample([f"s{number}" for number in range(size)], size)
    stages = {}
    for name in names:
        low = rng.randint(-3, 25)
        stages[name] = {
            "stage": name,
            "lead_time": rng.choice([0, 1, 1, 2, 4, 100]),
            "order_lead_time": rng.choice([0, 0, 1, 3]),
            "holding_cost": rng.randint(0, 12) / 4,
            "stockout_cost": rng.randint(0, 20),
            "initial_inventory": rng.randint(-8, 40),
        } | rng.choice(
            [
                {"policy": "base_stock", "base_stock_level": low},
                {"policy": "sS", "reorder_point": low, "order_up_to_level": low + rng.randint(0, 20)},
                {"policy": "rQ", "reorder_point": low, "batch_size": rng.randint(1, 30)},
            ]
        )
    # In a large chain suppliers come from the first half, which makes tiers wide enough to be split.
    ends = [
        (rng.randrange(min(k, size // 2 + 1)), k) for k in range(1, size) for _ in range(rng.randint(0, 3))
    ]
    rng.shuffle(ends)
    arcs = {(names[s], names[c]): rng.choice([1, 1, 2, 0.5, 3]) for s, c in ends}
    sellers = [name for name in names if rng.random() < 0.6] or names
    return (
        stages,
        arcs or {(names[0], names[1]): 1},
        {(t, s): rng.randint(0, 9) for t in range(25) for s in sellers},
    )


def write_random_chain(folder, stages, arcs, demand):
    return write_tables(
        folder,
        stages=list(stages.values()),
        arcs=[{"supplier": s, "customer": c, "quantity": units} for (s, c), units in arcs.items()],
        demand=[{"period": t, "stage": s, "quantity": units} for (t, s), units in demand.items()],
    )


@pytest.mark.parametrize("allocation", ["priority", "fair-share"])
@pytest.mark.parametrize(("seed", "size"), [*((seed, 2 + seed) for seed in range(12)), (0, 1600)])
def test_random_networks_follow_the_oracle(seed, size, allocation, tmp_path):
    chain = random_chain(random.Random(seed), size)
    rows, filled = inventory_oracle.simulate(*chain, 25, allocation)
    expected = pd.DataFrame(rows).set_index(["period", "stage"]).sort_index()
    folder = write_random_chain(tmp_path, *chain)

    found = periods(folder, 25, allocation=allocation)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=1e-6)

    found, measured = metrics(folder, 25, warmup=5, allocation=allocation), expected.loc[5:]
    demand = sum(units for (t, _), units in chain[2].items() if t >= 5)
    assert found["demand_per_period"].value == pytest.approx(demand / 20)
    assert found["fill_rate"].value == pytest.approx(sum(filled[5:]) / demand)
    for metric, column in {
        "cost_per_period": measured.total_cost,
        "on_hand": measured.inventory_level.clip(lower=0),
        "backorders": -measured.inventory_level.clip(upper=0),
    }.items():
        assert by_stage(found[metric]) == pytest.approx(column.groupby("stage").mean().to_dict(), abs=1e-6)


def test_fair_shares_do_not_depend_on_the_order_of_rows(tmp_path):
    def digest(folder):
        return TestRun(MODEL, folder, {"record": True}, duration=60).finish().digest

    folder = write_chain(tmp_path, 1500)
    before = digest(folder)
    for file in folder.iterdir():
        header, *lines = file.read_text().splitlines()
        file.write_text("\n".join([header, *np.random.default_rng(0).permutation(lines)]))
    assert digest(folder) == before


def test_a_history_repeats_and_its_gaps_are_zero(tmp_path):
    demand = "period,stage,quantity\n2,shop,7\n0,shop,3\n"
    write_tables(tmp_path, stages="stage,lead_time,base_stock_level\nshop,1,10\n", demand=demand)
    assert periods(tmp_path, 7).order_quantity.tolist() == [3, 0, 7, 3, 0, 7, 3]


def test_a_stage_opens_with_its_first_order_from_nothing(tmp_path):
    stages = (
        "stage,lead_time,demand_mean,policy,base_stock_level,reorder_point,order_up_to_level,batch_size\n"
        "a,1,0,base_stock,9,,,\nb,1,0,sS,,3,12,\nc,1,0,rQ,,3,,5\nd,1,0,rQ,,-1,,5\n"
    )
    assert periods(write_tables(tmp_path, stages=stages), 1).inventory_level.tolist() == [9, 12, 5, 0]
