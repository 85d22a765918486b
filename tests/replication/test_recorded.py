import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.kernel.output.rows import RowBuffer
from disco_core.replication.output.recorded import merge_parts, write_parts
from disco_core.storage.memory import MemoryStore

NODES = ["a", "b", "é"]
ROW = st.fixed_dictionaries(
    {"amount": st.none() | st.integers(-5, 5) | st.floats(-5, 5)},
    optional={"label": st.none() | st.sampled_from(["", "x", "ü"]), "ok": st.booleans()},
)
CALLS = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2), ROW, st.booleans()), min_size=1, max_size=12)


def write(calls, worker_of, flushes):
    store, buffers, parts = MemoryStore(), [RowBuffer(), RowBuffer()], []
    for number, (epoch, node, row, flush) in enumerate(calls):
        buffers[worker_of(node)].add("t", node, number, float(epoch), row)
        for buffer in buffers if (flush and flushes) or number == len(calls) - 1 else ():
            parts += write_parts(store, "f", buffer, NODES, durable=False)
    return pa.concat_tables(merge_parts(store, parts)), sum(part.row_hash for part in parts) % 2**64


@settings(max_examples=60)
@given(CALLS)
def test_rows_and_their_hash_ignore_how_they_fell_into_parts(calls):
    calls.sort(key=lambda call: call[0])
    rows, row_hash = write(calls, lambda node: 0, flushes=False)
    assert write(calls, lambda node: node % 2, flushes=True) == (rows, row_hash)
    blank = dict.fromkeys(rows.column_names)
    ordered = sorted(calls, key=lambda call: call[:2])
    assert rows.to_pylist() == [blank | {"node": NODES[n], "epoch": t} | row for t, n, row, _ in ordered]


def test_the_hash_tells_apart_values_columns_nodes_and_order():
    variations = [
        [(0, 0, {"x": 1, "y": 2}), (0, 0, {"x": 3, "y": 4})],
        [(0, 0, {"x": 2, "y": 1}), (0, 0, {"x": 3, "y": 4})],
        [(0, 0, {"x": 3, "y": 4}), (0, 0, {"x": 1, "y": 2})],
        [(0, 0, {"x": 1, "y": 4}), (0, 0, {"x": 3, "y": 2})],
        [(0, 0, {"x": 1, "y": 2}), (0, 1, {"x": 3, "y": 4})],
        [(0, 0, {"x": 2**60}), (0, 0, {"x": 3})],
        [(0, 0, {"x": 2**60 + 1}), (0, 0, {"x": 3})],
    ]
    hashes = {write([(*call, False) for call in calls], lambda node: 0, False)[1] for calls in variations}
    assert len(hashes) == len(variations)


def test_arrays_make_a_row_each_and_are_copied_when_recorded():
    store, buffer, stock = MemoryStore(), RowBuffer(), np.array([1, 2], np.int8)
    assert buffer.add("t", 1, 0, 0.0, {"stage": ("x", "y"), "stock": stock, "period": 7}) == 2
    stock[:] = 9
    buffer.add("t", 1, 2, 0.0, {"stage": "z", "stock": np.array([0.5]), "period": None})
    [rows] = merge_parts(store, write_parts(store, "f", buffer, NODES, durable=False))
    assert [tuple(row.values()) for row in rows.to_pylist()] == [
        ("b", 0, "x", 1, 7),
        ("b", 0, "y", 2, 7),
        ("b", 0, "z", 0.5, None),
    ]
