"""Large arrays that lie in a file, mapped copy-on-write. All workers share the memory that they only read.

The kernel knows which pages have been written, so no copy is needed to see a change or to undo it.
"""

from __future__ import annotations

import mmap
import os
import resource
from typing import Any

import numpy as np

_PAGE_TABLE = "/proc/self/pagemap"
_PRESENT, _SWAPPED, _OF_FILE = 4, 2, 1  # The top three bits of a page's entry there.
_FEW_PAGES = range(512, 2048)


class MappedFile(mmap.mmap):
    """A private view of a whole file. Make one with `of`."""

    _clean_at: object = None

    @classmethod
    def of(cls, descriptor: int) -> MappedFile:
        """The open file may then be closed, replaced or deleted."""
        return cls(descriptor, 0, access=mmap.ACCESS_COPY)

    def is_written(self) -> bool:
        """Whether any of it has been written to. Only for one that `mapping_of` has returned."""
        if self._clean_at == _page_faults():  # The first write to a page is always a fault.
            return False
        states = self._page_states()
        if (states != _PRESENT | _OF_FILE).any():
            return True
        # Asking takes time for each page that has been read. A model that reads a few at random would gather
        # them all, a fault at a time, and pay for that in each call.
        if len(states) in _FEW_PAGES:
            self.reset()
        self._clean_at = _page_faults()
        return False

    def reset(self) -> None:
        """Makes it hold what the file holds."""
        self.madvise(mmap.MADV_DONTNEED)

    def _page_states(self) -> np.ndarray[Any, Any]:
        """Of the pages that this process has touched."""
        first_page = np.frombuffer(self, np.uint8).ctypes.data // mmap.PAGESIZE
        entries = np.empty(-(-len(self) // mmap.PAGESIZE), np.uint64)
        with open(_PAGE_TABLE, "rb") as table:
            table.seek(first_page * entries.itemsize)
            table.readinto(entries.data)
        return entries[entries >= _SWAPPED << 61] >> 61


def mapping_of(values: np.ndarray[Any, Any]) -> MappedFile | None:
    """The file that an array lies in, if it still holds what the file does, and this system can tell."""
    owner: Any = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, memoryview):
        owner = owner.obj
    if isinstance(owner, MappedFile) and os.access(_PAGE_TABLE, os.R_OK) and not owner.is_written():
        return owner
    return None


def _page_faults() -> tuple[int, int]:
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return os.getpid(), usage.ru_minflt + usage.ru_majflt
