"""Packs give back what was put in, share what is alike, and are never replaced."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from disco_core.model.loading import ModelRef
from disco_core.replication import packs
from disco_core.replication.job import Job, Stores
from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result, Timing
from disco_core.replication.store import BLOCK, ResultStore, blob_of, discard, series_of
from disco_core.storage.blobs import open_store
from disco_core.storage.memory import MemoryStore

JOB = Job(ModelRef("model", "0" * 64), "scenario", "partitioning", 1, {}, 0, 0, 10.0, 0.0, run="launch.1")


def result(value=1.0, dependencies=None, metrics=None):
    if metrics is None:
        metrics = {"x": Metric("tally", value, ["a"], np.float64(value).tobytes(), b"")}
    return Result("f", f"{value}", 1, None, metrics, {}, [Timing()], {"numpy": "2"}, dependencies or {})


def encoded(stored):
    """As bytes, in which NaN equals itself and -0.0 is not 0.0."""
    return msgspec.msgpack.encode(replace(stored, key=""), order="sorted")


VALUES = st.floats() | st.sampled_from([0.0, -0.0])
SKETCHES = st.lists(st.binary(min_size=16, max_size=16), max_size=3).map(b"".join)
ARRAYS = st.lists(st.binary(min_size=8, max_size=8), max_size=3).map(b"".join)
METRICS = st.builds(Metric, st.just("count"), VALUES, st.lists(st.text(max_size=2)), ARRAYS, ARRAYS, SKETCHES)
RESULTS = st.builds(
    result,
    VALUES,
    st.sampled_from([{}, {"file a": "1"}, {"file a": "2"}]),
    st.dictionaries(st.sampled_from("abc"), METRICS),
)


@settings(max_examples=60)
@given(st.dictionaries(st.integers(BLOCK - 4, BLOCK + 4), RESULTS))
def test_each_result_is_read_back_by_its_key_and_found_by_its_job(results):
    blobs = MemoryStore()
    stored = ResultStore(blobs).put(JOB, results)
    assert stored.keys() == results.keys()
    for repno, original in results.items():
        found = ResultStore(blobs).committed(replace(JOB, repno=repno))
        assert found.key == stored[repno].key
        assert encoded(ResultStore(blobs).read(found.key)) == encoded(original)


def test_a_pack_states_once_what_its_results_share():
    used = {f"file {uuid.uuid4()}": uuid.uuid4().hex for _ in range(500)}
    one = len(packs.encode_pack([result(0.0, used)]))
    many = len(packs.encode_pack([result(float(value), used) for value in range(200)]))
    assert many - one < 200 * 20


def test_a_field_that_a_pack_lacks_has_its_default(monkeypatch):
    with monkeypatch.context() as earlier:
        fields = [field for field in packs._fields() if field.name not in ("warnings", "ran_dry")]
        earlier.setattr(packs, "_fields", lambda: fields)
        data = packs.encode_pack([replace(result(), warnings=["late"], ran_dry=True)])
    [read] = packs.decode_pack(data, ["key"])
    assert (read.warnings, read.ran_dry, read.digest) == ([], False, "1.0")


@pytest.mark.parametrize("kind", ["folder", "s3"])
def test_of_rivals_the_first_stands_and_no_other_result_takes_its_place(kind, request, tmp_path):
    blobs = open_store(request.getfixturevalue("s3_url") if kind == "s3" else tmp_path)
    with ThreadPoolExecutor(4) as threads:
        rivals = list(threads.map(lambda n: ResultStore(blobs).put(JOB, {0: result(n)})[0], [1.0, 2.0, 3.0]))
    assert len({each.digest for each in rivals}) == 1
    store = ResultStore(blobs)
    others = [
        store.put(JOB, {0: result(7.0, {"file a": "2"})})[0],
        store.put(replace(JOB, run="launch.2"), {0: result(8.0)})[0],
    ]
    digests = [store.read(each.key).digest for each in (rivals[0], *others)]
    assert digests == [rivals[0].digest, "7.0", "8.0"]


def test_finding_a_result_lists_one_block_however_many_there_are():
    store = ResultStore(MemoryStore())
    for repno in range(3 * BLOCK):
        store.put(JOB, {repno: result()})
    assert [len(store.places(series_of(JOB), block)) for block in range(4)] == [BLOCK, BLOCK, BLOCK, 0]


def test_a_job_discards_its_own_result_alone(tmp_path):
    blobs, passing = open_store(tmp_path), replace(JOB, run="")
    kept = ResultStore(blobs).put(JOB, {0: result()})[0]
    ResultStore(blobs).put(passing, {0: result()})
    blobs.put(f"rows/{JOB.fingerprint}/part", b"rows")
    discard(Stores(str(tmp_path)), passing)
    assert blobs.list("results") == [blob_of(kept.key)]
    assert len(blobs.list("rows")) == 1
