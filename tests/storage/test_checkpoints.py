import pytest

from disco_core.storage import sql_checkpoints
from disco_core.storage.blobs import open_store
from disco_core.storage.checkpoints import open_checkpoint_store


@pytest.fixture(params=["files", "sqlite", "postgres"])
def reopen(request, tmp_path):
    url = {"files": None, "sqlite": f"sqlite:///{tmp_path}/checkpoints.db"}.get(request.param, "")
    url = request.getfixturevalue("postgres_url") if url == "" else url
    return lambda: open_checkpoint_store(open_store(tmp_path), url)


def test_a_load_gives_the_latest_save_from_any_process(reopen, monkeypatch):
    monkeypatch.setattr(sql_checkpoints, "PIECE_BYTES", 100)
    for data in (bytes(range(256)), b"", b"short"):
        reopen().save("f1", "a", data)
        assert reopen().load("f1", "a") == data


def test_fingerprints_are_kept_apart(reopen):
    store = reopen()
    for fingerprint, name in [("f1", "b"), ("f1", "a"), ("f11", "c")]:
        store.save(fingerprint, name, b"x")
    assert store.list("f1") == ["a", "b"]
    store.delete("f1", "a")
    store.delete("f1", "a")
    assert store.list("f1") == ["b"]
    store.delete("f1")
    assert (store.list("f1"), store.list("f11")) == ([], ["c"])
    with pytest.raises(KeyError):
        store.load("f1", "b")
