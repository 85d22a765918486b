"""A param reaches the model as the object that it was."""

import enum
import threading

import numpy as np
import pandas as pd
import pytest

from disco_core import InputError, Node


def means(results):
    return {each.variant: each.mean for each in results.estimates}


def test_arrays_tuples_frames_and_functions_keep_their_types_and_count_by_content(simulate):
    def shop(costs, shape, demand, pick=0):
        demand.loc[0, "units"] += 1  # Each call has a copy of its own.
        return {"x": (costs * 2).max() + {(1, 2): 10}[shape] + pick(demand.units)}

    for units, is_cached in ((99, False), (99, True), (199, False)):
        params = {"costs": np.array([1, 2]), "shape": (1, 2), "demand": pd.DataFrame({"units": [units, 0]})}
        results = simulate(shop, params=params, sweep={"pick": [min, max, lambda _: 1, lambda _: 2]})
        assert means(results) == {
            "pick=min": 14,
            "pick=max": 15 + units,
            "pick=lambda": 15,
            "pick=lambda_2": 16,
        }
        assert all(each.cached for each in results.replications) == is_cached
        assert not any("is the text" in warning for warning in results.warnings)


def test_an_enum_is_of_the_class_that_the_model_knows(simulate):
    class Rule(enum.Enum):
        FIFO, LIFO = 1, 2

    class Desk(Node):
        def initialize(self, rule, stock):
            stock += 1
            self.dlogger.tally("x", stock[0] + 10 * (rule is Rule.LIFO))

        def on_events(self, simproc, events): ...

    variants = {"old": {"rule": Rule.FIFO}, "new": {"params": {"rule": Rule.LIFO}}}
    options = {"duration": 1, "variants": variants, "params": {"stock": np.zeros(1)}}
    assert means(simulate(Desk, {"vertices": {"key": ["a", "b"]}}, **options)) == {"old": 1, "new": 11}
    results = simulate(lambda rule: {"x": rule is Rule.LIFO}, sweep={"rule": list(Rule)})
    assert means(results) == {"rule=FIFO": 0, "rule=LIFO": 1}


def test_a_param_that_cannot_be_copied_is_named(simulate):
    with pytest.raises(InputError, match='the param "door"'):
        simulate(lambda door: {}, params={"door": threading.Lock()}, backend="process")
