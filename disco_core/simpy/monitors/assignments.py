"""Where a resource that is being made is about to be put. The code of the frame that makes it says so."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType
from typing import Any, NamedTuple

_VARIABLE_LOADS = ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL", "LOAD_NAME")


class _Target(NamedTuple):
    """`loads` are the instructions that find the object or the container that `store` writes to."""

    loads: tuple[dis.Instruction, ...]
    store: dis.Instruction
    is_set_once: bool
    """Whether it is a variable of this function that no other line sets or deletes."""


class Assignment(NamedTuple):
    """A statement that is under way."""

    frame: FrameType
    target: _Target

    @property
    def name(self) -> str | None:
        """Of the variable or the attribute. A place in a container has none."""
        if self.target.store.opname == "STORE_SUBSCR":
            return None
        return str(_operands(self.target.store)[0])

    def lasts_as_long_as(self, process: Any) -> bool:
        """Whether it sets one of the process's own variables, which nothing else will set."""
        generator = getattr(process, "_generator", None)
        return self.target.is_set_once and getattr(generator, "gi_frame", None) is self.frame

    def replaced(self) -> Any:
        """What is in that place now; None if nothing is, or if only the model's own code could tell."""
        stack: list[Any] = []
        for load in self.target.loads:
            if load.opname.startswith(_VARIABLE_LOADS):
                stack += map(self._variable, _operands(load))
            elif load.opname == "LOAD_CONST":
                stack.append(load.argval)
            elif load.opname == "LOAD_ATTR" and stack:
                stack.append(inspect.getattr_static(stack.pop(), load.argval, None))
            else:
                return None
        store = self.target.store
        if store.opname == "STORE_ATTR" and len(stack) == 1:
            return inspect.getattr_static(stack[0], store.argval, None)
        if store.opname == "STORE_SUBSCR" and len(stack) == 2:
            return _item(*stack)
        if self.name and not stack:
            return self._variable(self.name)
        return None

    def _variable(self, name: str) -> Any:
        code = self.frame.f_code
        if name in (*code.co_varnames, *code.co_cellvars, *code.co_freevars):
            return self.frame.f_locals.get(name)
        return self.frame.f_globals.get(name)


def assignment_of(resource: object, frames: Iterable[FrameType]) -> Assignment | None:
    """While the resource is being made. None if it goes into no assignment, as an argument does."""
    for frame in frames:
        code = frame.f_code
        is_constructor = code.co_name == "__init__" and code.co_argcount > 0
        if is_constructor and frame.f_locals.get(code.co_varnames[0]) is resource:
            continue
        target = _target_after(code, frame.f_lasti)
        if target is None:
            return None
        return Assignment(frame, target)
    return None


@lru_cache(1024)
def _target_after(code: CodeType, offset: int) -> _Target | None:
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    loads: list[dis.Instruction] = []
    for previous, instruction in pairwise(instructions):
        if instruction.offset <= offset:
            continue
        if previous.offset == offset and previous.opname == "PRECALL":
            continue  # Once a line has run often, Python 3.11 makes the call one instruction early.
        if instruction.opname.startswith("STORE_"):
            return _Target(tuple(loads), instruction, _is_set_once(code, instruction, instructions))
        if not instruction.opname.startswith("LOAD_"):
            return None
        loads.append(instruction)
    return None


def _is_set_once(code: CodeType, store: dis.Instruction, instructions: list[dis.Instruction]) -> bool:
    writes = ("STORE_FAST", "STORE_DEREF", "DELETE_FAST", "DELETE_DEREF")
    name = _operands(store)[0]
    if not store.opname.startswith(writes) or name in code.co_freevars:
        return False
    return sum(each.opname.startswith(writes) and name in _operands(each) for each in instructions) == 1


def _operands(instruction: dis.Instruction) -> tuple[Any, ...]:
    """Python 3.13 joins two instructions in one."""
    if isinstance(instruction.argval, tuple):
        return instruction.argval
    return (instruction.argval,)


def _item(container: Any, key: Any) -> Any:
    if isinstance(container, dict) and isinstance(key, str | int):
        return dict.get(container, key)
    if type(container) is list and type(key) is int and -len(container) <= key < len(container):
        return container[key]
    return None
