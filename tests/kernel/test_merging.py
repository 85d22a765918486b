"""The nodes' shares of a metric become its figures, held against plain Python and NumPy."""

import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.kernel.forms import read_attributes
from disco_core.kernel.logger import DataLogger
from disco_core.kernel.output.metrics import Ledger
from disco_core.kernel.output.sums import ExactSums
from disco_core.replication.output.totals import add_buckets, merge_metrics, take_buckets

OBSERVATIONS = st.lists(
    st.tuples(st.integers(0, 3), st.sampled_from("abc"), st.integers(-256, 256), st.integers(0, 99)),
    min_size=1,
)


def merged(ledger, log, nodes=1):
    loggers = [DataLogger(ledger, f"node {index}", index) for index in range(nodes)]
    log(*loggers)
    shares = {}
    for logger in loggers:
        logger._close(shares)
    return merge_metrics([shares], ledger)


@settings(max_examples=60)
@given(OBSERVATIONS, st.floats(0, 100))
def test_a_tally_has_numpys_means_and_percentiles_by_key_and_in_all(observations, rank):
    def log(*loggers):
        for node, key, value, epoch in observations:
            loggers[node].tally("x", value, key, at=epoch + 0.5)

    by_key, by_epoch = defaultdict(list), defaultdict(list)
    for _, key, value, epoch in observations:
        by_key[key].append(value)
        by_epoch[epoch].append(value)
    groups = [by_key[key] for key in sorted(by_key)]
    tally, percentile = merged(Ledger(0, 100, {"x": (rank,)}), log, nodes=4).values()

    assert tally.keys == percentile.keys == sorted(by_key)
    assert tally.values.tolist() == [np.mean(group) for group in groups]
    assert tally.value == np.mean(np.concatenate(groups))
    assert percentile.values == pytest.approx([np.percentile(group, rank) for group in groups], abs=1e-9)
    assert percentile.value == pytest.approx(np.percentile(np.concatenate(groups), rank), abs=1e-9)
    curve = [np.mean(by_epoch.get(epoch, math.nan)) for epoch in range(100)]
    np.testing.assert_allclose(tally.buckets, curve, rtol=2e-10)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 99), st.floats(-1e300, 1e300))), st.floats(-1e300, 1e300))
def test_buckets_of_any_size_of_number_cancel_exactly_across_workers(terms, rest):
    other = Ledger(0, 100)
    logger = DataLogger(other, "other", 1)
    for epoch, value in terms:
        logger.count("n", value, at=epoch)
    logger._close({})

    def log(logger):
        logger.count("n", rest, at=50)
        add_buckets(ledger, take_buckets(other))
        for epoch, value in reversed(terms):
            if epoch > 0:
                logger.count("n", -value, at=epoch)

    ledger = Ledger(0, 100)
    assert merged(ledger, log)["n"].buckets[1:].tolist() == [0] * 49 + [rest] + [0] * 49


@pytest.mark.parametrize("place", [-1, 2 * 69])
def test_a_limb_of_none_of_the_sums_is_refused(place):
    with pytest.raises(ValueError, match="none of the sums"):
        ExactSums(2).add_bytes(np.int64(place).tobytes(), np.int64(1).tobytes())


def test_a_week_has_a_bucket_for_each_hour():
    def log(logger):
        logger.level("open", 0.1)
        logger.count("calls", 3, at=167.5)

    metrics = merged(Ledger(0, 168, horizon=100), log)
    assert metrics["calls"].buckets.tolist() == [0] * 167 + [3]
    assert metrics["open"].buckets.tolist() == [0.1] * 168


def test_a_ratio_keeps_a_numerator_that_has_no_denominator_in_its_bucket():
    def log(logger):
        logger.ratio("late", 0, 2, at=1)
        logger.ratio("late", 1, 0, at=2)
        logger.ratio("prompt", 1, 2, at=1)

    metrics = merged(Ledger(0, 100), log)
    assert np.frombuffer(metrics["late"].raw_bucket_totals)[:4].tolist() == [0, 0, 1, 0]
    assert metrics["prompt"].raw_bucket_totals == b""


def test_attributes_share_a_compiled_program_only_if_numba_would_type_them_alike():
    class Holder:
        pass

    def form(value):
        holder = Holder()
        holder.x = value
        return read_attributes(holder, ("x", "absent"))[1]

    frozen, square, fields = np.zeros(3), np.zeros((2, 2)), [("a", "f8"), ("b", "f8")]
    frozen.flags.writeable = False
    arrays = [np.zeros(3), frozen, np.zeros(6)[::2], np.zeros(3, int), square, square.T]
    records = [np.zeros(1, fields), np.zeros(1, np.dtype(fields, align=True)), np.zeros(1, fields[::-1])]
    unlike = [
        1,
        1.0,
        True,
        "1",
        None,
        (1,),
        (1.0,),
        (1, 1),
        [1],
        [1.0],
        [1, "1"],
        [(1, 1.0)],
        *arrays,
        *records,
    ]
    assert len(set(map(form, unlike))) == len(unlike)
    assert form(np.ones(7)) == form(np.zeros(3)) and form([2.0, 3.0]) == form([1.0])
