"""Memory that two processes share. It has no name, so it goes when they do, however they end."""

from __future__ import annotations

import mmap
import os
import tempfile


def create(size: int) -> int:
    """The descriptor of a new segment of zeros, which takes room only where it is written."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("disco")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor


def attach(descriptor: int) -> mmap.mmap:
    """The whole segment, mapped into this process."""
    return mmap.mmap(descriptor, 0)
