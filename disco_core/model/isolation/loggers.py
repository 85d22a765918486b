"""How logging is set up, and which of the caller's set-up a figure can depend on."""

from __future__ import annotations

import io
import logging
from typing import Any

from disco_core.model.dependencies.installed import is_users
from disco_core.model.dependencies.libraries import FILE_MODULE, is_known
from disco_core.model.dependencies.reach import home_of

State = tuple[int, bool, bool, list[Any], list[Any]]
"""A logger's level, whether it propagates, whether it is disabled, its handlers and its filters."""

_NEW: State = (logging.NOTSET, True, False, [], [])
_ASKS_A_LOGGER = frozenset({"isEnabledFor", "getEffectiveLevel", "handlers", "hasHandlers"})
_PLAIN_HANDLERS = ("StreamHandler", "FileHandler", "NullHandler", "BufferingHandler", "MemoryHandler")


def read_logging() -> dict[str, State]:
    """Each logger that is not as a new one, by its name."""
    states = ((name, _state_of(logger)) for name, logger in _loggers().items())
    return {name: state for name, state in states if state != _NEW}


def write_logging(states: dict[str, State]) -> None:
    """Makes it what `read_logging` gave."""
    for name, logger in _loggers().items():
        _set_state(logger, states.get(name, _NEW))


def read_loggers() -> dict[str, State]:
    """As `read_logging`, without the loggers of known libraries."""
    return {name: state for name, state in read_logging().items() if not is_known(name)}


def write_loggers(states: dict[str, State]) -> None:
    """As `write_logging`, and leaves the loggers of known libraries alone."""
    for name in {*states, *_loggers()}:
        if not is_known(name):
            _set_state(logging.getLogger(name), states.get(name, _NEW))


def asks_a_logger(words: set[str]) -> bool:
    """Whether code with these names in it may ask how logging is set up."""
    return not words.isdisjoint(_ASKS_A_LOGGER)


def loggers_that_matter(words: set[str]) -> dict[str, State]:
    """What a worker needs of `read_loggers`, for a model with these names in its code.

    That is nothing if records are only written out. A library's handler, which sends them elsewhere and may
    hold a login, never travels.
    """
    states = {}
    for name, (level, propagates, is_disabled, handlers, filters) in read_loggers().items():
        own_handlers = [each for each in handlers if _is_plain(each) or _is_users_code(each)]
        states[name] = level, propagates, is_disabled, own_handlers, filters
    parts = [part for *_, handlers, filters in states.values() for part in (*handlers, *filters)]
    if not asks_a_logger(words) and not any(map(_can_be_read_back, parts)):
        return {}
    return {name: states[name] for name in sorted(states) if states[name] != _NEW}


def _can_be_read_back(part: Any) -> bool:
    """Whether a handler or a filter may leave something in memory for the model to find."""
    if _is_users_code(part) or any(map(_is_users_code, getattr(part, "filters", ()))):
        return True
    return hasattr(part, "buffer") or type(getattr(part, "stream", None)) is io.StringIO


def _is_plain(handler: Any) -> bool:
    return is_known(home_of(handler)) and type(handler).__name__ in _PLAIN_HANDLERS


def _is_users_code(part: Any) -> bool:
    return home_of(part) == FILE_MODULE or is_users(home_of(part))


def _loggers() -> dict[str, logging.Logger]:
    named = logging.root.manager.loggerDict.copy().items()
    return {"": logging.root} | {name: each for name, each in named if isinstance(each, logging.Logger)}


def _state_of(logger: logging.Logger) -> State:
    return logger.level, logger.propagate, logger.disabled, list(logger.handlers), list(logger.filters)


def _set_state(logger: logging.Logger, state: State) -> None:
    if _state_of(logger) != state:
        level, logger.propagate, logger.disabled, handlers, filters = state
        logger.setLevel(level)
        logger.handlers, logger.filters = list(handlers), list(filters)
