import math
import traceback

import numpy as np
import pytest

from disco_core import ModelError
from tests.support.scripted import scripted_run


def break_promise(node):
    node.advance_promise("b", "flow", 7)
    node.advance_promise("b", "flow", 4)
    node.send_event("b", "flow", 6, None)


MISTAKES = {
    "lies in the past": lambda node: node.send_event("b", "flow", 2, None),
    "a wakeup at epoch 2.0 lies in the past": lambda node: node.wakeup(2),
    "has the epoch NaN": lambda node: node.send_event("b", "flow", math.nan, None),
    "a wakeup has the epoch NaN": lambda node: node.wakeup(math.nan),
    r'\("c", "flow"\) is not a successor. The successors are \("b", "flow"\)': lambda node: node.send_event(
        "c", "flow", 4, None
    ),
    r'\("b", "flwo"\) is not a successor': lambda node: node.advance_promise("b", "flwo", 4),
    'no simproc "flwo". Did you mean "flow"': lambda node: node.successors("flwo"),
    "breaks the advance promise to send it nothing before 7.0": break_promise,
    "sooner than its min-delay of 0.5": lambda node: node.send_event("b", "flow", 3.25, None),
    "a payload cannot hold a set": lambda node: node.send_event("b", "flow", 4, [{1}]),
    'metric "wait" was given nan': lambda node: node.dlogger.tally("wait", np.array([1, math.nan])),
    "at=2.0; it must be now or later": lambda node: node.dlogger.count("jobs", at=2),
    "dated=4.0; it must be from 0 to 3.0": lambda node: node.dlogger.tally("wait", 1, dated=4),
    "dated=nan; it must be from 0 to 5.0": lambda node: node.dlogger.ratio("met", 1, 1, at=5, dated=math.nan),
    "the interval from 5.0 to 4.0": lambda node: node.dlogger.interval("busy", 5, 4),
    "different lengths": lambda node: node.dlogger.level("stock", [1, 2], key=["x"]),
    "as a count and as a tally": lambda node: (node.dlogger.tally("x", 1), node.dlogger.count("x")),
    "cannot name a table": lambda node: node.dlogger.record("../up", x=1),
    'adds the column "epoch"': lambda node: node.dlogger.record("rows", epoch=1),
    "holds numbers, not text": lambda node: [node.dlogger.record("rows", x=x) for x in (1, "one")],
    "must be text": lambda node: node.stream("demand", 7),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_names_the_node_the_simproc_the_epoch_and_the_line(tmp_path, cause):
    def script(node, events):
        node.wakeup(3) if node.epoch == 0 else MISTAKES[cause](node)

    run = scripted_run(tmp_path, {"a": script}, ["ab", "bc"], "{cyclic: true, min-delay: 0.5}")
    with pytest.raises(ModelError, match=f'^Node "a", simproc "flow", epoch 3.0: .*{cause}') as caught:
        run.run()
    assert "MISTAKES[cause](node)" in "".join(traceback.format_exception(caught.value))


def test_the_models_own_exception_comes_through_with_a_note(tmp_path):
    with pytest.raises(ZeroDivisionError) as caught:
        scripted_run(tmp_path, {"b": lambda node, events: 1 / 0}).run()
    assert caught.value.__notes__ == ['Raised in node "b", simproc "flow", epoch 0.0.']


def test_actions_are_refused_outside_a_handler(tmp_path):
    with pytest.raises(ModelError, match=r'Node "a", in initialize: .* only inside its own on_events'):
        scripted_run(tmp_path, {("a", "initialize"): lambda node: node.wakeup(1)})


@pytest.mark.parametrize("start", [0, 5])
def test_a_simproc_that_only_creeps_is_stuck(tmp_path, start):
    run = scripted_run(tmp_path, {"a": lambda node, events: node.wakeup(max(node.epoch, start))})
    with pytest.raises(ModelError, match=r'Node "a".* stuck'):
        run.run()
