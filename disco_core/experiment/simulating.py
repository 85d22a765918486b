"""`simulate`: an experiment with no files, from a script or a notebook."""

from __future__ import annotations

import atexit
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

from disco_core.backends.local import ProcessBackend
from disco_core.errors import ModelError, suggestion
from disco_core.experiment.api import Options, run_experiment
from disco_core.experiment.progress import ShownProgress
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import KEYS
from disco_core.study.plan.from_python import experiment_from
from disco_core.study.report.notebook import Results

_RUN_OPTIONS = Options.__optional_keys__ - KEYS
_IN_PROCESS = ("inline", "thread")

# Workers outlast a call, so that the next one need not wait for them.
_warm: dict[object, ProcessBackend] = {}
_warming = threading.Lock()


def simulate(model: Any, scenario: Any = None, **options: Any) -> Results:
    """Runs replications of a model on every core, and returns their `Results`. What is unchanged is cached.

    `model` is a function, a `Node` class, a dict of them by node type, or a model's folder or name.
    `scenario` is a path, the id of a stored scenario, or tables by name: DataFrames, Arrow tables or dicts of
    lists. A function needs none. The options are those of `run_experiment`, and the keys of an experiment
    file with `_` for `-`, such as `duration`, `replications`, `params`, `variants` and `sweep`.

    Raises InputError for bad input, TypeError for an unknown option, and ModelError, with the model's
    traceback, if a replication failed by the model's fault. Those that finished are kept. Each of
    `Results.warnings` is also issued as a `UserWarning`.
    """
    with prepared_call(model, scenario, options) as (experiment, run_options), ExitStack() as stack:
        if not run_options.get("listener"):
            run_options["listener"] = stack.enter_context(ShownProgress(experiment, failures=False))
        results = run_experiment(experiment, **run_options)
    for replication in results.replications.unfinished():
        if replication.failure == "model_error":
            raise ModelError(f"{replication.repid} failed: {replication.error}")
    for warning in results.warnings:
        warnings.warn(warning, stacklevel=2)
    return results


@contextmanager
def prepared_call(model: Any, scenario: Any, options: dict[str, Any]) -> Iterator[tuple[Experiment, Options]]:
    """The arguments of `simulate` as those of `run_experiment`, with this session's warm workers."""
    unknown = sorted(options.keys() - _RUN_OPTIONS - KEYS)
    if unknown:
        hint = (
            suggestion(unknown[0], _RUN_OPTIONS | KEYS) or f" A param goes in params={{{unknown[0]!r}: …}}."
        )
        raise TypeError(f"unknown options: {', '.join(unknown)}.{hint}")
    keys = {name: value for name, value in options.items() if name in KEYS and value is not None}
    home, backend = Home.of(options.get("home")), options.get("backend")
    may_hold = backend is None or backend in _IN_PROCESS
    with experiment_from(model, scenario, keys, home, may_hold) as (experiment, why_held):
        if why_held:
            backend = "inline"
            consequence = "It runs in this process, one replication after another, and nothing is cached."
            warnings.warn(f"{why_held} {consequence}", stacklevel=4)
        elif backend in (None, "process"):
            backend = _warm_backend(home)
        given = {name: options[name] for name in _RUN_OPTIONS & options.keys()}
        yield experiment, cast(Options, given | {"home": home, "backend": backend})


def _warm_backend(home: Home) -> ProcessBackend:
    key = os.getpid(), home.stores
    with _warming:
        if key not in _warm:
            _close_warm()
            _warm[key] = ProcessBackend(home)
        return _warm[key]


@atexit.register
def _close_warm() -> None:
    while _warm:
        key, backend = _warm.popitem()
        if cast(tuple[int], key)[0] == os.getpid():  # A forked child must leave its parent's workers alone.
            backend.close()
