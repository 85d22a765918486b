"""A few bytes in which a scheduler shows where it is, so that a stuck worker need not answer."""

from __future__ import annotations

import mmap
import struct

from disco_core.kernel.topology import Topology

Beacon = bytearray | mmap.mmap

# The epoch; the simproc being called; the one that waits, and the one whose promise it needs. -1 is none.
# A last byte follows, which changes for as long as numba is compiling.
LAYOUT = struct.Struct("4dx")


def new_beacon() -> bytearray:
    return bytearray(LAYOUT.pack(0, -1, -1, -1))


def epoch_of(beacon: Beacon) -> float:
    return float(LAYOUT.unpack_from(beacon)[0])


def busy_simproc(beacon: Beacon) -> int | None:
    """The id of the simproc whose code is running."""
    busy = int(LAYOUT.unpack_from(beacon)[1])
    if busy < 0:
        return None
    return busy


def pulse(beacon: Beacon) -> None:
    """Shows that the worker is getting somewhere, though its epoch stands still."""
    beacon[-1] = (beacon[-1] + 1) % 256


def describe(beacon: Beacon, topology: Topology) -> str:
    epoch, busy, waiting, awaited = LAYOUT.unpack_from(beacon)
    busy_name, waiting_name, awaited_name = (
        'node "{}", simproc "{}"'.format(*topology.names(int(each))) for each in (busy, waiting, awaited)
    )
    if busy >= 0:
        return f"at epoch {epoch:g}, {busy_name} is busy"
    if waiting >= 0:
        return f"at epoch {epoch:g}, {waiting_name} waits for the promise of {awaited_name}"
    return f"at epoch {epoch:g}, it waits for the other workers"
