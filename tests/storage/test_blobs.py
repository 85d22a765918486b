"""One contract for every store, and then what is particular to S3."""

import errno
import os
import stat
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from botocore.exceptions import ClientError
from s3fs import S3FileSystem
from s3fs.errors import translate_boto_error

from disco_core.errors import InputError, StorageError
from disco_core.storage.blobs import open_store
from disco_core.storage.locations import redact
from disco_core.storage.memory import MemoryStore
from tests.support.s3 import CROWD, CROWDED_URL, IS_REAL
from tests.support.services import conda_program


@pytest.fixture(params=["files", "memory", "fsspec", "s3"])
def store(request, tmp_path):
    if request.param == "s3":
        return open_store(request.getfixturevalue("s3_url"))
    if request.param == "memory":
        return MemoryStore()
    return open_store(tmp_path if request.param == "files" else f"memory://{uuid.uuid4().hex}")


@pytest.mark.parametrize("data", [b"", bytes(range(256)) * 100], ids=["empty", "binary"])
def test_blob_is_read_as_last_written(store, data):
    store.put("a/b c+ü", b"old")
    store.put("a/b c+ü", data, durable=True)
    assert store.get("a/b c+ü") == data
    assert store.list("a") == ["a/b c+ü"]


def test_missing_blob_is_a_key_error_and_may_be_deleted(store):
    store.put("a/b", b"1")
    store.delete("a/b")
    store.delete("a/b")
    store.delete_all("nothing")
    assert not store.exists("a/b")
    assert store.list("a") == store.list("nothing") == []
    with pytest.raises(KeyError):
        store.get("a/b")


def test_prefix_is_a_folder(store):
    for key in ("rows/1/a", "rows/1/deep/b", "rows/10/a", "rows/1x"):
        store.put(key, b"")
    assert store.list("rows/1") == store.list("rows/1/") == ["rows/1/a", "rows/1/deep/b"]
    assert store.list("rows/1x") == []
    assert not store.exists("rows/1")
    store.delete_all("rows/1")
    assert store.list("rows") == ["rows/10/a", "rows/1x"]


def test_put_new_keeps_the_first_blob(store):
    assert [store.put_new("a/b", data) for data in (b"first", b"second")] == [True, False]
    assert store.get("a/b") == b"first"


# moto does not make its check and its write one step.
@pytest.mark.parametrize("store", ["files", "s3"] if IS_REAL else ["files"], indirect=True)
def test_one_of_many_racing_writers_wins(store):
    for key in (f"a/{number}" for number in range(20)):
        with ThreadPoolExecutor(8) as threads:
            wins = list(threads.map(store.put_new, [key] * 16, (bytes([number]) for number in range(16))))
        assert wins.count(True) == 1
        assert store.get(key) == bytes([wins.index(True)])


@pytest.mark.slow
def test_a_real_object_store_passes_these_tests():
    conda_program("weed", "seaweedfs")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", __file__]
    subprocess.run(command, env=os.environ | {"TEST_S3": "seaweedfs"}, check=True)


def test_listing_and_deleting_reach_beyond_a_page(store):
    if store.url.startswith("s3:"):
        store = open_store(CROWDED_URL)
    else:
        for key in CROWD:
            store.put(key, b"")
    assert store.list("many") == CROWD
    store.delete_all("many")
    assert store.list("many") == []


@pytest.mark.parametrize("store", ["files", "fsspec", "s3"], indirect=True)
def test_key_cannot_leave_the_store(store):
    with pytest.raises(StorageError, match="not a key"):
        store.put("a/../../b", b"")


@pytest.mark.parametrize("code", [errno.EPERM, errno.ENOTSUP, errno.ENOSYS])
def test_folder_without_hard_links_still_keeps_the_first_blob(tmp_path, monkeypatch, code):
    def link(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "link", link)
    test_put_new_keeps_the_first_blob(open_store(tmp_path))


def test_folder_that_cannot_be_synced_takes_durable_blobs(tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    test_blob_is_read_as_last_written(open_store(tmp_path), b"new")


def test_file_that_cannot_be_deleted_is_a_storage_error(tmp_path):
    (tmp_path / "a").mkdir()
    with pytest.raises(StorageError, match="Cannot delete"):
        open_store(tmp_path).delete("a")


def test_s3_keys_that_a_bulk_delete_skips_are_deleted_too(s3_url, monkeypatch):
    store = open_store(s3_url)
    for key in ("a/1", "a/2"):
        store.put(key, b"")
    monkeypatch.setattr(store._fs, "rm", lambda paths: store._fs.rm_file(paths[0]))
    store.delete_all("a")
    assert store.list("a") == []


def test_s3_url_with_brackets_is_no_pattern_for_another_store(s3_url):
    store, other = open_store(f"{s3_url}[1]"), open_store(f"{s3_url}1")
    for each in (store, other):
        each.put("a/b", b"")
    store.delete_all("a")
    assert (store.list("a"), other.list("a")) == ([], ["a/b"])


def test_s3_shows_what_another_client_did_since_the_last_look(s3_url):
    store, other = open_store(s3_url), S3FileSystem(skip_instance_cache=True)
    store.put("a/1", b"")
    assert (store.list("a"), store.exists("a/2")) == (["a/1"], False)
    other.pipe_file(f"{s3_url}/a/2", b"")
    other.rm_file(f"{s3_url}/a/1")
    assert (store.list("a"), store.exists("a/2"), store.exists("a/1")) == (["a/2"], True, False)


def test_conditional_write_that_meets_a_conflict_is_tried_again(s3_url, monkeypatch):
    store = open_store(s3_url)
    conflict = {"Error": {"Code": "ConditionalRequestConflict"}, "ResponseMetadata": {"HTTPStatusCode": 409}}
    errors, pipe_file = [translate_boto_error(ClientError(conflict, "PutObject"))], store._fs.pipe_file

    def conflict_once(*arguments, **options):
        if errors:
            raise errors.pop()
        pipe_file(*arguments, **options)

    monkeypatch.setattr(store._fs, "pipe_file", conflict_once)
    assert store.put_new("a/b", b"1")
    assert (errors, store.get("a/b")) == ([], b"1")


@pytest.mark.skipif(IS_REAL, reason="SeaweedFS makes a bucket when it is first written to")
def test_missing_bucket_is_a_storage_error(s3_url):
    with pytest.raises(StorageError, match=r"Cannot write a/b in s3://absent/x: .*bucket does not exist"):
        open_store("s3://absent/x").put("a/b", b"")


def test_url_that_cannot_be_opened_is_shown_without_its_secrets():
    with pytest.raises(InputError, match=r"nonsense://\*\*\*@host/x") as caught:
        open_store("nonsense://me:hunter2@host/x?token=swordfish")
    assert "hunter2" not in str(caught.value) and "swordfish" not in str(caught.value)


def test_secret_is_hidden_even_when_quoted_apart_from_its_url():
    assert redact("no login with p@ss/1", "sftp://me:p%40ss%2F1@host/x") == "no login with ***"


def test_missing_s3fs_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(InputError, match=r"disco-pipeline\[s3\]"):
        open_store("s3://bucket/x")
