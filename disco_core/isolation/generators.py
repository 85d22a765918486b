"""Random generators of every kind: how each is seeded, and how to tell that it has been drawn from."""

from __future__ import annotations

import random
import sys
from typing import Any

import numpy as np

GENERATORS = (
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
)

PYTHON_GLOBAL: Any = random.random.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: Any = np.random.mtrand._rand

_seed_python = random.Random.seed  # As it is before `chance` intercepts it.


class NumbaGlobal:
    """One of the two generators that `random` and `np.random` stand for in compiled code, in this thread."""

    def __init__(self, name: str) -> None:
        self._native = sys.modules["numba._helperlib"]
        self._find = getattr(self._native, f"rnd_get_{name}_state_ptr")

    def seed(self, key: bytes) -> None:
        self._native.rnd_seed(self._find(), key[:16])

    def getstate(self) -> Any:
        return self._native.rnd_get_state(self._find())

    def setstate(self, state: Any) -> None:
        self._native.rnd_set_state(self._find(), state)


PROCESS_GENERATORS = {"Python's global generator": PYTHON_GLOBAL, "NumPy's global generator": NUMPY_GLOBAL}
"""By a name for the user."""


def thread_generators() -> dict[str, Any]:
    """numba's, once it is loaded."""
    if "numba._helperlib" not in sys.modules:
        return {}
    return {
        "numba's generator for random": NumbaGlobal("py"),
        "numba's generator for np.random": NumbaGlobal("np"),
    }


def global_generators() -> dict[str, Any]:
    """All those that a draw with no generator can come from."""
    return PROCESS_GENERATORS | thread_generators()


def is_global(generator: Any) -> bool:
    """Whether it is the one behind `random` or `np.random`."""
    return generator is PYTHON_GLOBAL or generator is NUMPY_GLOBAL


def reseed(generator: Any, key: bytes) -> None:
    """Makes all that it draws or spawns from now on follow from these 32 bytes."""
    number = int.from_bytes(key)
    if isinstance(generator, random.Random):
        _seed_python(generator, number)
    elif isinstance(generator, NumbaGlobal):
        generator.seed(key)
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


def state_of(generator: Any) -> Any:
    """All of its state, for `set_state`. Only for a global generator."""
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate()


def set_state(generator: Any, state: Any) -> None:
    """Takes a global generator back to what `state_of` gave."""
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        generator.setstate(state)


def position_of(generator: Any) -> Any:
    """Something to compare, which is another after any draw."""
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random | NumbaGlobal):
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
