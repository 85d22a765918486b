"""Metrics made from given numbers, to try the statistics without simulating."""

import numpy as np

from disco_core.kernel.output.sketches import BIN_BITS
from disco_core.replication.output.totals import Metric


def sketch_of(values):
    """Of positive values: each is rounded to the nearest float with 8 significant bits."""
    halves = np.asarray(values, float).view(np.int64) >> (63 - BIN_BITS)
    codes = (1 << (BIN_BITS - 1)) + (halves + 1) // 2
    return np.column_stack([codes, np.ones(len(codes), np.int64)]).tobytes()


def number(value):
    return {"x": Metric("count", float(value), ["a"], b"", b"")}


def ratio(top, bottom):
    parts = np.array([top, top, bottom, bottom], float).tobytes()
    return {"x": Metric("ratio", top / bottom, ["a"], b"", b"", raw_parts=parts)}


def tally(values):
    """With its 95th percentile."""
    return {
        "x": Metric("tally", values.mean(), ["a"], b"", b"", sketch_of(values)),
        "x.p95": Metric("percentile", float(np.sort(values)[-2]), ["a"], b"", b""),
    }
