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
from tests.support.chains import MODEL, by_stage, periods, workload, write_tables
from tests.support.inventory_oracle import Oracle
from tests.support.random_chains import extended_chain, plain_chain, with_its_draws
from tests.support.services import SHARED, shared
from tests.support.warm import warm_workers

TRACES = sorted(f"{path.parts[-3]}/{path.parts[-2]}" for path in SHARED.glob("inventory*/*/expected.csv"))
DURATION = 40
CHECKED_APART = {"demand_per_period", "fill_rate", "bullwhip", "ran_out", "first_shortage"}
CHECKED_APART |= {"inventory_value", "units_short", "first_order"}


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
@pytest.mark.parametrize("name", TRACES or ["inventory/any"])
def test_stockpyl_traces_match_exactly(name, workers, on_workers):
    folder = shared(name)
    expected = pd.read_csv(folder / "expected.csv").set_index(["period", "stage"]).sort_index()
    _, found = on_workers(folder, workers, int(expected.index[-1][0]) + 1, allocation="priority")
    found = found.drop(columns=["node", "epoch"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_like=True, rtol=0, atol=1e-9)


def test_a_tier_that_is_split_gives_one_digest_on_any_workers(tmp_path, on_workers):
    folder = write_chain(tmp_path, 3000)
    assert on_workers(folder, 1, 20)[0] == on_workers(folder, 2, 20)[0]


def assert_follows_the_oracle(tables, folder, duration, allocation):
    """Returns the finished run."""
    rows = Oracle(**with_its_draws(tables, duration), allocation=allocation).run(duration)
    expected = pd.DataFrame(rows).set_index(["period", "stage"]).sort_index()
    params = {"record": True, "allocation": allocation, "bullwhip": True}
    run = TestRun(MODEL, write_tables(folder, **tables), params, duration=duration, warmup=5)
    found = run.finish().metrics
    table = run.table("periods").set_index(["period", "stage"]).sort_index().drop(columns=["node", "epoch"])
    pd.testing.assert_frame_equal(table, expected[table.columns], check_dtype=False, rtol=1e-9, atol=1e-6)

    measured = expected.loc[5:].eval("cost_per_period = total_cost\nprofit = revenue - total_cost")
    assert found["demand_per_period"].value == pytest.approx(measured.demand.sum() / (duration - 5))
    assert found["fill_rate"].value == pytest.approx(measured.filled.sum() / measured.demand.sum())
    variances = measured.groupby("stage")[["order_quantity", "asked"]].var().sum()
    assert found["bullwhip"].value == pytest.approx(variances.order_quantity / variances.asked)
    first = measured.query("demand - filled > 1e-6").reset_index().groupby("stage").period.min()
    sellers = found["fill_rate"].keys
    assert by_stage(found["ran_out"]) == {name: name in first for name in sellers}
    assert found["ran_out"].value == pytest.approx(len(first) / len(sellers))
    if len(first):
        assert pd.Series(by_stage(found["first_shortage"])).dropna().to_dict() == first.to_dict()
    worth = {stage["stage"]: stage.get("purchase_cost", 0) for stage in tables["stages"]}
    if "inventory_value" in found and not any("purchase_cost" in arc for arc in tables["arcs"]):
        values = measured.on_hand.groupby("stage").mean() * pd.Series(worth)
        assert by_stage(found["inventory_value"]) == pytest.approx(values.to_dict(), abs=1e-6)
    if "units_short" in found:
        assert found["units_short"].value == pytest.approx((measured.demand - measured.filled).sum())
        assert by_stage(found["first_order"]) == pytest.approx(
            measured.order_quantity[5][[*sellers]].to_dict()
        )
    for metric in found.keys() - CHECKED_APART:
        means = measured[metric].groupby("stage").mean().to_dict()
        assert by_stage(found[metric]) == pytest.approx(means, abs=1e-6)
    return run


@pytest.mark.parametrize("allocation", ["priority", "fair-share"])
@pytest.mark.parametrize(("seed", "size"), [*((seed, 2 + seed) for seed in range(12)), (0, 1600)])
def test_plain_networks_follow_the_oracle(seed, size, allocation, tmp_path):
    run = assert_follows_the_oracle(plain_chain(random.Random(seed), size), tmp_path, 25, allocation)
    assert not any(node.rules for node in run.nodes.values())


@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(n, marks=pytest.mark.slow) for n in range(40, 400))]
)
def test_networks_with_every_rule_follow_the_oracle_and_conserve_their_units(seed, tmp_path):
    tables = extended_chain(random.Random(seed), 3 + seed % 9, DURATION)
    run = assert_follows_the_oracle(tables, tmp_path, DURATION, ["priority", "fair-share"][seed % 2])
    assert_units_are_conserved(run, tables)


def assert_units_are_conserved(run, tables):
    """What lies anywhere at the end is what was there at first, plus all that came, less all that went."""
    opening = Oracle(**with_its_draws(tables, DURATION), allocation="priority")
    flows = run.table("periods").groupby("stage").sum(numeric_only=True)
    flows = flows.reindex(columns=["order_quantity", "lost_sales", "waste"], fill_value=0)
    with_suppliers = {}
    for node in run.nodes.values():
        arcs = node.data.outbound("supply")
        rows = np.argsort(arcs["customer_group"], kind="stable")[node.outlets["goods"]]
        ends = zip(arcs["source_key"][rows], arcs["target_key"][rows], strict=True)
        held = node.outlets["owed"] + node.outlets["set_aside"] / node.outlets["quantity"]
        with_suppliers |= dict(zip(ends, held, strict=True))

    for node in run.nodes.values():
        arcs = node.data.inbound("supply")
        suppliers = dict(enumerate(arcs["source_key"][np.argsort(arcs["supplier_group"], kind="stable")]))
        for name, stage in zip(node.keys, node.stages, strict=True):
            pipelines = []
            for part in range(stage.inlets):
                inlet, source = node.inlets[stage.inlet + part], node.sources[stage.inlet + part]
                goods = node.calendar[stage.goods_ring + part :: stage.inlets][: stage.goods_slots]
                ring = stage.choice_ring + part * stage.order_slots if stage.sourcing else stage.order_ring
                orders = node.calendar[ring:][: stage.order_slots]
                on_the_way = orders.sum() - orders[(DURATION - 1) % stage.order_slots] + goods.sum()
                upstream = with_suppliers.get((suppliers.get(inlet.goods), name), source.set_aside)
                promised = node.open_orders[node.open_orders["inlet"] == stage.inlet + part]
                on_the_way += promised["kits"][
                    (promised["placed"] < DURATION) & (promised["due"] >= DURATION)
                ].sum()
                pipelines.append(upstream + on_the_way + source.at_door + inlet.raw)
            first, own = opening.stages[name], flows.loc[name]
            found = stage.on_hand - stage.owed + (min if first.sourcing == "assembly" else sum)(pipelines)
            assert found == pytest.approx(stage.position, abs=1e-6)
            is_placed_later = any(row["stage"] == name and "placed" in row for row in tables["open_orders"])
            if not first.outbound and not is_placed_later:
                demand = sum(opening.demand(period, name) for period in range(DURATION))
                came_and_went = own.order_quantity - (demand - own.lost_sales) - own.waste
                assert found == pytest.approx(first.position + came_and_went, abs=1e-6)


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
