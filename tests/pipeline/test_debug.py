import pytest

from disco_pipeline.cli import main
from tests.support.projects import NODES, write_project


def disco(capsys, tmp_path, *arguments):
    status = main([*map(str, arguments), "--home", str(tmp_path / "home")])
    return status, "".join(capsys.readouterr())


def test_trace_shows_the_chosen_nodes_calls_in_a_span(tmp_path, capsys):
    experiment = write_project(tmp_path)
    assert disco(capsys, tmp_path, "run", experiment, "--backend", "inline")[0] == 0
    status, text = disco(
        capsys, tmp_path, "trace", "line.base.0001", "--node", "m1", "--from", 20, "--until", 30
    )
    calls = [line.split() for line in text.splitlines() if not line.startswith(" ")]
    assert status == 0
    assert calls
    assert all(20 <= float(epoch) < 30 and node == "m1" for epoch, node, _ in calls)
    assert text.count("event from m0") == text.count("send 'm2'") == len(calls)
    assert disco(capsys, tmp_path, "trace", experiment, "--node", "m11") == (
        2,
        'There is no node "m11". Did you mean "m1"?\n',
    )


def with_service(extra):
    top = "import functools, itertools, random\n@functools.cache\ndef counter(): return itertools.count()\n"
    return top + NODES.replace(
        ".exponential(self.service_mean)", f".exponential(self.service_mean) + {extra}"
    )


@pytest.mark.parametrize(
    ("extra", "verdicts"),
    [
        ("0", ["the same"] * 3),
        (
            '(random.SystemRandom().random() if self.name == "m2" and self.epoch > 9 else 0)',
            ['node "m2"'] * 3,
        ),
        ("next(counter()) * 1e-6", ["the same", "first differs", "first differs"]),
    ],
    ids=["sound", "the system's random numbers", "a cached value"],
)
def test_verify_names_where_a_model_is_not_reproducible(tmp_path, capsys, extra, verdicts):
    status, text = disco(capsys, tmp_path, "verify", write_project(tmp_path, nodes=with_service(extra)))
    lines = [line for line in text.splitlines() if not line.startswith((" ", "Warning"))]
    assert status == (extra != "0")
    assert all(verdict in line for verdict, line in zip(verdicts, lines[:3], strict=True)), text


def test_verify_names_the_line_at_which_nodes_share_a_generator(tmp_path, capsys):
    project = write_project(tmp_path, nodes=with_service("random.random()"))
    status, text = disco(capsys, tmp_path, "verify", project)
    assert status == 2
    assert "nodes.py, line" in text and "global generator" in text


def test_a_breakpoint_in_a_worker_names_the_way_that_works(tmp_path, capsys):
    experiment = write_project(tmp_path, nodes=with_service("(breakpoint() or 0)"), replications=1)
    status, text = disco(capsys, tmp_path, "run", experiment)
    assert status == 1
    assert "disco trace EXPERIMENT" in text
    assert "nodes.py" in text


def test_a_breakpoint_in_a_compiled_node_names_the_way_that_works(tmp_path, capsys):
    nodes = "from disco_core import Node, compiled\nclass Machine(Node):\n  @compiled\n"
    nodes += "  def on_events(self, simproc, events):\n    breakpoint()\n"
    status, text = disco(capsys, tmp_path, "trace", write_project(tmp_path, nodes=nodes))
    assert status == 1
    assert "DISCO_COMPILE=0 disco trace" in text
