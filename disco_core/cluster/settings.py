"""What the environment says about the cluster, and the rules that keep an open port from being a hole."""

from __future__ import annotations

import ipaddress
import re
import socket
from typing import Self

from pydantic import Field, FilePath, SecretStr, field_validator, model_validator
from pydantic_settings import SettingsConfigDict

from disco_core.errors import InputError
from disco_core.replication.job import Stores
from disco_core.replication.transport.grpc_security import Credentials, Tls
from disco_core.settings import EnvironmentSettings

_HOST = re.compile(r"(?P<host>[\w.-]+|\[[\w:]+\])(:(?P<port>\d+))?")


class ZooKeeperSettings(EnvironmentSettings):
    """Where the cluster's metadata lives."""

    model_config = SettingsConfigDict(env_prefix="DISCO_ZOOKEEPER__")

    hosts: str = "127.0.0.1:2181"
    group: str = Field("disco", pattern=r"^\w[\w.-]*$")
    auth: SecretStr | None = None
    session_timeout_s: float = Field(10, gt=0)
    patience_s: float = Field(30, gt=0)

    @field_validator("hosts")
    @classmethod
    def _lists_hosts(cls, hosts: str) -> str:
        found = [_HOST.fullmatch(host.strip()) for host in hosts.split(",")]
        if not all(host and int(host["port"] or 0) < 65536 for host in found):
            raise ValueError("it must have the form host:port,host:port")
        return "".join(hosts.split())

    @field_validator("auth")
    @classmethod
    def _names_a_user(cls, auth: SecretStr | None) -> SecretStr | None:
        if auth and ":" not in auth.get_secret_value():
            raise ValueError("it must have the form user:password")
        return auth

    def on_loopback(self) -> bool:
        """Whether every host of ZooKeeper is this machine."""
        return all(is_loopback(found["host"].strip("[]")) for found in _HOST.finditer(self.hosts))


class GrpcSettings(EnvironmentSettings):
    """Where workers listen, and how they and their clients prove who they are."""

    model_config = SettingsConfigDict(env_prefix="DISCO_GRPC__")

    bind_host: str | None = None
    token: SecretStr | None = None
    tls_ca: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_name: str | None = None
    patience_s: float = Field(30, gt=0)

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if len({path is None for path in (self.tls_ca, self.tls_cert, self.tls_key)}) > 1:
            raise ValueError("mutual TLS needs all of TLS_CA, TLS_CERT and TLS_KEY")
        return self

    def credentials(self) -> Credentials:
        """The token and the certificates. Raises InputError if their files are not sound."""
        tls = None
        if self.tls_ca and self.tls_cert and self.tls_key:
            tls = Tls.read(self.tls_ca, self.tls_cert, self.tls_key, self.tls_name)
        return Credentials(_revealed(self.token), tls)

    def listening_host(self, zookeeper: ZooKeeperSettings, insecure: bool) -> str:
        """The host that workers bind and announce. Refuses one that is unreachable or unguarded."""
        host = self.bind_host or None
        if host is None and zookeeper.on_loopback():  # Only then is loopback a safe guess.
            host = "127.0.0.1"
        if host is None or any(address.is_unspecified for address in _resolve(host)):
            raise InputError(
                "Set DISCO_GRPC__BIND_HOST or --bind-host to the address "
                "at which other servers reach this one."
            )
        if not (is_loopback(host) or self.token or self.tls_ca or insecure):
            raise InputError(
                f"Anyone who reaches {host} could send data to its workers. Set DISCO_GRPC__TOKEN, or "
                "DISCO_GRPC__TLS_CA, _TLS_CERT and _TLS_KEY; or pass --insecure."
            )
        is_on_loopback = is_loopback(host) and zookeeper.on_loopback()
        if not (is_on_loopback or zookeeper.auth or insecure):
            raise InputError(
                f"Anyone who reaches ZooKeeper at {zookeeper.hosts} could run code on this server. "
                "Set DISCO_ZOOKEEPER__AUTH to user:password, or pass --insecure."
            )
        return host


class ServerSettings(EnvironmentSettings):
    """How long servers and orchestrators wait."""

    model_config = SettingsConfigDict(env_prefix="DISCO_SERVER__")

    grace_s: float = Field(20, ge=0)
    launch_timeout_s: float = Field(300, gt=0)
    settle_s: float = Field(10, ge=0)


class StorageSettings(EnvironmentSettings):
    """A server's own stores. Credentials reach it only this way, never through ZooKeeper."""

    model_config = SettingsConfigDict(env_prefix="DISCO_STORAGE__")

    url: SecretStr | None = None
    checkpoints_url: SecretStr | None = None

    def stores(self, submitted: str | None) -> Stores:
        """The server's own stores, or else the `submitted` one. Raises InputError if there is neither."""
        blobs = _revealed(self.url) or submitted
        if blobs is None:
            raise InputError(
                "The store's URL may hold a secret, so each server needs its own DISCO_STORAGE__URL."
            )
        return Stores(blobs, _revealed(self.checkpoints_url))


def _revealed(secret: SecretStr | None) -> str | None:
    if not secret:
        return None
    return secret.get_secret_value()


def is_loopback(host: str) -> bool:
    """Whether the host has addresses, and all of them are loopback."""
    addresses = _resolve(host)
    return bool(addresses) and all(address.is_loopback for address in addresses)


def _resolve(host: str) -> list[ipaddress.IPv4Address | ipaddress.IPv6Address]:
    try:
        return [ipaddress.ip_address(found[4][0]) for found in socket.getaddrinfo(host, None)]
    except (OSError, UnicodeError):
        return []
