"""What a worker process may use, in the pool as on a cluster's server."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ByteSize, Field
from pydantic_settings import SettingsConfigDict

from disco_core.errors import ModelError
from disco_core.replication.pool.children import Child
from disco_core.replication.pool.turns import Placement
from disco_core.settings import EnvironmentSettings


class PoolSettings(EnvironmentSettings):
    """A process's most memory, how many idle ones of other models survive a start, and whose turn it is."""

    model_config = SettingsConfigDict(env_prefix="DISCO_WORKER__")

    memory_limit: ByteSize | None = Field(default=None, gt=0)
    spare_processes: int = Field(default=4, ge=0)
    placement: Placement = "warm"


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_memory() -> int:
    """The machine's, in bytes, or its container's if that is less."""
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(sizes)


def check_memory(process: Child[Any], partition: int, limit: int | None) -> None:
    """Raises ModelError if the process holds more than the limit. The caller ends it."""
    # Not an rlimit: that counts address space, which Arrow, BLAS and LLVM reserve by the gigabyte.
    if not limit:
        return
    held = process.resident_bytes()
    if held > limit:
        raise ModelError(
            f"Worker {partition} held {held / 1e6:,.0f} MB, over the memory limit of "
            f"{limit / 1e6:,.0f} MB (DISCO_WORKER__MEMORY_LIMIT), and was ended."
        )


def is_bloated(process: Child[Any], limit: int | None) -> bool:
    """Whether what one replication has left behind might push the next over the limit."""
    return limit is not None and process.resident_bytes() > 0.75 * limit
