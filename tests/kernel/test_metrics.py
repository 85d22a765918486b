import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scripted import scripted_run


def at(**actions):
    """A script that logs at the epochs t0, t1, and so on."""

    def script(node, events):
        for name in actions if node.epoch == 0 else ():
            if name != "t0":
                node.wakeup(int(name[1:]))
        actions.get(f"t{node.epoch:g}", lambda log: None)(node.dlogger)

    return script


def by_key(metric):
    return dict(zip(metric.keys, metric.values.tolist(), strict=True))


def test_tallies_pool_their_observations_after_the_warm_up(tmp_path):
    a = at(t1=lambda log: log.tally("wait", 100), t2=lambda log: log.tally("wait", np.array([1, 2, 3])))
    b = at(t1=lambda log: log.tally("wait", 9, key="early"), t5=lambda log: log.tally("wait", 10))
    wait = scripted_run(tmp_path, {"a": a, "b": b}, warmup=2).finish().metrics["wait"]
    assert wait.value == 4
    assert by_key(wait) == pytest.approx({"a": 2, "b": 10, "early": math.nan}, nan_ok=True)
    assert {n: value for n, value in enumerate(wait.buckets) if value > 0} == {10: 54.5, 20: 2, 50: 10}


def test_keys_may_be_a_pandas_series(tmp_path):
    def count(log):
        log.count("sold", [1, 2], key=pd.Series(["x", "y"]))

    sold = scripted_run(tmp_path, {"a": at(t1=count, t2=count)}).finish().metrics["sold"]
    assert by_key(sold) == {"x": 2, "y": 4}


def test_a_table_may_be_named_by_keyword_and_a_column_may_be_named_table(tmp_path):
    a = at(t1=lambda log: log.record(table="meals", guests=2), t2=lambda log: log.record("seats", table=7))
    run = scripted_run(tmp_path, {"a": a})
    run.finish()
    assert (list(run.table("meals")["guests"]), list(run.table("seats")["table"])) == ([2], [7])


def test_levels_are_weighted_by_time_and_add_up(tmp_path):
    a = at(t0=lambda log: log.level("stock", 8), t4=lambda log: log.level("stock", 0))
    b = at(t6=lambda log: log.level("stock", [1, 3], key=("x", "y")))
    stock = scripted_run(tmp_path, {"a": a, "b": b}, warmup=2).finish().metrics["stock"]
    assert by_key(stock) == {"a": 2, "x": 0.5, "y": 1.5}
    assert stock.value == 4
    assert stock.buckets == pytest.approx([8] * 40 + [0] * 20 + [4] * 40)


def test_counts_add_and_a_ratio_divides_its_summed_parts(tmp_path):
    a = at(t1=lambda log: (log.count("sold"), log.ratio("fill", 1, 1, key="shop")))
    b = at(t2=lambda log: (log.count("sold", 4), log.ratio("fill", [0, 1], [3, 4], key=["shop", "web"])))
    scripts = {"a": a, "b": b, ("b", "finalize"): lambda node: node.dlogger.count("sold", 10)}
    metrics = scripted_run(tmp_path, scripts).finish().metrics
    assert (metrics["sold"].value, metrics["sold"].buckets[-1]) == (15, 10)
    assert (metrics["fill"].value, by_key(metrics["fill"])) == (0.25, {"shop": 0.25, "web": 0.25})


@pytest.mark.parametrize("keys", [["x", "y"], np.array(["x", "y"]), np.array(["x", "y"], object)])
def test_keys_that_were_changed_in_place_are_read_again(tmp_path, keys):
    def log_twice(log):
        log.count("n", [1, 2], key=keys)
        keys[0] = "z"
        log.count("n", [4, 8], key=keys)

    assert by_key(scripted_run(tmp_path, {"a": at(t0=log_twice)}).finish().metrics["n"]) == {
        "x": 1,
        "y": 10,
        "z": 4,
    }


@given(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3))
def test_the_nodes_shares_of_a_bucket_are_summed_without_loss(tmp_path_factory, values):
    shares = dict(zip("abcde", [values[0], values[1], values[2], -values[0], -values[1]], strict=True))
    scripts = dict.fromkeys(shares, lambda node, events: node.dlogger.count("n", shares[node.name]))
    metric = scripted_run(tmp_path_factory.mktemp("model"), scripts, ["ab", "cd", "de"]).finish().metrics["n"]
    assert metric.value == metric.buckets[0] == values[2]


def test_an_observation_made_in_advance_belongs_to_its_own_epoch(tmp_path):
    a = at(t0=lambda log: [log.count("done", n, at=epoch) for n, epoch in ((1, 1), (2, 5.05), (4, 10))])
    done = scripted_run(tmp_path, {"a": a}, duration=10, warmup=2).finish().metrics["done"]
    assert done.value == 2
    assert {int(bucket): done.buckets[bucket] for bucket in done.buckets.nonzero()[0]} == {10: 1, 50: 2}


def test_a_date_moves_an_observation_in_the_curve_and_nowhere_else(tmp_path):
    a = at(
        t1=lambda log: (log.tally("wait", 1, dated=0), log.tally("wait", 2, at=3, dated=1)),
        t5=lambda log: (log.tally("wait", 4, dated=1), log.tally("wait", 9, dated=5)),
        t6=lambda log: log.tally("wait", 99, at=10, dated=6),
    )
    wait = scripted_run(tmp_path, {"a": a}, duration=10, warmup=2).finish().metrics["wait"]
    assert wait.value == (2 + 4 + 9) / 3
    seen = np.flatnonzero(np.isfinite(wait.buckets)).tolist()
    assert {bucket: wait.buckets[bucket] for bucket in seen} == {0: 1, 10: 3, 50: 9}


def test_intervals_add_to_a_level_within_the_run(tmp_path):
    a = at(t0=lambda log: (log.level("busy", 1), log.interval("busy", 1, 4), log.interval("busy", 3, 99, 2)))
    busy = scripted_run(tmp_path, {"a": a}, duration=10, warmup=2).finish().metrics["busy"]
    assert busy.value == (8 + 2 + 2 * 7) / 8
    assert busy.buckets == pytest.approx(np.repeat([1, 2, 4, 3], [10, 20, 10, 60]))
