"""Made-up secrets, and a search for them that looks inside whatever is packed or compressed."""

import io
import re
import sqlite3
import zipfile
from contextlib import closing, suppress

import pyarrow as pa

_MARK = re.compile(rb"MARK_[0-9a-z]+_")
_MAGIC = {"gzip": b"\x1f\x8b\x08", "zstd": b"\x28\xb5\x2f\xfd", "lz4": b"\x04\x22\x4d\x18"}


def mark(place, rng=None):
    """A secret that says where it was planted."""
    noise = rng.randbytes(4).hex() if rng else ""
    return f"MARK_{place}{noise}_"


def marks_in(data):
    """In bytes, as they are and as they unpack. A page may break a long word."""
    found = {each.decode() for each in _MARK.findall(data.replace(b"\0", b"").replace(b"<wbr>", b""))}
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return found.union(*(marks_in(archive.read(name)) for name in archive.namelist()))
    for codec, magic in _MAGIC.items():
        for match in re.finditer(re.escape(magic), data):
            found |= marks_in(_unpacked(data[match.start() :], codec))
    return found


def marks_under(*paths):
    """Each mark in these files and folders, with a file that holds it."""
    found = {}
    for path in paths:
        for file in [path] if path.is_file() else filter(lambda each: each.is_file(), path.rglob("*")):
            pieces = [data := file.read_bytes()]
            if data.startswith(b"SQLite format 3"):
                pieces += _cells_of(file)
            found |= {each: file for piece in pieces for each in marks_in(piece)}
    return found


def _unpacked(data, codec):
    """As much as comes before whatever follows the frame."""
    pieces = []
    with (
        suppress(OSError, pa.ArrowException),
        pa.CompressedInputStream(pa.BufferReader(data), codec) as stream,
    ):
        while piece := stream.read(1 if len(pieces) < 2**16 else 2**12):
            pieces.append(piece)
    return b"".join(pieces)


def _cells_of(file):
    with closing(sqlite3.connect(file)) as database:
        database.text_factory = bytes
        for (table,) in database.execute("select name from sqlite_master where type = 'table'").fetchall():
            for row in database.execute(f'select * from "{table.decode()}"'):
                yield from (cell for cell in row if isinstance(cell, bytes))
