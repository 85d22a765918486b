import logging
import queue
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from pydantic import SecretStr

from disco_core.cluster.metastore import (
    Create,
    Delete,
    MalformedValue,
    Metastore,
    MetastoreConflictError,
    MetastoreError,
    Replace,
    Require,
    ValueTooLarge,
)
from disco_core.cluster.view import View
from disco_core.errors import InputError
from tests.support.network import Relay
from tests.support.services import free_port, wait_until


@pytest.fixture
def connect(zookeeper_settings):
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(Metastore(zookeeper_settings.model_copy(update=changes)))


@pytest.fixture
def relay(zookeeper):
    with Relay(zookeeper.port) as relay:
        yield relay


def test_groups_do_not_see_each_others_nested_keys(connect, zookeeper_settings):
    ours, theirs = connect(), connect(group=f"{zookeeper_settings.group}-other")
    ours.ensure_folder("a/b")
    assert ours.commit(Create("a/b/x", 1), Create("a/b/y", 2))
    assert ours.get_keys("a/b", int) == {"x": 1, "y": 2}
    assert theirs.get_keys("a/b", int) == {}
    assert theirs.get_key("a/b/x", int) is None


def test_a_stale_version_fails_the_whole_transaction(connect):
    metastore = connect()
    metastore.commit(Create("key", "first"))
    _, version = metastore.get_key_with_version("key", str)
    assert metastore.commit(Replace("key", "second", version))
    assert not metastore.commit(Create("other"), Replace("key", "third", version))
    assert (metastore.get_key("key", str), metastore.list_members("")) == ("second", ["key"])


def test_atomic_updates_from_many_sessions_lose_nothing(connect):
    def count(metastore):
        for _ in range(25):
            metastore.atomic_update_key("counter", int, lambda old: (old or 0) + 1)

    with ThreadPoolExecutor() as threads:
        list(threads.map(count, [connect() for _ in range(4)]))
    assert connect().get_key("counter", int) == 100


def test_an_update_whose_effects_cannot_hold_is_a_conflict(connect):
    with pytest.raises(MetastoreConflictError):
        connect().atomic_update_key("key", int, lambda old: 1, lambda old, new: [Require("missing")])


def test_an_update_whose_reply_is_lost_has_its_effects_once(connect, relay):
    metastore = connect(hosts=relay.address)
    metastore.ensure_folder("queue")

    def effects(old, new):
        relay.lose_reply = True
        return [Create("queue/entry-", "entry", sequence=True)]

    assert metastore.atomic_update_key("key", str, lambda old: "queued", effects) == "queued"
    assert relay.connections == 2
    assert len(metastore.list_members("queue")) == 1


def test_a_queue_keeps_its_order(connect):
    metastore = connect()
    metastore.ensure_folder("queue")
    metastore.commit(*(Create("queue/entry-", number, sequence=True) for number in range(12)))
    assert list(metastore.get_keys("queue", int).values()) == list(range(12))


def test_a_value_too_large_is_refused_by_name_and_the_largest_fits(connect):
    metastore = connect()
    with pytest.raises(ValueTooLarge, match="params needs 1,048,"):
        metastore.commit(Create("params", "x" * 2**20))
    assert metastore.commit(Create("params", "x" * 999_000))


def test_a_value_of_the_wrong_shape_is_malformed(connect):
    metastore = connect()
    metastore.commit(Create("key", "text"))
    with pytest.raises(MalformedValue, match="key"):
        metastore.get_key("key", int)


def test_a_view_follows_changes_across_a_lost_session(connect, relay):
    reader, writer = connect(hosts=relay.address, session_timeout_s=2), connect()
    view = View(reader)
    reader.commit(Create("alive", ephemeral=True))
    assert (view.get_key("key", int), view.list_members("")) == (None, ["alive"])

    relay.refusing = True
    relay.cut()
    wait_until(lambda: writer.list_members("") == [])
    writer.commit(Create("key", 1))
    relay.refusing = False
    wait_until(lambda: (view.get_key("key", int), view.list_members("")) == (1, ["key"]))

    writer.commit(Delete("key"))
    wait_until(lambda: view.get_key("key", int) is None)


def test_a_leader_that_lost_its_session_is_told_and_can_change_nothing(connect, relay):
    first, second = connect(hosts=relay.address, session_timeout_s=2), connect()
    terms, over = queue.SimpleQueue(), threading.Event()

    def rule(mandate, deposed):
        terms.put((mandate, deposed))
        over.wait()

    with ThreadPoolExecutor() as threads:
        try:
            threads.submit(first.lead, "election", "first", rule)
            old_mandate, deposed = terms.get(timeout=60)
            threads.submit(second.lead, "election", "second", rule)
            wait_until(lambda: second.contenders("election") == ["first", "second"])
            assert terms.empty()
            relay.refusing = True
            relay.cut()
            new_mandate, _ = terms.get(timeout=60)
            relay.refusing = False
            assert deposed.wait(60)
            assert not first.commit(old_mandate, Create("decree"))
            assert second.commit(new_mandate, Create("decree"))
        finally:
            over.set()


def test_a_group_with_a_password_is_closed_to_others_and_the_password_is_never_logged(connect, caplog):
    caplog.set_level(logging.NOTSET + 1)
    connect(auth=SecretStr("disco:hunter2")).commit(Create("key", 1))
    for auth in (None, SecretStr("disco:guess")):
        with pytest.raises(InputError, match="denies access"):
            connect(auth=auth)
    assert connect(auth=SecretStr("disco:hunter2")).get_key("key", int) == 1
    assert "hunter2" not in caplog.text


def test_a_password_does_not_pretend_to_guard_an_open_group(connect):
    connect()
    with pytest.raises(InputError, match="open to everyone"):
        connect(auth=SecretStr("disco:hunter2"))


def test_a_group_of_a_newer_format_is_refused(connect):
    connect().commit(Replace("", 2))
    with pytest.raises(InputError, match="has format 2"):
        connect()


def test_a_silent_member_of_the_ensemble_is_passed_over(connect, zookeeper, monkeypatch):
    monkeypatch.setattr("random.shuffle", lambda hosts: None)
    # With its backlog full, a port drops connections as a machine that is off does.
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as silent,
        socket.create_connection(silent.getsockname()),
    ):
        hosts = f"127.0.0.1:{silent.getsockname()[1]},{zookeeper.hosts},{zookeeper.hosts}"
        assert connect(hosts=hosts, session_timeout_s=1).commit(Create("key"))


def test_a_missing_zookeeper_is_named(connect):
    hosts = f"127.0.0.1:{free_port()}"
    with pytest.raises(MetastoreError, match=hosts):
        connect(hosts=hosts, patience_s=0.2)
