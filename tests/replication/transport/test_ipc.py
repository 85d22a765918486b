import os
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.errors import WorkerLost
from disco_core.replication.transport import ipc
from disco_core.replication.transport.router import Router


def linked():
    one, other = socket.socketpair()
    return Router([ipc.IPCTransport({1: one})]), Router([ipc.IPCTransport({0: other})])


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([1, 500, ipc.LARGE_BYTES, 300_000, 2_000_000]), st.booleans())))
def test_batches_of_any_size_arrive_whole_and_in_order(steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ipc, "ARENA_BYTES", 1_000_000)
        sender, receiver = linked()
        sent, received = [], []
        for size, reads in steps:
            sent.append((0, os.urandom(size)))
            sender.send(1, sent[-1][1])
            received += receiver.receive() if reads else []
        while len(received) < len(sent):
            sender.receive()
            received += receiver.receive()
        assert received == sent
        sender.close()
        receiver.close()


def test_a_large_batch_goes_through_shared_memory_and_not_the_socket():
    sender, receiver = linked()
    sender.send(1, batch := os.urandom(20_000_000))
    assert sender.flushed()  # No socket's buffer holds that much.
    assert receiver.receive() == [(0, batch)]


def test_a_closed_link_is_reported_after_its_last_batch():
    sender, receiver = linked()
    receiver.send(0, b"never read")
    sender.send(1, b"last")
    sender.close()
    receiver.send(0, b"too late")
    assert receiver.receive() == [(0, b"last")]
    with pytest.raises(WorkerLost, match="worker 0"):
        receiver.receive()
