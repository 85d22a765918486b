"""A sweep changes the order of calls among nodes, and nothing that a node can see."""

import random
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.kernel import scheduler
from tests.support.random_model import assert_matches, random_case
from tests.support.scripted import scripted_run
from tests.support.simulated_network import World, outcome_of

END = 6000


def two_clocks(tmp_path, calls, fails_at=None):
    def tick(node, events):
        calls.append((node.epoch, node.name))
        if node.epoch == (fails_at or {}).get(node.name):
            raise ValueError(f"{node.name} broke")
        node.wakeup(node.epoch + 1)

    return scripted_run(tmp_path, {"a": tick, "b": tick}, duration=END)


def test_python_nodes_are_called_in_order_of_time(tmp_path):
    two_clocks(tmp_path, calls := []).run()
    assert calls == [(epoch, name) for epoch in range(END) for name in "ab"]


def test_a_sweep_makes_the_same_calls_node_by_node(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "TRIAL_STRETCH", 20)
    two_clocks(tmp_path, calls := []).run()
    assert calls != sorted(calls)
    assert sorted(calls, key=lambda call: call[1]) == [(epoch, name) for name in "ab" for epoch in range(END)]


@pytest.mark.parametrize("epoch", range(100, 112))
def test_the_earliest_error_is_raised_though_a_sweep_meets_a_later_one_first(tmp_path, monkeypatch, epoch):
    monkeypatch.setattr(scheduler, "TRIAL_STRETCH", 20)
    with pytest.raises(ValueError, match="b broke"):
        two_clocks(tmp_path, [], {"a": epoch + 1, "b": epoch}).run()


@settings(max_examples=150)
@given(st.randoms(use_true_random=False), st.integers(1, 3), st.sampled_from([1, 3, 10]), st.integers())
def test_sweeps_make_the_calls_of_the_plain_loop(chance, workers, stretch, seed):
    case = random_case(chance)
    with patch.object(scheduler, "TRIAL_STRETCH", stretch):
        result = outcome_of(World(random.Random(seed)), case, lambda: workers)
    assert_matches(result, case.expected())
