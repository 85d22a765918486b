"""Gives each task that a model hands to another process its own share of the replication's numbers.

Which process of a pool gets a task is a matter of timing, so the numbers go with the task. The hooks stay
for the life of the process, and do nothing unless a replication's model is behind the call.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Sized
from functools import wraps
from typing import Any

from disco_core.kernel.streams import entropy
from disco_core.model.dependencies.callers import caller_of, watch_files
from disco_core.model.dependencies.usage import Usage
from disco_core.model.isolation.chance import Chance, current_chance
from disco_core.model.isolation.generators import PYTHON_GLOBAL, global_generators, reseed

Function = Callable[..., Any]

_IMPORTED_BY = os.getpid()
_unfollowed = Usage()


class _Seeded:
    """A function that draws numbers by `key` in any process but the one that made it."""

    def __init__(self, function: Function, *key: object) -> None:
        self._function, self._key, self._origin = function, key, os.getpid()

    def __call__(self, /, *given: Any, **named: Any) -> Any:
        if os.getpid() == self._origin:
            return self._function(*given, **named)
        # In a fork, Python seeds its own generator anew, and the others go on from where they were.
        generators = {"random": PYTHON_GLOBAL}
        if os.getpid() == _IMPORTED_BY:
            generators = global_generators()
            watch_files([__file__], _unfollowed)  # Nothing else tells this process which code is the model's.
        for name, generator in generators.items():
            reseed(generator, entropy("task", *self._key, name))
        hook_tasks()
        chance = Chance("task", *self._key)
        chance.begin()
        try:
            return self._function(*given, **named)
        finally:
            chance.end()


def hook_tasks() -> None:
    """Hooks the pools of the modules that are imported, unless they have their hooks."""
    for module, kind, name, hook in _HOOKS:
        owner = getattr(sys.modules.get(module), kind, None)
        method: Any = getattr(owner, name, None)
        if method and not hasattr(method, "seeds_tasks"):
            hooked = wraps(method)(hook(method))
            vars(hooked)["seeds_tasks"] = True
            setattr(owner, name, hooked)


def _next_key() -> str | None:
    """For the work that a hook is being given. None unless it is a model's."""
    chance = current_chance()
    if chance is None or caller_of(sys._getframe(1)) is None:
        return None
    return chance.next_entropy("task").hex()


def _seeded(function: Function) -> Function:
    key = _next_key()
    if key is None:
        return function
    return _Seeded(function, key)


def _hook_parallel(call: Function) -> Function:
    def hooked(parallel: Any, iterable: Iterable[Any]) -> Any:
        key = _next_key()
        if key is None:
            return call(parallel, iterable)
        tasks = (
            (_Seeded(function, key, at), *arguments) for at, (function, *arguments) in enumerate(iterable)
        )
        if isinstance(iterable, Sized):
            return call(parallel, list(tasks))
        return call(parallel, tasks)

    return hooked


def _hook_submit(submit: Function) -> Function:
    def hooked(executor: Any, function: Function, /, *given: Any, **named: Any) -> Any:
        return submit(executor, _seeded(function), *given, **named)

    return hooked


def _hook_apply(apply: Function) -> Function:
    def hooked(pool: Any, func: Function, *given: Any, **named: Any) -> Any:
        return apply(pool, _seeded(func), *given, **named)

    return hooked


def _hook_mapping(generate: Function) -> Function:
    def hooked(pool: Any, *given: Any) -> Any:
        key = _next_key()
        if key is None:
            return generate(pool, *given)
        tasks = generate(pool, *given)
        return ((job, at, _Seeded(function, key, at), *rest) for job, at, function, *rest in tasks)

    return hooked


def _hook_start(start: Function) -> Function:
    def hooked(process: Any) -> None:
        if process._target:
            process._target = _seeded(process._target)
        start(process)

    return hooked


_HOOKS = (
    ("joblib.parallel", "Parallel", "__call__", _hook_parallel),
    ("concurrent.futures.process", "ProcessPoolExecutor", "submit", _hook_submit),
    ("multiprocessing.pool", "Pool", "apply_async", _hook_apply),
    ("multiprocessing.pool", "Pool", "_guarded_task_generation", _hook_mapping),
    ("multiprocessing.context", "SpawnProcess", "start", _hook_start),
)
"""A module, a class in it, its method that takes work, and what makes the hook for that."""
