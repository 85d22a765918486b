"""Reports as the UI links to them. Each summary has its own copy, so a link never shows other numbers."""

import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from disco_core.errors import DiscoError
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home

_LINK = re.compile(r"/([^/.\0]+)/([0-9a-f]{32}\.html)")
_PORTS = range(20_000, 30_000)


def default_port(home: Home) -> int:
    """It follows from the home alone, so a link that was made before `disco ui` started leads there too."""
    return _PORTS[int(checksum(bytes(home.path)), 16) % len(_PORTS)]


def keep(home: Home, name: str, report: Path, base_url: str | None) -> str:
    """Keeps the report as it is now, and returns its URL."""
    page = report.read_bytes()
    copy = folder(home, name) / f"{checksum(page)[:32]}.html"
    home.files.put(copy.relative_to(home.path).as_posix(), page)
    if not home.has_own_store:  # The server may be on a machine that shares nothing else.
        home.blobs.put(_shared_key(copy), page)
    base_url = base_url or f"http://127.0.0.1:{default_port(home)}"
    return f"{base_url.rstrip('/')}/{quote(name)}/{copy.name}"


def read(home: Home, url_path: str) -> bytes | None:
    """The report that `keep` gave this path of a URL, in this home or in one that shares its store."""
    path = locate(home, url_path)
    if path is None:
        return None
    with suppress(OSError):
        return path.read_bytes()
    with suppress(KeyError, DiscoError):
        return home.blobs.get(_shared_key(path))
    return None


def remove(home: Home, copy: Path) -> None:
    """Deletes a report that `keep` made."""
    home.blobs.delete(_shared_key(copy))
    copy.unlink()


def _shared_key(copy: Path) -> str:
    return f"reports/{copy.name}"


def locate(home: Home, url_path: str) -> Path | None:
    """The file that `keep` would have made for this path of a URL."""
    match = _LINK.fullmatch(unquote(url_path))
    if not match:
        return None
    return folder(home, match[1]) / match[2]


def folder(home: Home, name: str) -> Path:
    return home.folder(name) / "reports"
