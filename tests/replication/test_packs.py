"""A pack gives back the results that went in, bit for bit."""

import struct

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.replication.columns import ColumnWriter, read_columns
from disco_core.replication.output.totals import Metric
from disco_core.replication.packs import decode_pack, encode_pack
from disco_core.replication.result import Result

FLOATS = st.floats() | st.integers(-2, 260).map(float) | st.floats(width=32)
ARRAYS = st.lists(FLOATS.map(struct.Struct("<d").pack) | st.binary(min_size=8, max_size=8), max_size=4)
WORDS = st.integers(0, 20) | st.integers(-(2**63), 2**63 - 1)
FIELDS = {
    "kind": st.sampled_from(["tally", "level"]),
    "value": FLOATS,
    "keys": st.lists(st.sampled_from("ab"), max_size=2),
    "sketch": st.lists(st.tuples(WORDS, WORDS), max_size=4).map(lambda rows: np.array(rows, "<i8").tobytes()),
    "is_sketch_by_key": st.booleans(),
    "curve_end": st.none() | st.floats(0, 1e9),
} | {name: ARRAYS.map(b"".join) for name in Metric.__struct_fields__ if name.startswith("raw_")}


def test_every_field_of_a_metric_is_tried():
    assert FIELDS.keys() == set(Metric.__struct_fields__)


@settings(max_examples=60)
@given(st.lists(st.dictionaries(st.sampled_from("xyz"), st.builds(Metric, **FIELDS)), min_size=1, max_size=4))
def test_any_metrics_come_back_as_they_were(of_results):
    results = [
        Result(f"f{row}", "d", row, None, dict(sorted(metrics.items())), {}, [], {}, key=str(row))
        for row, metrics in enumerate(of_results)
    ]
    found = decode_pack(encode_pack(results), [result.key for result in results])
    assert msgspec.msgpack.encode(found) == msgspec.msgpack.encode(results)


@pytest.mark.parametrize("stream", range(3))
def test_a_stream_that_is_cut_short_is_refused(stream):
    writer, floats = ColumnWriter(), np.array([0.1, 7, 0.5]).tobytes()
    writer.add({"x": Metric("tally", 0.3, ["a"], floats, floats, np.array([900, 40]).tobytes())})
    counts, kinds, keys, *streams = writer.finish()
    for length in range(len(streams[stream])):
        cut = [*streams[:stream], streams[stream][:length], *streams[stream + 1 :]]
        with pytest.raises(ValueError, match="a column"):
            read_columns(Metric, 1, counts, kinds, keys, *cut)
