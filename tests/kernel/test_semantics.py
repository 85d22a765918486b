import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from disco_core import InputError
from tests.support.scripted import scripted_run


def sender(at):
    return lambda node, events: [node.send_event("b", "flow", epoch, data) for data, epoch in enumerate(at)]


def test_hard_wakeup_postpones_events_without_losing_them(tmp_path):
    def receiver(node, events):
        node.epochs = [event.epoch for event in events]
        if node.epoch == 0:
            node.wakeup(5, hard=True)

    run = scripted_run(tmp_path, {"a": sender(at=[2, 1]), "b": receiver})
    run.run()
    assert run.nodes["b"].calls == [(0, []), (5, [1, 0])]
    assert run.nodes["b"].epochs == [1, 2]


def test_a_run_stops_before_its_end_and_can_go_on(tmp_path):
    run = scripted_run(tmp_path, {"a": sender(at=[1, 2, 10])})
    run.run(2)
    assert run.nodes["b"].calls == [(0, []), (1, [0])]
    run.run()
    assert run.nodes["b"].calls == [(0, []), (1, [0]), (2, [1])]
    with pytest.raises(ValueError, match="the duration is 10"):
        run.run(11)


@given(st.lists(st.integers(1, 40), max_size=150))
def test_events_come_in_order_of_epoch_and_then_of_sending(tmp_path_factory, at):
    run = scripted_run(tmp_path_factory.mktemp("model"), {"a": sender(at)}, duration=41)
    run.run()
    expected = [(epoch, [n for n, own in enumerate(at) if own == epoch]) for epoch in sorted({0, *at})]
    assert run.nodes["b"].calls == expected


def test_headers_travel_with_an_event(tmp_path):
    seen = []

    def send(node, events):
        node.send_event("b", "flow", 1, None, headers := {"kind": "rush"})
        node.send_event("b", "flow", 1, None)
        headers["kind"] = "changed"

    scripted_run(tmp_path, {"a": send, "b": lambda node, events: seen.extend(events)}).run()
    assert [(e.sender_node, e.sender_simproc, e.headers) for e in seen] == [
        ("a", "flow", {"kind": "rush"}),
        ("a", "flow", {}),
    ]


def test_a_wakeup_lost_in_rounding_moves_to_the_next_float(tmp_path):
    def sleeper(node, events):
        if node.epoch <= 1:
            node.wakeup(1 if node.epoch == 0 else node.epoch + 1e-30)

    run = scripted_run(tmp_path, {"a": sleeper})
    run.run()
    assert [epoch for epoch, _ in run.nodes["a"].calls] == [0, 1, math.nextafter(1, 2)]


def test_a_self_loop_in_a_cyclic_layer_links_a_node_to_itself(tmp_path):
    def echo(node, events):
        node.send_event("self", "flow", node.epoch + 4, node.successors("flow") == node.predecessors("flow"))

    run = scripted_run(tmp_path, {"a": echo}, edges=["aa"], layer="{cyclic: true}")
    run.run()
    assert run.nodes["a"].calls == [(0, []), (4, [True]), (8, [True])]


def test_a_cycle_is_named_unless_the_layer_allows_it(tmp_path):
    with pytest.raises(InputError, match="b → c → d → b"):
        scripted_run(tmp_path, {}, edges=["ab", "bc", "cd", "db"])
