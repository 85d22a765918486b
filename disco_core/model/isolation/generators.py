"""Random generators of every kind: how each is seeded, and how to tell that it has been drawn from."""

from __future__ import annotations

import random
import sys
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from disco_core.model.isolation.twister import Twister

GENERATORS = (
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
)

PYTHON_GLOBAL: Any = random.random.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: Any = np.random.mtrand._rand

_WORDS, _INT_BYTES = 624, 4
_set_bit_generator: Any = np.random.mtrand.set_bit_generator
_STAND_IN = np.random.MT19937(0)
_seed_python = random.Random.seed  # As it is before `chance` intercepts it.


class Global(ABC):
    """A generator that a draw with no generator comes from."""

    @abstractmethod
    def seed(self, key: bytes) -> None:
        """Makes all that it draws follow from these 32 bytes."""

    def mark(self) -> tuple[int, int]:
        """Something that any draw changes."""
        return self._twister.mark()

    @abstractmethod
    def getstate(self) -> Any: ...

    @abstractmethod
    def setstate(self, state: Any) -> None: ...

    @property
    @abstractmethod
    def _twister(self) -> Twister: ...


class _PythonGlobal(Global):
    def seed(self, key: bytes) -> None:
        self._twister.fill(key)
        PYTHON_GLOBAL.gauss_next = None

    def getstate(self) -> Any:
        return PYTHON_GLOBAL.getstate()

    def setstate(self, state: Any) -> None:
        PYTHON_GLOBAL.setstate(state)

    @cached_property
    def _twister(self) -> Twister:
        position = id(PYTHON_GLOBAL) + object.__basicsize__
        twister, words = Twister(position + _INT_BYTES, position), PYTHON_GLOBAL.getstate()[1]
        assert twister.mark() == (words[-1], words[0]), "Python's generator is not laid out as disco expects."
        return twister


class _NumPyGlobal(Global):
    _seeded_at: object = None

    def seed(self, key: bytes) -> None:
        if not isinstance(NUMPY_GLOBAL._bit_generator, np.random.MT19937):
            _set_bit_generator(np.random.MT19937(0))
        if self.mark() != self._seeded_at:  # A normal draw leaves a second one in store.
            NUMPY_GLOBAL.seed(0)
        self._twister.fill(key)
        self._seeded_at = self.mark()

    def getstate(self) -> Any:
        return NUMPY_GLOBAL._bit_generator, NUMPY_GLOBAL.get_state(legacy=False)

    def setstate(self, state: Any) -> None:
        _set_bit_generator(state[0])
        NUMPY_GLOBAL.set_state(state[1])

    @property
    def _twister(self) -> Twister:
        return _twister_of(NUMPY_GLOBAL._bit_generator)


@lru_cache(1)
def _twister_of(bits: Any) -> Twister:
    if not isinstance(bits, np.random.MT19937):  # The model has put it there, so it counts as drawn from.
        bits = _STAND_IN
    words = bits.ctypes.state_address
    twister, state = Twister(words, words + _WORDS * _INT_BYTES), bits.state["state"]
    assert twister.mark() == (state["pos"], state["key"][0]), "NumPy's generator is not as disco expects."
    return twister


class _NumbaGlobal(Global):
    """One of the two that `random` and `np.random` stand for in compiled code, in this thread."""

    def __init__(self, name: str) -> None:
        self._native = sys.modules["numba._helperlib"]
        self._find = getattr(self._native, f"rnd_get_{name}_state_ptr")
        self._seeded_at: object = None

    def seed(self, key: bytes) -> None:
        if self.mark() != self._seeded_at:
            self._native.rnd_seed(self._find(), 0)
        self._twister.fill(key)
        self._seeded_at = self.mark()

    def getstate(self) -> Any:
        return self._native.rnd_get_state(self._find())

    def setstate(self, state: Any) -> None:
        self._native.rnd_set_state(self._find(), state)

    @property
    def _twister(self) -> Twister:
        position = self._find()  # Asked for each time, since it is freed with its thread.
        return Twister(position + _INT_BYTES, position)


PROCESS_GENERATORS: dict[str, Global] = {
    "Python's global generator": _PythonGlobal(),
    "NumPy's global generator": _NumPyGlobal(),
}
"""By a name for the user."""


def thread_generators() -> dict[str, Any]:
    """numba's, once it is loaded."""
    if "numba._helperlib" not in sys.modules:
        return {}
    return {
        "numba's generator for random": _NumbaGlobal("py"),
        "numba's generator for np.random": _NumbaGlobal("np"),
    }


def global_generators() -> dict[str, Any]:
    """All those that a draw with no generator can come from."""
    return PROCESS_GENERATORS | thread_generators()


def is_global(generator: Any) -> bool:
    """Whether it is the one behind `random` or `np.random`."""
    return generator is PYTHON_GLOBAL or generator is NUMPY_GLOBAL


def reseed(generator: Any, key: bytes) -> None:
    """Makes all that it draws or spawns from now on follow from these 32 bytes."""
    if isinstance(generator, Global):
        generator.seed(key)
        return
    number = int.from_bytes(key)
    if isinstance(generator, random.Random):
        _seed_python(generator, number)
    elif isinstance(generator, np.random.SeedSequence):
        generator.__init__(number)  # type: ignore[misc]
    elif isinstance(generator, np.random.Generator):
        reseed(generator.bit_generator, key)
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(number).state
        if isinstance(generator.seed_seq, np.random.SeedSequence):
            reseed(generator.seed_seq, key)
    elif isinstance(generator._bit_generator, np.random.MT19937):
        generator.seed(np.frombuffer(key, "<u4"))
    else:
        generator.set_state(np.random.RandomState(type(generator._bit_generator)(number)).get_state(False))


def position_of(generator: Any) -> Any:
    """Something to compare, which is another after any draw."""
    if isinstance(generator, Global):
        return generator.mark()
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.SeedSequence):
        return generator.n_children_spawned
    if isinstance(generator, np.random.Generator):
        return position_of(generator.bit_generator)
    if isinstance(generator, np.random.RandomState):
        return position_of(generator._bit_generator)
    return _flattened(generator.state), getattr(generator.seed_seq, "n_children_spawned", 0)


def _flattened(state: Any) -> Any:
    if isinstance(state, dict):
        return [_flattened(part) for part in state.values()]
    if isinstance(state, np.ndarray):
        return state.tobytes()
    return state
