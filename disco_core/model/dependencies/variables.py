"""The environment's variables as the caller has them, apart from what a model has set."""

from __future__ import annotations

import hashlib
import os
import re
from functools import lru_cache

from disco_core.masking import VARIABLE_PREFIX
from disco_core.model.dependencies.threads import OPENMP, owner_variables, thread_count

_ENGINES_OWN = ("NUMBA_CACHE_DIR", OPENMP, "PYTHONIOENCODING")
_SECRET = re.compile("PASS|PWD|SECRET|TOKEN|KEY|URL|URI|DSN|AUTH|CRED", re.IGNORECASE)
_SLOW_HASH_ROUNDS = 100_000

# By name: the caller's value, and the one that a model has put in its place.
_replaced: dict[str, tuple[str | None, str | None]] = {}


def note_setting(name: str, value: str | None, by_model: bool) -> None:
    """Call it just before a variable is set, or removed with None."""
    if by_model:
        _replaced[name] = callers_value(name), value
    else:
        _replaced.pop(name, None)


def callers_value(name: str) -> str | None:
    """None if the caller has no such variable."""
    value = os.environ.get(name)
    before, since = _replaced.get(name, (value, value))
    if value == since:
        return before
    return value


def set_by_models() -> dict[str, str | None]:
    """The variables that models have set, for `take_back`."""
    return {name: since for name, (_, since) in _replaced.copy().items()}


def take_back(saved: dict[str, str | None]) -> None:
    """Undoes what models have set since `set_by_models` gave this."""
    for name, (before, _) in _replaced.copy().items():
        value = saved.get(name, before)
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
        _replaced.pop(name, None)
        if name in saved:
            _replaced[name] = before, value


def callers_environment() -> dict[str, str]:
    """All of them, as a new worker should find them."""
    environment = dict(os.environ)
    for name in list(_replaced):
        environment.pop(name, None)
        value = callers_value(name)
        if value is not None:
            environment[name] = value
    return environment


def worker_environment() -> dict[str, str]:
    """The caller's, with all that is read only at start-up and can change an answer."""
    return callers_environment() | owner_variables() | {OPENMP: str(thread_count())}


def is_engines(name: str) -> bool:
    """Whether disco sets the variable for its workers. Its value is then no input of the model."""
    return name.startswith(VARIABLE_PREFIX) or name in _ENGINES_OWN or name in owner_variables()


def variable_stamp(name: str) -> str | None:
    """A hash of its value, from which a password cannot well be guessed. None if it is not set."""
    value = callers_value(name)
    if value is None:
        return None
    return _hash(name, value)


def environment_stamp() -> str:
    """A hash of all the names and values."""
    pairs = sorted(pair for pair in callers_environment().items() if not is_engines(pair[0]))
    return hashlib.sha256(ascii(pairs).encode()).hexdigest()


@lru_cache(256)
def _hash(name: str, value: str) -> str:
    rounds = _SLOW_HASH_ROUNDS if _SECRET.search(name) else 1
    return hashlib.pbkdf2_hmac("sha256", os.fsencode(value), os.fsencode(name), rounds, 16).hex()
