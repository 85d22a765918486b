"""How the two ends of a gRPC connection prove who they are: a shared token, mutual TLS, or both."""

from __future__ import annotations

import hashlib
import hmac
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from disco_core.errors import InputError

MAX_MESSAGE_BYTES = 4 << 20
_TOKEN_KEY = "disco-token"

_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # Pings find a connection that died without a word. They are answered even while a model holds the GIL.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
]
SERVER_OPTIONS = [
    *_OPTIONS,
    ("grpc.so_reuseport", 0),  # Or two workers could share a port without an error.
    # Or a new call is cancelled after 30 s in which a model holds the GIL.
    ("grpc.server_max_unrequested_time_in_server", 7 * 24 * 3600),
]
_CHANNEL_OPTIONS = [
    *_OPTIONS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),  # A new channel then inherits no back-off from a failed one.
]


@dataclass(frozen=True)
class Tls:
    """PEM texts. With a `name`, certificates are checked against it, and not against the host dialled."""

    ca: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    name: str | None = None

    @classmethod
    def read(cls, ca: Path, certificate: Path, key: Path, name: str | None) -> Tls:
        """Reads the three files. Raises InputError unless they are sound and belong together."""
        # gRPC would report bad files only as a port that it cannot bind, or a peer that it cannot reach.
        try:
            ssl.create_default_context(cafile=ca).load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise InputError(
                f"{ca}, {certificate} and {key} must be a certificate authority, a certificate and "
                f"its unencrypted key, in PEM: {error}"
            ) from None
        return cls(ca.read_bytes(), certificate.read_bytes(), key.read_bytes(), name)


@dataclass(frozen=True)
class Credentials:
    """The token and the certificates that one end has. With neither, it admits everyone."""

    token: str | None = field(default=None, repr=False)
    tls: Tls | None = None

    def dial(self, address: str) -> Any:
        """A new channel."""
        if self.tls is None:
            return grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        options: list[tuple[str, object]] = [*_CHANNEL_OPTIONS]
        if self.tls.name:
            options.append(("grpc.ssl_target_name_override", self.tls.name))
        credentials = grpc.ssl_channel_credentials(self.tls.ca, self.tls.key, self.tls.certificate)
        return grpc.secure_channel(address, credentials, options)

    def bind(self, server: Any, address: str) -> int:
        """Makes a server listen, and returns the port."""
        if self.tls is None:
            return int(server.add_insecure_port(address))
        pairs = [(self.tls.key, self.tls.certificate)]
        credentials = grpc.ssl_server_credentials(pairs, self.tls.ca, require_client_auth=True)
        return int(server.add_secure_port(address, credentials))

    def metadata(self) -> list[tuple[str, str]]:
        """What a caller sends with each call."""
        if not self.token:
            return []
        return [(_TOKEN_KEY, self._proof())]

    def admits(self, metadata: dict[str, str]) -> bool:
        """Whether a call with this metadata has the token, if one is needed."""
        if not self.token:
            return True
        return hmac.compare_digest(metadata.get(_TOKEN_KEY, "").encode(), self._proof().encode())

    def _proof(self) -> str:
        # Metadata must be printable ASCII, and a token need not be.
        return hashlib.sha256((self.token or "").encode()).hexdigest()
