"""Bundles in an OCI registry: each is an artifact of one layer, tagged `bundle-<digest>`.

The tag only finds a bundle, and keeps it from the registry's garbage collector. Whoever unpacks it checks
the digest, so moving the tag cannot change what runs. Tags of the form `sha256-<digest>` would not do: the
OCI specification gives them to lists of referrers.
"""

from __future__ import annotations

import json
import re
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin, urlsplit

from pydantic import SecretStr
from pydantic_settings import SettingsConfigDict

from disco_core.errors import InputError, StorageError
from disco_core.settings import EnvironmentSettings
from disco_core.storage.locations import redact
from disco_core.storage.records import checksum

if TYPE_CHECKING:
    from requests import PreparedRequest, Response

_MANIFEST = "application/vnd.oci.image.manifest.v1+json"
_CONFIG = "application/vnd.disco.bundle.config.v1+json"
_LAYER = "application/vnd.oci.image.layer.v1.tar+gzip"
_REPOSITORY = re.compile(r"(https?://)?([\w.:\[\]-]+)/([a-z0-9]+(?:[._/-]+[a-z0-9]+)*)/?")
_TIMEOUTS_S = (10, 120)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class RegistrySettings(EnvironmentSettings):
    model_config = SettingsConfigDict(env_prefix="DISCO_BUNDLES__")

    registry: str | None = None
    username: str = ""
    password: SecretStr | None = None


class Registry:
    """One repository, such as `registry.example.com/team/models`. Failures raise StorageError."""

    def __init__(self, repository: str) -> None:
        import requests
        from requests.adapters import HTTPAdapter
        from urllib3 import Retry

        match = _REPOSITORY.fullmatch(repository.removeprefix("oci://"))
        if not match:
            raise InputError(
                "A registry is a host and a repository in lower case, with no password and no tag, "
                "such as registry.example.com/team/models."
            )
        self._name = repository
        self._base = f"{match[1] or 'https://'}{match[2]}/v2/{match[3]}/"
        settings = RegistrySettings()
        self._login = settings.password and (settings.username, settings.password.get_secret_value())
        self._auth: Any = None
        self._session = requests.Session()
        retry = Retry(3, backoff_factor=0.3, status_forcelist=(429, 502, 503, 504), allowed_methods=None)
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, HTTPAdapter(max_retries=retry))

    def push(self, digest: str, data: bytes) -> None:
        manifest = {
            "schemaVersion": 2,
            "mediaType": _MANIFEST,
            "config": self._upload(_CONFIG, b"{}"),
            "layers": [self._upload(_LAYER, data)],
        }
        self._request("PUT", f"manifests/bundle-{digest}", json.dumps(manifest).encode(), _MANIFEST)

    def pull(self, digest: str) -> bytes:
        """The archive, not yet checked."""
        response = self._request("GET", f"manifests/bundle-{digest}")
        if response.status_code == 404:
            raise InputError(f"The registry {self._name} has no bundle sha256:{digest}.")
        try:
            [layer] = response.json()["layers"]
            return self._request("GET", f"blobs/{layer['digest']}").content
        except (ValueError, LookupError, TypeError):
            raise StorageError(f"What {self._name} holds as sha256:{digest} is not a bundle.") from None

    def _upload(self, media_type: str, data: bytes) -> dict[str, object]:
        digest = f"sha256:{checksum(data)}"
        started = self._request("POST", "blobs/uploads/")
        location = urljoin(started.url, started.headers.get("Location", ""))
        self._request("PUT", f"{location}{'&' if '?' in location else '?'}digest={digest}", data)
        return {"mediaType": media_type, "digest": digest, "size": len(data)}

    def _request(
        self, method: str, path: str, data: bytes = b"", media_type: str = "application/octet-stream"
    ) -> Response:
        url = urljoin(self._base, path)
        headers = {"Accept": _MANIFEST, "Content-Type": media_type}
        send = partial(self._session.request, method, url, data=data, headers=headers, timeout=_TIMEOUTS_S)
        try:
            # An upload may be sent on to another address, which has no business with our credentials.
            is_own = self._is_own(url)
            response = send(auth=self._auth if is_own else _anonymous)
            if response.status_code == 401 and is_own and self._is_own(response.url):
                self._auth = self._answer(response.headers.get("WWW-Authenticate", ""))
                response = send(auth=self._auth)
        except (OSError, ValueError) as error:
            raise StorageError(f"Cannot use the registry {self._name}: {redact(str(error))}") from None
        if response.ok or (response.status_code == 404 and method == "GET" and "manifests/" in path):
            return response
        is_denied = response.status_code in (401, 403)
        advice = ""
        if is_denied:
            advice = " Check DISCO_BUNDLES__USERNAME and DISCO_BUNDLES__PASSWORD."
        raise StorageError(
            f"The registry {self._name} answered {response.status_code}: {_reason(response)}.{advice}"
        )

    def _is_own(self, url: str) -> bool:
        return _origin(url) == _origin(self._base)

    def _answer(self, challenge: str) -> Any:
        """The `auth` of a request that meets a challenge: the login itself, or a token got with it."""
        fields = dict(re.findall(r'(\w+)="([^"]*)"', challenge))
        if challenge.lower().startswith("bearer"):
            realm = fields.pop("realm", "")
        else:
            realm = None
        if self._login and not _is_confidential(self._base, realm or self._base):
            raise InputError(f"The registry {self._name} asks for a password over plain HTTP. Use HTTPS.")
        if realm is None:
            return self._login
        reply = self._session.get(realm, params=fields, auth=self._login or None, timeout=_TIMEOUTS_S)
        grant = {}
        if reply.ok:
            grant = reply.json()

        # Not a plain header, which requests would replace with a login from ~/.netrc.
        def bear(request: PreparedRequest) -> PreparedRequest:
            request.headers["Authorization"] = f"Bearer {grant.get('token') or grant.get('access_token')}"
            return request

        return bear


def _origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS.get(parts.scheme)


def _is_confidential(registry: str, realm: str) -> bool:
    """Whether no one on the network can read the login, or forge the challenge that says where it goes."""
    addresses = [urlsplit(registry), urlsplit(realm)]
    if all(address.scheme == "https" for address in addresses):
        return True
    return all(address.hostname in _LOOPBACK for address in addresses)


def _anonymous(request: PreparedRequest) -> PreparedRequest:
    """With no `auth` at all, requests would add a login from ~/.netrc."""
    return request


def _reason(response: Response) -> str:
    """The registry's own words, such as that a quota is used up or that a repository must be made first."""
    try:
        return redact(f"{response.json()['errors'][0]['message']!s:.300}").rstrip(".")
    except (ValueError, LookupError, TypeError):
        return response.reason
