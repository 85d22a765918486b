"""The kernel's structs and functions as LLVM sees them. Calls go by symbol, so that code can be cached."""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

from disco_core.kernel.bridge import FUNCTIONS

POINTER, WORD, INT, REAL = cgutils.voidptr_t, ir.IntType(64), ir.IntType(32), ir.DoubleType()


class Struct:
    def __init__(self, **members: Any) -> None:
        self.type = ir.LiteralStructType(members.values())
        self._names = list(members)

    def at(self, builder: Any, pointer: Any, name: str, *indices: int) -> Any:
        """The address of a member, or of an item in it."""
        typed = builder.bitcast(pointer, self.type.as_pointer())
        return cgutils.gep_inbounds(builder, typed, 0, self._names.index(name), *indices)

    def load(self, builder: Any, pointer: Any, name: str, *indices: int) -> Any:
        return builder.load(self.at(builder, pointer, name, *indices))


PENDING = Struct(epoch=REAL, serial=WORD, sender=INT, shape=INT, words=ir.ArrayType(WORD, 4))
FRAME = Struct(
    entry=POINTER,
    scheduler=POINTER,
    node=POINTER,
    dlogger=POINTER,
    simproc=POINTER,
    layer=WORD,
    epoch=REAL,
    events=POINTER,
    event_count=WORD,
)

for _name, _address in FUNCTIONS.items():
    binding.add_symbol(f"disco_{_name}", _address)


def call_unchecked(builder: Any, name: str, *arguments: Any, returns: Any = INT) -> Any:
    """Calls a function of bridge.pyx."""
    values = list(arguments)
    for at, value in enumerate(values):
        if value.type.is_pointer:
            values[at] = builder.bitcast(value, POINTER)
    signature = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"disco_{name}"), values)


def call(context: Any, builder: Any, name: str, *arguments: Any, returns: Any = INT) -> Any:
    """Calls a function of bridge.pyx, and passes on its exception."""
    result = call_unchecked(builder, name, *arguments, returns=returns)
    failure = returns(None)
    if returns is INT:
        failure = INT(-1)
    leave_if(context, builder, builder.icmp_unsigned("==", result, failure))
    return result


def leave_if(context: Any, builder: Any, has_failed: Any) -> None:
    """Returns with the Python exception that is set."""
    with cgutils.if_unlikely(builder, has_failed):
        context.call_conv.return_exc(builder)


def c_string(context: Any, builder: Any, text: str) -> Any:
    return context.insert_const_bytes(builder.module, text.encode() + b"\0")


def to_python(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A new Python object for a value that stays the caller's."""
    context.nrt.incref(builder, kind, value)
    boxed = context.get_python_api(builder).from_native_value(kind, value, context.get_env_manager(builder))
    leave_if(context, builder, cgutils.is_null(builder, boxed))
    return boxed


def from_python(context: Any, builder: Any, kind: Any, boxed: Any) -> Any:
    """A new value for a Python object that stays the caller's."""
    native = context.get_python_api(builder).to_native_value(kind, boxed)
    leave_if(context, builder, native.is_error)
    return native.value
