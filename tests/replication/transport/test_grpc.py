import random
import select
from contextlib import ExitStack, closing
from dataclasses import replace

import grpc
import msgspec
import pytest

from disco_core.errors import InputError, WorkerLost
from disco_core.replication.transport import grpc as module
from disco_core.replication.transport.grpc import Endpoint, GrpcTransport, ask_status
from disco_core.replication.transport.grpc_security import MAX_MESSAGE_BYTES, Credentials, Tls
from disco_core.replication.transport.grpc_streams import BATCHES_METHOD, FRAME_BYTES, Frame
from tests.support.network import Relay, write_certificates
from tests.support.services import free_port, wait_until

OPEN = Credentials()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def listen(stack):
    """Partition 1 of attempt "a", whose peer is partition 0."""

    def listen(credentials=OPEN):
        endpoint = stack.enter_context(closing(Endpoint("127.0.0.1", 0, credentials, lambda: "epoch 7")))
        endpoint.transport = stack.enter_context(
            closing(GrpcTransport("a", 1, {0: "unused"}, credentials, 60))
        )
        return endpoint

    return listen


@pytest.fixture
def dial(stack):
    def dial(address, credentials=OPEN, attempt="a", patience_s=60):
        return stack.enter_context(closing(GrpcTransport(attempt, 0, {1: address}, credentials, patience_s)))

    return dial


def port(endpoint):
    return int(endpoint.address.rpartition(":")[2])


def take(transport, count):
    """Sleeps on the descriptors as a worker does, so a missed wake-up fails."""
    batches = []
    while len(batches) < count:
        assert select.select(transport.descriptors()[0], [], [], 60)[0]
        batches += [batch for _, batch in transport.receive()]
    return batches


def test_batches_of_any_size_arrive_whole_and_in_order(listen, dial):
    endpoint = listen()
    sender = dial(endpoint.address)
    sizes = [0, 1, FRAME_BYTES - 1, FRAME_BYTES, FRAME_BYTES + 1, 3 * MAX_MESSAGE_BYTES, 0, 5]
    batches = [random.Random(size).randbytes(size) for size in sizes]
    for batch in batches:
        sender.send(1, batch)
    assert take(endpoint.transport, len(batches)) == batches
    wait_until(sender.flushed)


def test_connections_that_keep_breaking_lose_and_repeat_nothing(listen, dial, stack):
    endpoint, chance = listen(), random.Random(1)
    relay = stack.enter_context(Relay(port(endpoint)))
    relay.budget = 3 * FRAME_BYTES
    sender = dial(relay.address)
    batches = [chance.randbytes(chance.choice([10, 10, 50_000, 2 * FRAME_BYTES])) for _ in range(60)]
    for batch in batches:
        sender.send(1, batch)
    assert take(endpoint.transport, len(batches)) == batches
    wait_until(sender.flushed)
    assert endpoint.transport.receive() == []
    assert relay.connections > 5


@pytest.mark.slow
def test_a_connection_that_falls_silent_is_replaced(listen, dial, stack):
    endpoint = listen()
    relay = stack.enter_context(Relay(port(endpoint)))
    sender = dial(relay.address)
    sender.send(1, b"before")
    assert take(endpoint.transport, 1) == [b"before"]
    relay.silence()
    sender.send(1, b"after")
    assert take(endpoint.transport, 1) == [b"after"]


def test_a_receiver_that_does_not_read_holds_the_sender_back(listen, dial, monkeypatch):
    monkeypatch.setattr(module, "MAX_UNREAD_BYTES", 2500)
    endpoint = listen()
    sender = dial(endpoint.address)
    for _ in range(30):
        sender.send(1, bytes(1000))
    handfuls = []
    while sum(handfuls) < 30:
        handfuls.append(len(take(endpoint.transport, 1)))
    assert max(handfuls) <= 3


def test_a_peer_that_stays_out_of_reach_is_lost(dial):
    sender = dial(f"127.0.0.1:{free_port()}", patience_s=0.2)
    sender.send(1, b"batch")
    with pytest.raises(WorkerLost, match="out of reach"):
        take(sender, 1)


def test_traffic_from_another_attempt_is_refused(listen, dial):
    endpoint = listen()
    stale = dial(endpoint.address, attempt="older")
    stale.send(1, b"stale")
    wait_until(stale.flushed)
    dial(endpoint.address).send(1, b"current")
    assert take(endpoint.transport, 1) == [b"current"]


@pytest.mark.parametrize("token", [None, "wrong"])
def test_a_wrong_token_is_refused_and_the_worker_goes_on(listen, dial, token):
    right = Credentials("sésame")
    endpoint = listen(right)
    stranger = dial(endpoint.address, Credentials(token))
    stranger.send(1, b"strange")
    with pytest.raises(WorkerLost, match="token is wrong"):
        take(stranger, 1)
    with pytest.raises(WorkerLost, match="token is wrong"):
        ask_status(endpoint.address, Credentials(token), 60)
    dial(endpoint.address, right).send(1, b"known")
    assert take(endpoint.transport, 1) == [b"known"]


def test_a_wrong_certificate_is_refused_and_the_worker_goes_on(listen, dial, tmp_path):
    ours, theirs = (Tls.read(*write_certificates(tmp_path / name), None) for name in ("ours", "theirs"))
    endpoint = listen(Credentials(tls=ours))
    for tls in (None, theirs, replace(theirs, ca=ours.ca), replace(ours, ca=theirs.ca)):
        with pytest.raises(WorkerLost, match="No answer"):
            ask_status(endpoint.address, Credentials(tls=tls), 60)
    dial(endpoint.address, Credentials(tls=ours)).send(1, b"known")
    assert take(endpoint.transport, 1) == [b"known"]


def test_a_certificate_can_name_the_cluster_in_place_of_a_host(listen, tmp_path):
    tls = Tls.read(*write_certificates(tmp_path, "disco.test"), "disco.test")
    endpoint = listen(Credentials(tls=tls))
    assert ask_status(endpoint.address, Credentials(tls=tls), 60) == "epoch 7"
    with pytest.raises(WorkerLost):
        ask_status(endpoint.address, Credentials(tls=replace(tls, name=None)), 60)


def test_a_key_that_does_not_fit_its_certificate_is_bad_input(tmp_path):
    ca, certificate, _ = write_certificates(tmp_path / "one")
    with pytest.raises(InputError, match=r"certificate\.pem"):
        Tls.read(ca, certificate, write_certificates(tmp_path / "other")[2], None)


@pytest.mark.parametrize(
    "message",
    [
        b"\xc1",
        b"",
        msgspec.msgpack.encode([0, "text"]),
        msgspec.msgpack.encode(Frame(3, b"early", True, False)),
    ],
)
def test_a_malformed_frame_is_refused_and_the_worker_goes_on(listen, dial, message):
    endpoint = listen()
    header = [("attempt", "a"), ("sender", "0"), ("receiver", "1")]
    with OPEN.dial(endpoint.address) as channel, pytest.raises(grpc.RpcError) as refusal:
        list(channel.stream_stream(BATCHES_METHOD)(iter([message]), metadata=header))
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    dial(endpoint.address).send(1, b"sound")
    assert take(endpoint.transport, 1) == [b"sound"]


def test_a_port_in_use_is_bad_input(listen):
    with pytest.raises(InputError, match="cannot listen"):
        Endpoint("127.0.0.1", port(listen()), OPEN, str)
