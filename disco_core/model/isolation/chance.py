"""Gives an unseeded generator the replication's numbers, and notes the seeds that a model sets.

The hooks stay for the life of the process, and do nothing while no replication runs.
"""

from __future__ import annotations

import hashlib
import operator
import os
import random
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from disco_core.kernel.streams import entropy
from disco_core.model.dependencies.callers import Caller, caller_of
from disco_core.model.dependencies.libraries import NUMERICAL, top_of
from disco_core.model.dependencies.seeding import Seeding
from disco_core.model.isolation.generators import PYTHON_GLOBAL, global_generators, reseed

_by_thread: dict[int, list[Chance]] = {}


class Chance:
    """The random numbers of one replication, beside its streams.

    Each of `locators` gives the node and the epoch of the call that is being made, if its worker makes one.
    """

    def __init__(self, *key: object) -> None:
        self.key = key
        self.locators: list[Callable[[], tuple[str, float] | None]] = []
        self.has_made_generator = False
        self._moment: object = None
        self._made = Counter[str]()
        self._last_made_at: object = None
        self._seeds: dict[tuple[str, bool], Any] = {}
        self._thread = threading.get_ident()

    def begin(self) -> None:
        """Serves this thread, and any that has no replication of its own, until `end`."""
        _install_hooks()
        _by_thread.setdefault(self._thread, []).append(self)

    def end(self) -> None:
        _by_thread[self._thread].remove(self)
        if not _by_thread[self._thread]:
            del _by_thread[self._thread]

    def renew(self, *key: object) -> None:
        """Starts over for another replication."""
        self.key, self.has_made_generator = key, False
        self._moment = self._last_made_at = None
        self._seeds.clear()

    def seeds(self) -> list[Seeding]:
        """One for each line of the model that has set a seed."""
        return [Seeding(*where, digest.hexdigest()) for where, digest in self._seeds.items()]

    def next_entropy(self, maker: str) -> bytes:
        """For the next unseeded generator that the function `maker` makes.

        They are counted anew for each node and epoch, so that neither a placement nor a resume shifts them.
        """
        moment = next(filter(None, (locate() for locate in self.locators)), ("", 0.0))
        if moment[1] != self._moment:
            self._moment, self._made = moment[1], Counter()
        name = f"{moment[0]} {maker}"
        self._made[name] += 1
        return entropy("generator", *self.key, moment[1], name, self._made[name])

    def note_seed(self, caller: Caller, seed: object, is_global: bool) -> None:
        frame = caller.frame
        place = "A thread of the model"
        if frame:
            place = f"{frame.f_code.co_filename}, line {frame.f_lineno}"
        digest = self._seeds.setdefault((place, is_global), hashlib.blake2b(digest_size=8))
        digest.update(repr(seed).encode(errors="replace"))


@contextmanager
def fixed_chance() -> Iterator[None]:
    """For an import: what is drawn at a module's top is the same in every process, and moves no generator."""
    generators = global_generators()
    states = [generator.getstate() for generator in generators.values()]
    for name, generator in generators.items():
        reseed(generator, entropy("import", name))
    chance = Chance("import")
    chance.begin()
    try:
        yield
    finally:
        chance.end()
        for generator, state in zip(generators.values(), states, strict=True):
            generator.setstate(state)


def current_chance() -> Chance | None:
    """That of the replication which this thread serves, if one runs."""
    if not _by_thread:
        return None
    chances = _by_thread.get(threading.get_ident()) or next(iter(_by_thread.copy().values()), None)
    if not chances:
        return None
    return chances[-1]


def _asker(frame: FrameType) -> tuple[Chance, Caller] | None:
    """None unless a replication runs, and its model is behind this frame.

    Python's own modules, such as `tempfile`, want numbers that no other process has.
    """
    chance = current_chance()
    caller = chance and caller_of(frame)
    if not (chance and caller):
        return None
    nearest = next((top_of(each) for each in caller.through if each != "random"), "")
    if nearest in sys.stdlib_module_names:
        return None
    return (chance, caller)


def _maker(frame: FrameType) -> str:
    while frame.f_back and frame.f_globals.get("__name__") == "random":
        frame = frame.f_back
    return frame.f_code.co_qualname


def _seed(self: Any, a: Any = None, version: int = 2) -> None:
    """Stands in for `random.Random.seed`."""
    frame = sys._getframe(1)
    asker = _asker(frame)
    if asker and a is None:
        a = int.from_bytes(asker[0].next_entropy(_maker(frame)))
        asker[0].has_made_generator = True
    elif asker:
        asker[0].note_seed(asker[1], a, is_global=self is PYTHON_GLOBAL)
    _ORIGINAL_SEED(self, a, version)


def _system_bits(count: int) -> int:
    """Stands in where NumPy asks the system for a seed."""
    frame = sys._getframe(1)
    asker = _asker(frame)
    if not asker:
        return random.SystemRandom().getrandbits(count)
    chance = asker[0]
    chance._last_made_at = id(frame), frame.f_lasti, chance.has_made_generator
    chance.has_made_generator = True
    return int.from_bytes(chance.next_entropy(_maker(frame))) % (1 << count)


def _legacy_seed(seed: Any) -> int:
    """Stands in where `np.random.seed` and `RandomState` read their seed."""
    frame = sys._getframe(1)
    asker = _asker(frame)
    if asker:
        chance, caller = asker
        last: Any = chance._last_made_at
        # A RandomState starts with no seed, and then takes the one that it was given.
        is_new = last is not None and last[:2] == (id(frame), frame.f_lasti)
        if is_new:
            chance.has_made_generator = last[2]
        chance._last_made_at = None
        is_librarys = bool(caller.through) and top_of(caller.through[0]) in NUMERICAL
        chance.note_seed(caller, seed, is_global=not (is_new or is_librarys))
    return operator.index(seed)


def _sequence_seed(seed: Any) -> Any:
    """Stands in where a `SeedSequence`, and so any newer generator, reads its seed."""
    frame = sys._getframe(1)
    asker = _asker(frame)
    if asker:
        last: Any = asker[0]._last_made_at
        if last is None or last[:2] != (id(frame), frame.f_lasti):
            asker[0].note_seed(asker[1], seed, is_global=False)
    return _ORIGINAL_COERCE(seed)


def _count_fork() -> None:
    chance = current_chance()
    if chance:
        _child_key[:] = [chance.next_entropy("fork").hex()]


def _seed_child() -> None:
    """Python has just seeded `random` from the system. A child must not repeat its parent either."""
    chance = current_chance()
    if chance:
        chance.key = (*chance.key, *_child_key)
        reseed(PYTHON_GLOBAL, entropy("child", *chance.key))


_NUMPY_SEEDING: Any = np.random.bit_generator
_ORIGINAL_SEED = random.Random.seed
_ORIGINAL_COERCE = _NUMPY_SEEDING._coerce_to_uint32_array
_child_key: list[str] = []


@cache
def _install_hooks() -> None:
    _seed.__name__ = "seed"  # A bound method is pickled by its name.
    random.Random.seed = _seed  # type: ignore[method-assign]
    random.seed = MethodType(_seed, PYTHON_GLOBAL)
    assert callable(_NUMPY_SEEDING.randbits), "NumPy no longer seeds its generators as disco expects."
    _NUMPY_SEEDING.randbits = _system_bits
    _NUMPY_SEEDING._coerce_to_uint32_array = _sequence_seed
    sys.modules["numpy.random._mt19937"].operator = SimpleNamespace(index=_legacy_seed)  # type: ignore[attr-defined]
    os.register_at_fork(before=_count_fork, after_in_child=_seed_child)
