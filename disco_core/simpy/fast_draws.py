"""Puts faster single draws in place of NumPy's and Python's, each once it has been seen to give the same."""

from __future__ import annotations

import gc
import random
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from disco_core.kernel.streams import LINKED_NUMPY
from disco_core.simpy.native import draws

Arguments = tuple[Any, ...]
Trials = dict[str, list[Arguments]]

_ROUNDS = 8
_CHANCES = [0.2, 0.7, 0.1]
_CHOICES: list[Arguments] = [
    (5,),
    ([1.5, 2, 4],),
    (3, None, True, _CHANCES),
    (list("abc"), None, True, _CHANCES),
]
_BOUNDS: list[Arguments] = [(7,), (-3, 1000), (0, 2**40)]

_LINKED: Trials = {
    "exponential": [(2.5,)],
    "normal": [(1, 0.3)],
    "lognormal": [(1, 0.3)],
    "gamma": [(0.6, 2), (3, 0.7)],
    "beta": [(0.5, 0.7), (2, 3)],
    "weibull": [(1.5,)],
    "poisson": [(3,), (40.5,)],
    "binomial": [(1, 0.3), (500, 0.6)],
}
"""Their rarer branches would escape a trial, so they serve only beside the NumPy that was linked in."""


class Family(NamedTuple):
    """A class of generators, and the arguments with which to try each of its methods."""

    prefix: str
    kind: type
    make: Callable[[], Any]
    trials: Trials
    modules: list[ModuleType]
    """Those that offer the methods of a global generator as functions."""


def families() -> Iterator[Family]:
    """Each of the three."""
    shared: Trials = {"uniform": [(0.1, 7.3)], "triangular": [(1, 2.2, 7)], "choice": _CHOICES}
    newer: Trials = shared | {"random": [()], "integers": [*_BOUNDS, (1, 6, None, np.int64, True)]}
    if np.__version__ == LINKED_NUMPY:
        newer |= _LINKED
    yield Family("generator", np.random.Generator, lambda: np.random.default_rng(1), newer, [])

    older: Trials = shared | {"exponential": [(2.5,)], "randint": _BOUNDS}
    modules: list[ModuleType] = [np.random, np.random.mtrand]
    yield Family("legacy", np.random.RandomState, _new_legacy_generator, older, modules)

    python: Trials = {
        "expovariate": [(0.7,), (3,)],
        "uniform": [(0.1, 7)],
        "normalvariate": [(1, 0.3)],
        "_randbelow": [(1,), (8,), (1000,)],
        "randrange": _BOUNDS,
        "choice": [(list("abcde"),)],
        "choices": [("abc", [2, 0.7, 1])],
    }
    yield Family("python", random.Random, lambda: random.Random(1), python, [random])


@cache
def install() -> list[str]:
    """For the rest of this process, and every generator in it. Returns the names of what it replaced."""
    replaced = []
    for family in families():
        generators = family.make(), family.make()
        for name, trials in family.trials.items():
            own_name = f"{family.prefix}_{name}"
            original = draws.originals.setdefault(own_name, getattr(family.kind, name))
            fast = getattr(draws, own_name)
            if agree(original, fast, trials, generators):
                _replace(family, name, fast)
                replaced.append(own_name)
            else:
                generators = family.make(), family.make()
    return replaced


def agree(original: Any, fast: Any, trials: list[Arguments], generators: tuple[Any, Any]) -> bool:
    """Whether the two draw the same values and types from two equal generators, and leave them equal."""
    one, other = generators
    for arguments in trials * _ROUNDS:
        expected, drawn = original(one, *arguments), fast(other, *arguments)
        if type(drawn) is not type(expected) or drawn != expected:
            return False
    return bool(one.random() == other.random())


def _new_legacy_generator() -> np.random.RandomState:
    return np.random.RandomState(np.random.PCG64(1))  # Seeded in a tenth of the time of its usual source.


def _replace(family: Family, name: str, fast: Any) -> None:
    """NumPy's classes refuse `setattr`. A subclass instead would miss the generators that exist, and show."""
    original = getattr(family.kind, name)
    for attribute in ("__name__", "__qualname__", "__doc__"):
        setattr(fast, attribute, getattr(original, attribute))
    [members] = gc.get_referents(vars(family.kind))
    members[name] = fast
    draws.note_change(family.kind)
    if "numba.cpython.randomimpl" in sys.modules:  # It knows the functions of a global generator by identity.
        return
    for module in family.modules:
        generator = getattr(vars(module).get(name), "__self__", None)
        if isinstance(generator, family.kind):
            setattr(module, name, MethodType(fast, generator))
