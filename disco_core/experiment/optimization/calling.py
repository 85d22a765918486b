"""What a call of `optimize`, `sensitivity` or `calibrate` opens before it runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from disco_core.backends.base import Backend
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.launch import Launch
from disco_core.experiment.optimization.listener import Relay, SearchListener, ShownSearch
from disco_core.experiment.simulating import prepared_call
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment


@contextmanager
def prepared_launch(
    model: Any, scenario: Any, options: dict[str, Any]
) -> Iterator[tuple[Experiment, Launch]]:
    """The experiment that the arguments of `simulate` describe, with its backend and its listener open."""
    with ExitStack() as stack:
        experiment, run = stack.enter_context(prepared_call(model, scenario, options))
        home, backend = Home.of(run.get("home")), run.get("backend") or "process"
        if not isinstance(backend, Backend):
            backend = stack.enter_context(open_backend(backend, home))
        given = run.get("listener")
        listener: SearchListener
        if given:
            listener = Relay(given)
        else:
            listener = stack.enter_context(ShownSearch(experiment.name))
        yield experiment, Launch(home, backend, run.get("jobs"), run.get("force", False), listener)
