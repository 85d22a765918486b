"""Typed JSON values in ZooKeeper, under the root of one group."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, TypeVar

import msgspec
from kazoo import exceptions as zk
from kazoo.client import KazooClient, KazooState
from kazoo.handlers.threading import KazooTimeoutError
from kazoo.retry import KazooRetry, RetryFailedError
from kazoo.security import make_digest_acl

from disco_core.cluster.settings import ZooKeeperSettings
from disco_core.errors import DiscoError, InputError

T = TypeVar("T")
Watch = Callable[[Any], None]

FORMAT_VERSION = 1
# ZooKeeper answers a request of 1 MiB by dropping the connection, which would be retried in vain.
MAX_REQUEST_BYTES = 1_000_000
_BYTES_PER_CHANGE = 128

# Below INFO, kazoo logs every request, passwords included. It also warns of each try to reconnect.
_kazoo_log = logging.getLogger(f"{__name__}.kazoo")
_kazoo_log.setLevel(logging.ERROR)


class MetastoreError(DiscoError):
    """ZooKeeper is out of reach, or refuses a request."""


class MetastoreConflictError(MetastoreError):
    """Something that an update relied on does not hold."""


class MalformedValue(MetastoreError):
    """A key holds something other than what disco writes there."""


class ValueTooLarge(InputError):
    """ZooKeeper cannot take so much in one request."""


class Create(NamedTuple):
    """Makes a key that does not exist. A `sequence` key gets a rising number after its name: a queue."""

    path: str
    value: object = None
    sequence: bool = False
    ephemeral: bool = False


class Replace(NamedTuple):
    """Sets a key that exists; with a version, only if nobody has set it since: compare-and-set."""

    path: str
    value: object
    version: int = -1


class Delete(NamedTuple):
    """Removes a key; with a version, only if nobody has set it since."""

    path: str
    version: int = -1


class Require(NamedTuple):
    """Changes nothing, but fails the transaction unless the key exists."""

    path: str


Change = Create | Replace | Delete | Require


class Metastore:
    """One session, renewed when it is lost. Thread-safe. Calls wait out an outage of `patience_s`."""

    def __init__(self, settings: ZooKeeperSettings, folders: Iterable[str] = ()) -> None:
        self._settings = settings
        auth_data = acl = None
        if settings.auth:
            auth = settings.auth.get_secret_value()
            auth_data = [("digest", auth)]
            acl = [make_digest_acl(*auth.split(":", 1), all=True)]
        self._client = KazooClient(
            settings.hosts,
            timeout=settings.session_timeout_s,
            auth_data=auth_data,
            default_acl=acl,
            connection_retry=KazooRetry(max_tries=-1, max_delay=0.5),
            command_retry=KazooRetry(max_tries=-1, max_delay=0.5, deadline=settings.patience_s),
            logger=_kazoo_log,
        )
        try:
            with self._explained():
                # kazoo waits a whole session timeout for a machine that is down before it tries the next.
                all_hosts_s = settings.session_timeout_s * len(settings.hosts.split(","))
                self._client.start(min(all_hosts_s, settings.patience_s))
            self._open_group(folders)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the session, and with it the ephemeral keys."""
        self._client.stop()
        self._client.close()

    def get_key(self, path: str, kind: type[T], watch: Watch | None = None) -> T | None:
        """The value, or None. `watch` is called once: when the key changes, or the connection breaks."""
        return self.get_key_with_version(path, kind, watch)[0]

    def get_key_with_version(
        self, path: str, kind: type[T], watch: Watch | None = None
    ) -> tuple[T | None, int]:
        """As `get_key`, with the version that `Replace` and `Delete` take; -1 for a missing key."""
        while True:
            try:
                data, stat = self._call(self._client.get_async, self.full_path(path), watch)
                return _decode(path, data, kind), stat.version
            except zk.NoNodeError:
                # Only `exists` can watch a key that is missing.
                if not (watch and self._call(self._client.exists_async, self.full_path(path), watch)):
                    return None, -1

    def get_keys(self, folder: str, kind: type[T]) -> dict[str, T]:
        """The values of a folder's keys, all asked for at once."""
        values = {}
        names = self.list_members(folder)
        replies = [self._client.get_async(self.full_path(f"{folder}/{name}")) for name in names]
        for name, reply in zip(names, replies, strict=True):
            path = f"{folder}/{name}"
            try:
                data, _ = reply.get(timeout=self._settings.patience_s)
                values[name] = _decode(path, data, kind)
            except (zk.KazooException, KazooTimeoutError):
                value = self.get_key(path, kind)
                if value is not None:
                    values[name] = value
        return values

    def list_members(self, folder: str, watch: Watch | None = None) -> list[str]:
        """The sorted names in a folder; none if it is missing."""
        try:
            return sorted(self._call(self._client.get_children_async, self.full_path(folder), watch))
        except zk.NoNodeError:
            return []

    def ensure_folder(self, path: str) -> None:
        """Makes a folder and its parents, unless they exist."""
        self._call(self._client.ensure_path_async, self.full_path(path))

    def commit(self, *changes: Change) -> bool:
        """Makes all the changes or none; False if one of them found its key other than it expected.

        A transaction whose reply was lost is sent again. If it had been applied, it then fails against
        itself, so after False a caller must read again and not assume that nothing happened.
        """
        data = [msgspec.json.encode(getattr(change, "value", None)) for change in changes]
        size = sum(map(len, data)) + sum(len(self.full_path(c.path)) + _BYTES_PER_CHANGE for c in changes)
        if size > MAX_REQUEST_BYTES:
            raise ValueTooLarge(
                f"{changes[0].path} needs {size:,} bytes; ZooKeeper takes at most {MAX_REQUEST_BYTES:,}."
            )
        results = self._call(self._send, changes, data)
        conflicts = (zk.BadVersionError, zk.NoNodeError, zk.NodeExistsError, zk.NotEmptyError)
        bystanders = (zk.RolledBackError, zk.RuntimeInconsistency)
        for result in results:
            if isinstance(result, conflicts):
                return False
            if isinstance(result, Exception) and not isinstance(result, bystanders):
                with self._explained():
                    raise result
        return True

    def atomic_update_key(
        self,
        path: str,
        kind: type[T],
        update: Callable[[T | None], T | None],
        effects: Callable[[T | None, T], Iterable[Change]] = lambda old, new: (),
    ) -> T | None:
        """Sets a key to `update(value)`, in one transaction with `effects(old, new)`; returns its value.

        An update that returns None changes nothing. It is repeated until no other writer comes between,
        and after a lost reply it sees its own result, so it must be idempotent.
        """
        refused = None
        while True:
            old, version = self.get_key_with_version(path, kind)
            new = update(old)
            if new is None or new == old:
                return old
            if version == refused:
                raise MetastoreConflictError(f"An update of {path} depends on a key that has changed.")
            write: Change = Replace(path, new, version)
            if old is None:
                write = Create(path, new)
            if self.commit(write, *effects(old, new)):
                return new
            refused = version

    def lead(self, election: str, name: str, rule: Callable[[Require, threading.Event], None]) -> None:
        """Waits to win the election, then calls `rule(mandate, deposed)`.

        `deposed` is set once the loss of the session is known, which can be long after a successor
        took over. The mandate closes that gap: no transaction that includes it outlives the term.
        """
        ballot = self._client.Election(self.full_path(election), name)
        deposed = threading.Event()

        def notice(state: str) -> bool:
            if state == KazooState.LOST:
                deposed.set()
            return deposed.is_set()

        def begin() -> None:
            self._client.add_listener(notice)
            rule(Require(f"{election}/{ballot.lock.node}"), deposed)

        with self._explained():
            ballot.run(begin)

    def contenders(self, election: str) -> list[str]:
        """The names in an election, the leader's first."""
        with self._explained():
            return list(self._client.retry(self._client.Election(self.full_path(election)).contenders))

    def full_path(self, path: str) -> str:
        """A key's path in ZooKeeper, under the group's root."""
        return f"/{self._settings.group}/{path}".rstrip("/")

    def _open_group(self, folders: Iterable[str]) -> None:
        group = self._settings.group
        self.commit(Create("", FORMAT_VERSION))
        version = self.get_key("", int)
        if version != FORMAT_VERSION:
            raise InputError(
                f'ZooKeeper\'s group "{group}" has format {version}, and this disco knows {FORMAT_VERSION}. '
                "Upgrade disco, or set DISCO_ZOOKEEPER__GROUP to another group."
            )
        acl, _ = self._call(self._client.get_acls_async, self.full_path(""))
        if self._settings.auth and any(entry.id.scheme == "world" for entry in acl):
            raise InputError(
                f'ZooKeeper\'s group "{group}" was made without DISCO_ZOOKEEPER__AUTH, so it is open to '
                "everyone. Set DISCO_ZOOKEEPER__GROUP to a new group."
            )
        for folder in folders:
            self.ensure_folder(folder)

    def _send(self, changes: Sequence[Change], data: Sequence[bytes]) -> Any:
        transaction = self._client.transaction()
        for change, value in zip(changes, data, strict=True):
            path = self.full_path(change.path)
            match change:
                case Create():
                    transaction.create(path, value, ephemeral=change.ephemeral, sequence=change.sequence)
                case Replace():
                    transaction.set_data(path, value, change.version)
                case Delete():
                    transaction.delete(path, change.version)
                case Require():
                    transaction.check(path, -1)
        return transaction.commit_async()

    def _call(self, request: Callable[..., Any], *arguments: object) -> Any:
        # While it is disconnected, kazoo holds a request for ever; only the asynchronous form can time out.
        with self._explained():
            return self._client.retry(lambda: request(*arguments).get(timeout=self._settings.patience_s))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        hosts, group = self._settings.hosts, self._settings.group
        try:
            yield
        except zk.NoNodeError:
            raise
        except (zk.NoAuthError, zk.AuthFailedError):
            raise InputError(
                f'ZooKeeper at {hosts} denies access to the group "{group}". Check DISCO_ZOOKEEPER__AUTH.'
            ) from None
        except (KazooTimeoutError, RetryFailedError):
            raise MetastoreError(
                f"ZooKeeper at {hosts} does not answer. Check that it runs, and DISCO_ZOOKEEPER__HOSTS."
            ) from None
        except zk.KazooException as error:
            raise MetastoreError(f"ZooKeeper at {hosts} refused a request: {error!r}.") from None


def _decode(path: str, data: bytes | None, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(data or b"", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MalformedValue(f"The key {path} in ZooKeeper is malformed: {error}.") from None
